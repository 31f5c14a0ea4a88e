"""Infrared films, and other readings at many points: from pixels to a few readings for each vertex."""
