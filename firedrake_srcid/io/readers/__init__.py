"""Readers of the user's expressions, tables and meshes. None of them imports Firedrake."""
