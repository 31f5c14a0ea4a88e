"""The three routes by which the march goes on a tape."""
