"""Reads or generates a mesh with named regions and boundaries, for scripts and for `srcid inspect`.

Firedrake is loaded only when `Part.mesh` is needed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..common.errors import InputError, located, require_choice
from ..common.files import FilePath
from ..common.simplices import sizes
from ..io.problemfile.parse import MESH_KEYS, validated
from ..io.problemfile.schema import Mesh
from ..io.readers.expressions import parse_expression
from ..io.readers.meshes.body import Body, Parts
from ..io.readers.meshes.builtin import Axis, grid_body
from ..io.readers.meshes.files import read_body
from ..io.readers.meshes.raw import MeshOptions
from ..io.storage.folder import Summary

if TYPE_CHECKING:
    from firedrake.mesh import MeshGeometry


def read_mesh(path: FilePath, scale: float = 1.0, *, where: Mapping[str, str] | None = None, **keys: object) -> "Part":
    """Read a mesh file, or mesh a STEP file, with its named regions and boundaries.

    Parameters
    ----------
    path : str or Path
        The file: STEP, Gmsh, MED, Abaqus, Nastran, UNV, Exodus, VTU, VTK or XDMF.
    scale : float, default 1
        The factor that takes the file's coordinates to metres, such as 1e-3 for millimetres.
    where : dict of str to str, optional
        More boundaries by name, each given by a condition on the scaled coordinates, such as "z < 1e-6".
    **keys : dict
        The keys that a problem file's [mesh] has for a file: `size` (of the cells of a STEP file, in that file's unit),
        `join` (False keeps coinciding vertices apart), `array` (the cell array that holds the regions) and
        `name` (which of several meshes to read).

    Returns
    -------
    Part
        The mesh, and the tags of its regions and boundaries.

    Raises
    ------
    InputError
        If the file cannot be read, or its mesh cannot be used.

    Examples
    --------
    >>> from pathlib import Path
    >>> part = srcid.read_mesh(Path(srcid.__file__).parent / "examples/chips/board.msh", scale=1e-3)
    >>> sorted(part.regions)
    ['board', 'cpu', 'memory', 'regulator']
    """
    if not 0 < scale < np.inf:
        raise InputError(f"the scale must be positive, not {scale}.")
    for key in keys:
        require_choice(key, MESH_KEYS["file"], "key")
    checked = validated(Mesh, {key: value for key, value in keys.items() if value is not None})
    body = read_body(Path(path), MeshOptions(scale, checked.size, checked.join, checked.array, checked.name))
    for name, condition in (where or {}).items():
        with located(f"where[{name!r}]"):
            body.name_faces(name, parse_expression(condition))
    return Part(body)


def grid_mesh(*axes: Axis) -> "Part":
    """Mesh an interval, rectangle or box, with the regions and boundaries that it has in a problem file.

    Parameters
    ----------
    *axes : Axis
        The layers and cells along x, and along y and z if there are two or three. Their edges are in m.

    Returns
    -------
    Part
        The mesh. Its boundaries are `left` and `right` (x), `bottom` and `top` (y), and `front` and `back` (z).

    Examples
    --------
    >>> part = srcid.grid_mesh(srcid.Axis([0, 0.002, 0.02], cells=[4, 6], layers=["skin", "core"]))
    >>> list(part.regions), list(part.boundaries)
    (['skin', 'core'], ['left', 'right'])
    """
    if not 1 <= len(axes) <= 3:
        raise InputError(f"a mesh has one to three axes, not {len(axes)}.")
    return Part(grid_body(axes))


class NamedTags(Mapping[str, tuple[int, ...]]):
    """The mesh tags of each region or boundary, by its name or number. Names are matched as in a problem file."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    def __getitem__(self, name: str | int) -> tuple[int, ...]:
        try:
            return self._parts.find(name)
        except InputError as error:
            raise UnknownPart(*error.args) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts.tags)

    def __len__(self) -> int:
        return len(self._parts.tags)

    def __repr__(self) -> str:
        return repr(self._parts.tags)


class UnknownPart(InputError, KeyError):
    """No region or boundary has this name. It is a KeyError too, so that `in` and `get` work on `NamedTags`."""

    __str__ = InputError.__str__  # KeyError's would put the message in quotes


class Part:
    """A mesh with named regions and boundaries (physical groups), as `read_mesh` and `grid_mesh` return it.

    Attributes
    ----------
    mesh : firedrake.MeshGeometry
        The Firedrake mesh.
    regions, boundaries : mapping of str to tuple of int
        The mesh tags of each name. They serve in a model, and in `dx` and `ds`.
    notes : list of str
        What was changed or assumed in reading the mesh.
    warnings : list of str
        What may make the mesh differ from the body that was meant.

    Examples
    --------
    >>> part = srcid.grid_mesh(srcid.Axis([0, 0.2, 1], cells=5, layers=["skin", "core"]))
    >>> round(float(fd.assemble(1 * fd.dx(part.regions["core"], domain=part.mesh))), 6)
    0.8
    """

    def __init__(self, body: Body) -> None:
        self._body = body
        self.notes = body.notes
        self.warnings = body.warnings
        self.regions = NamedTags(body.regions)
        self.boundaries = NamedTags(body.boundaries)

    @cached_property
    def mesh(self) -> "MeshGeometry":
        """The Firedrake mesh, which is built on first use."""
        from ..io.problemfile.to_firedrake import firedrake_mesh

        return firedrake_mesh(self._body)

    def describe(self) -> Summary:
        """Summarise the mesh.

        Returns
        -------
        dict
            What `srcid inspect --json` prints, such as `dimension`, `vertices`, `cells`, `volume` and `regions`.
        """
        body = self._body
        parts = []
        for group, simplices in ((body.regions, body.cells), (body.boundaries, body.facets)):
            for name, tags in group.tags.items():
                corners = body.points[simplices[group.members(tags)]]
                box = {"low": corners.min(axis=(0, 1)).tolist(), "high": corners.max(axis=(0, 1)).tolist()}
                parts.append({"kind": group.what, "name": name, "size": float(sizes(corners).sum()), **box})
        return {
            "dimension": body.dimension,
            "vertices": len(body.points),
            "cells": len(body.cells),
            "volume": body.volume,
            "regions": list(self.regions),
            "boundaries": [*self.boundaries, *body.buried],
            "buried": body.buried,
            "low": body.points.min(axis=0).tolist(),
            "high": body.points.max(axis=0).tolist(),
            "parts": parts,
            "unit": body.unit,
            "solids": [asdict(solid) for solid in body.solids],
            "notes": self.notes,
            "warnings": self.warnings,
        }
