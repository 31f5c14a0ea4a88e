"""What an estimate is worth: its posterior, what it resolves, and warnings."""
