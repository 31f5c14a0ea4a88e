"""A mesh file, for scripts and for `srcid inspect`. Firedrake is loaded only when its mesh is needed."""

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
    """Read a mesh with its named regions and boundaries. `keys` are those of a problem file's [mesh] for a file.

    `scale` multiplies the coordinates, and `where` names more boundaries, each by a condition on the scaled ones.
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
    """An interval, rectangle or box, with the regions and boundaries that it has in a problem file."""
    if not 1 <= len(axes) <= 3:
        raise InputError(f"a mesh has one to three axes, not {len(axes)}.")
    return Part(grid_body(axes))


class NamedTags(Mapping[str, tuple[int, ...]]):
    """Tags by the name or number of a part, matched as in a problem file."""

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
    __str__ = InputError.__str__  # KeyError's would put the message in quotes


class Part:
    """`regions[name]` and `boundaries[name]` are tuples of tags, which serve in a model and in `dx` and `ds`."""

    def __init__(self, body: Body) -> None:
        self._body = body
        self.notes = body.notes
        self.warnings = body.warnings
        self.regions = NamedTags(body.regions)
        self.boundaries = NamedTags(body.boundaries)

    @cached_property
    def mesh(self) -> "MeshGeometry":
        from ..io.problemfile.to_firedrake import firedrake_mesh

        return firedrake_mesh(self._body)

    def describe(self) -> Summary:
        """What `srcid inspect --json` prints."""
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
