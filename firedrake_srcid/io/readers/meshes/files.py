"""Turns a mesh file into a checked `Body`: coincident vertices are joined, and cells are cut into simplices."""

from pathlib import Path

import numpy as np

from ....common import limits
from ....common.errors import InputError, located
from ....common.simplices import outer_facets_and_cells, row_ids, sizes, written
from .body import Body, Parts
from .boundaries import Boundaries, Sets
from .contacts import judge_contacts
from .formats import open_mesh
from .joining import twins
from .raw import Block, MeshOptions, RawMesh
from .splitting import Splitter

LOST_SHARE = 0.01  # the simplices may be off by this share of the true volume without comment
WARPED_TOO_MUCH = 0.2  # a mesh whose simplices are off by more than this share is refused


def read_body(path: Path, options: MeshOptions | None = None) -> Body:
    options = options or MeshOptions()
    with located(path):
        raw = open_mesh(path, options)
        dimension = max((block.dimension for block in raw.blocks if len(block.corners)), default=0)
        if dimension == 0:
            raise InputError("the file holds no cells. It may be cut short.")
        limits.require_size(vertices=len(raw.points) // 8)  # second-order nodes do not count
        if any(((block.corners < 0) | (block.corners >= len(raw.points))).any() for block in raw.blocks):
            raise InputError("a cell refers to a vertex that the file does not hold.")
        blocks = [block for block in raw.blocks if block.dimension == dimension and len(block.corners)]
        used = _vertices_of(blocks, len(raw.points))
        limits.require_size(vertices=len(used))
        raw.notes[:0] = _describe_cells(raw, blocks, used)
        points = options.scale * _flatten(np.asarray(raw.points, float), used, dimension, raw.notes)
        seams = _join(raw, twins(points, used, blocks)) if options.join else np.empty(0, int)
        body = _body(raw, Splitter(points, blocks), dimension, seams, options.join)
        _compare_with_solids(body, options.scale)
    return body


def _vertices_of(blocks: list[Block], count: int) -> np.ndarray:
    present = np.zeros(count, bool)
    for block in blocks:
        present[block.corners] = True
    return np.flatnonzero(present)


def _describe_cells(raw: RawMesh, blocks: list[Block], used: np.ndarray) -> list[str]:
    notes = []
    if curved := any(block.curved for block in blocks):
        notes.append("Second-order cells were reduced to their corners, so curved sides are straight.")
    if cut := sorted({block.shape for block in blocks} - {"line", "triangle", "tetra"}):
        pieces = "triangles" if cut == ["quad"] else "tetrahedra"
        notes.append(f"Cells of the shape {', '.join(cut)} were split into {pieces}.")
    if not curved and len(used) < len(raw.points):
        notes.append(f"{len(raw.points) - len(used)} vertices belong to no cell of the body and were dropped.")
    wires = [block for block in raw.blocks if block.shape == "line" and blocks[0].dimension == 3]
    if loose := sum(int((~np.isin(block.corners, used).all(axis=1)).sum()) for block in wires):
        raw.warnings.append(f"{loose} beam(s) or wire(s) lie outside the solid. They are left out, and pass no heat.")
    if raw.axisymmetric:
        notes.append('The elements are axisymmetric, which needs symmetry = "cylindrical".')
    return notes


def _flatten(points: np.ndarray, used: np.ndarray, dimension: int, notes: list[str]) -> np.ndarray:
    """Drop the coordinates that do not vary."""
    if not np.isfinite(points[used]).all():
        raise InputError("a vertex has a coordinate that is not finite.")
    spans = np.ptp(points[used], axis=0)
    varying = np.flatnonzero(spans > 1e-8 * spans.max())
    if len(varying) > dimension:
        kind, meant = ("surface", "volume") if dimension == 2 else ("curve", "surface")
        raise InputError(
            f"this is a {kind} mesh: it has only {dimension}D cells, but they extend in {len(varying)} directions. "
            f"Mesh the {meant} (in Gmsh, give it a Physical {meant.title()} too), or lay a flat part along the axes."
        )
    if len(varying) < dimension:
        raise InputError(f"the {dimension}D cells have no extent in some direction.")
    if list(varying) != list(range(dimension)):
        axes = ", ".join("xyz"[axis] for axis in varying)
        notes.append(f"The mesh is flat; the file's {axes} serve as {', '.join('xyz'[:dimension])}.")
    return points[:, varying]


def _join(raw: RawMesh, first: np.ndarray) -> np.ndarray:
    """Replace each point by the `first` that coincides with it. Returns the vertices that stand for several."""
    moved = first != np.arange(len(first))
    if moved.any():
        for block in raw.blocks:
            block.corners = first[block.corners]
        raw.point_sets = {name: first[members] for name, members in raw.point_sets.items()}
        raw.notes.append(
            f"{moved.sum()} vertices coincide with others and were joined to them, so that heat passes there. "
            "`join = false` keeps them apart."
        )
    return np.unique(first[moved])


class _Simplices:
    """The distinct simplices that the cells of one dimension are cut into."""

    def __init__(self, raw: RawMesh, dimension: int, splitter: Splitter) -> None:
        cut = {index: splitter.split(b) for index, b in enumerate(raw.blocks) if b.dimension == dimension}
        pieces = [np.empty((0, dimension + 1), np.int64), *(simplices for simplices, _ in cut.values())]
        everything = np.sort(np.concatenate(pieces), axis=1)
        # Gmsh 2.2 repeats a cell for each group that it is in.
        _, first, ids = np.unique(row_ids(everything), return_index=True, return_inverse=True)
        ends = np.cumsum([len(simplices) for simplices in pieces])
        self._blocks = {index: (ids[start:end], cut[index][1]) for index, start, end in zip(cut, ends, ends[1:])}
        self.corners = everything[first]
        self.sets: Sets = {name: self.of(cells) for (kind, name), cells in raw.cell_sets.items() if kind == dimension}

    def of(self, cells: dict[int, np.ndarray]) -> np.ndarray:
        """The simplices that the given cells of each block were cut into."""
        found = [ids[np.isin(parents, cells[index])] for index in cells for ids, parents in [self._blocks[index]]]
        return np.unique(np.concatenate(found))


def _body(raw: RawMesh, splitter: Splitter, dimension: int, seams: np.ndarray, joined: bool) -> Body:
    cells = _Simplices(raw, dimension, splitter)
    faces = _Simplices(raw, dimension - 1, splitter)
    _check_cells(splitter, cells.corners, raw.warnings)
    outer, owners = outer_facets_and_cells(cells.corners)
    boundaries = Boundaries(raw, cells.corners, outer, seams)
    boundaries.add_facets(faces.corners, faces.sets)
    for name, members in raw.free_faces.items():
        boundaries.add_free_faces(name, np.isin(owners, cells.of(members)))
    boundaries.add_the_rest(cells.sets)
    boundaries.check_ties()
    used = _vertices_of([Block("vertex", cells.corners)], len(splitter.points))
    renumber = np.zeros(len(splitter.points), np.int64)
    renumber[used] = np.arange(len(used))

    def aliases(of: int) -> dict[str, str]:
        return {alias: name for (kind, alias), name in raw.aliases.items() if kind == of}

    not_regions = {name: "is a boundary, not a region." for name in boundaries.sets if name not in cells.sets}
    not_boundaries = {name: "is a region, not a boundary." for name in cells.sets if name not in boundaries.sets}
    body = Body(
        splitter.points[used],
        renumber[cells.corners],
        renumber[outer],
        Parts.of("region", len(cells.corners), cells.sets, aliases(dimension), not_regions),
        Parts.of("boundary", len(outer), boundaries.sets, aliases(dimension - 1), not_boundaries | boundaries.unusable),
        notes=raw.notes,
        warnings=raw.warnings,
        buried=boundaries.buried,
        axisymmetric=raw.axisymmetric,
        unit=raw.unit,
        solids=raw.solids,
    )
    judge_contacts(body, owners, joined)
    return body


def _check_cells(splitter: Splitter, cells: np.ndarray, warnings: list[str]) -> None:
    if not len(cells):
        raise InputError("every cell has repeated corners, and so no volume.")
    corners = splitter.points[cells]
    longest = np.abs(corners - corners[:, :1]).max(axis=(1, 2))
    volumes = sizes(corners)
    if (flat := volumes <= 1e-13 * longest ** corners.shape[2]).any():
        raise InputError(
            f"{flat.sum()} cell(s) have no volume, the first near {written(corners[flat][0].mean(axis=0))}. They are "
            "flat, or cut from a cell with a corner of 180°. Mesh that place again, or with tetrahedra."
        )
    share = splitter.gained / ((volumes.sum() - splitter.gained) or np.inf)
    cause = (
        f"cells are warped too much for their thickness, as near {written(splitter.worst)}, so the tetrahedra cut "
        f"from them change the body's volume by {share:+.1%}. Refine them, or mesh with tetrahedra."
    )
    if abs(share) > WARPED_TOO_MUCH:
        raise InputError(f"some {cause}")
    if abs(share) > LOST_SHARE:
        warnings.append(f"Some {cause}")


def _compare_with_solids(body: Body, scale: float) -> None:
    for solid in body.solids if not body.warnings else ():  # an overlap would be taken for a loss
        cells = body.cells[body.regions.members(body.regions.find(solid.name))]
        change = sizes(body.points[cells]).sum() / (solid.volume * scale**body.dimension) - 1
        if abs(change) > LOST_SHARE:
            body.notes.append(f"The mesh of {solid.name!r} is off its volume by {change:+.1%}; a smaller `size` helps.")
