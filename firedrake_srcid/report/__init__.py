"""A stored result in words and pictures."""
