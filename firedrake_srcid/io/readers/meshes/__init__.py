"""Mesh files and built-in meshes, as plain arrays of simplices."""
