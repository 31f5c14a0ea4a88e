"""Finding the time in seconds of each row of a table, from dates, clock times or numbers."""
