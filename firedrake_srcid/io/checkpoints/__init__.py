"""Looking after a long run: its progress bar and its saved state."""
