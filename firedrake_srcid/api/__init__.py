"""What scripts call, and the command with them."""
