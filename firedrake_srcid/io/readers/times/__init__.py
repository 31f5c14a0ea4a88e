"""The time of a table's rows."""
