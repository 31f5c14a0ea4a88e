"""The result folder: writing it, loading it, and presenting it."""
