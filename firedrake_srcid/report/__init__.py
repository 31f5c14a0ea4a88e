"""Presentation of a stored result: the text for the terminal, the picture and the HTML report."""
