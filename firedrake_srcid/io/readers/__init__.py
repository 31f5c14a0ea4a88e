"""Readers of what users bring: expressions, tables and meshes. None imports Firedrake."""
