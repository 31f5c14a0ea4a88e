"""The progress bar and the checkpoints of a long run."""
