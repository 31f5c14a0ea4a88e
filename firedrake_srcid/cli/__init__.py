"""The srcid command."""
