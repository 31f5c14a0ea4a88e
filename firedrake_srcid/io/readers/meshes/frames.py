"""Converts the local coordinates in which Abaqus and Nastran may give nodes to Cartesian ones."""

import numpy as np

from ....common.errors import InputError


def unit(vector: np.ndarray) -> np.ndarray:
    length = np.linalg.norm(vector)
    if not length:
        raise InputError("an axis is given by points that coincide, or lie in one line.")
    return vector / length


def from_cylindrical(points: np.ndarray) -> np.ndarray:
    """Cartesian coordinates from the radius, the angle in degrees, and z."""
    angle = np.radians(points[:, 1])
    return np.column_stack([points[:, 0] * np.cos(angle), points[:, 0] * np.sin(angle), points[:, 2]])


def from_spherical(radius: np.ndarray, around: np.ndarray, above_equator: np.ndarray) -> np.ndarray:
    height = np.radians(above_equator)
    return from_cylindrical(np.column_stack([radius * np.cos(height), around, radius * np.sin(height)]))
