"""Builds or reads the mesh that a problem file's [mesh] table describes, as a `Body` of plain arrays."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ...common import limits
from ...common.errors import InputError, located
from ...common.simplices import require_symmetry
from ..readers.expressions import Expression
from ..readers.meshes.body import METRES, Body
from ..readers.meshes.builtin import Axis, grid_body
from ..readers.meshes.raw import MeshOptions
from .parse import key_path
from .schema import Mesh

KINDS = ("interval", "rectangle", "box")


class Bodies:
    """Reads the bodies of a problem file's runs. Runs that describe theirs alike get the same `Body`."""

    def __init__(self) -> None:
        self._read: dict[str, Body] = {}

    def named(self, mesh: Mesh, faces: Mapping[str, Expression], folder: Path, steps: int) -> Body:
        """The body, with a boundary of each name in `faces` where its condition holds."""
        key = repr([mesh, faces])
        if key not in self._read:
            body = read_body(mesh, folder, steps)
            for name, condition in faces.items():
                with located(key_path("boundary", name, "where")):
                    body.name_faces(name, condition)
            self._read[key] = body
        return self._read[key]


def read_body(mesh: Mesh, folder: Path, steps: int) -> Body:
    if mesh.file:
        from ..readers.meshes import files  # its libraries are slow to import

        with located("mesh.file"):
            body = files.read_body(
                folder / mesh.file, MeshOptions(mesh.scale, mesh.size, mesh.join, mesh.array, mesh.name)
            )
    else:
        axes = [_interval(mesh)] if mesh.interval else _axes(mesh, mesh.given(*KINDS)[0])
        with located("mesh.cells"):
            limits.require_size(steps, math.prod(axis.count + 1 for axis in axes))
        with located("mesh"):
            body = grid_body([replace(axis, edges=[mesh.scale * edge for edge in axis.edges]) for axis in axes])
    with located("mesh.symmetry"):
        require_symmetry(body.points, mesh.symmetry)
    return body


def mesh_warnings(mesh: Mesh, body: Body, in_si: bool) -> list[str]:
    warnings = list(body.warnings)
    if body.axisymmetric and not mesh.symmetry:
        warnings.append('The elements are axisymmetric, but are used as a plane mesh. Set symmetry = "cylindrical".')
    if body.unit not in (None, "m") and not mesh.given("scale"):
        consequence = "all else is in SI" if in_si else "nothing is converted"
        warnings.append(
            f"The file is in {body.unit}, but {consequence}. Set scale = {METRES[body.unit]:g} for metres, or 1."
        )
    return [f"{mesh.file}: {warning}" for warning in warnings]


def _interval(mesh: Mesh) -> Axis:
    assert mesh.interval and mesh.cells
    with located("mesh.interval"):
        return Axis(mesh.interval, mesh.cells, mesh.growth, mesh.layers)


def _axes(mesh: Mesh, kind: str) -> list[Axis]:
    """The axes of a built-in mesh. A direction's own table overrides what `cells` and `growth` say of it."""
    dimension = KINDS.index(kind) + 1
    (low, high) = getattr(mesh, kind)
    if not len(low) == len(high) == dimension:
        raise InputError(f"mesh.{kind}: each corner needs {dimension} coordinates.")
    if any(a >= b for a, b in zip(low, high)):
        raise InputError(f"mesh.{kind}: the first corner {low} must be below the second {high} in every direction.")
    for key in mesh.given("cells", "growth"):
        if len(getattr(mesh, key)) not in (1, dimension):
            raise InputError(f"mesh.{key}: give one number, or {dimension}.")
    axes = []
    for index, name in enumerate("xyz"[:dimension]):
        own = getattr(mesh, name)
        cells = own.cells if own and own.cells else mesh.cells and mesh.cells[index % len(mesh.cells)]
        growth = own.growth if own and own.given("growth") else mesh.growth[index % len(mesh.growth)]
        if not cells:
            raise InputError(f"mesh.cells: a built-in mesh needs this key, or cells in [mesh.{name}].")
        with located(f"mesh.{name}"):
            axes.append(Axis([low[index], *(own.cuts if own else ()), high[index]], cells, growth, own and own.layers))
    return axes
