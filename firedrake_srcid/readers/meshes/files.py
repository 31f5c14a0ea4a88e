"""From a mesh file to a checked body of simplices."""

from pathlib import Path

import numpy as np

from ... import limits
from ...errors import InputError, located
from ...simplices import outer_facets, row_ids, sizes
from .body import Body, Parts
from .formats import Labelled, open_mesh
from .splitting import SHAPES, shape_of, split

Sets = dict[str, np.ndarray]


def read_body(path: Path, scale: float = 1.0) -> Body:
    with located(path):
        labelled = open_mesh(path)
        blocks = [block for block in labelled.mesh.cells if len(block)]
        dimension = max((block.dim for block in blocks), default=0)
        if dimension == 0:
            raise InputError("the file holds no cells.")
        limits.require_size(vertices=len(labelled.mesh.points) // 8)  # second-order nodes do not count
        if any(block.data.min() < 0 or block.data.max() >= len(labelled.mesh.points) for block in blocks):
            raise InputError("a cell refers to a vertex that the file does not hold.")
        notes = _describe_cells({block.type for block in blocks if block.dim == dimension})
        used = np.unique(
            np.concatenate(
                [block.data[:, : SHAPES[shape_of(block.type)][1]].ravel() for block in blocks if block.dim == dimension]
            )
        )
        limits.require_size(vertices=len(used))
        points = scale * _flatten(np.asarray(labelled.mesh.points, float), used, dimension, notes)
        unused = len(points) - len(np.unique(np.concatenate([b.data.ravel() for b in blocks if b.dim == dimension])))
        if unused:
            notes.append(f"{unused} vertices belong to no cell and were dropped.")
        cells, regions = _simplices(labelled, dimension, points if dimension == 2 else None)
        _check_cells(points, cells, notes)
        facets = outer_facets(cells)
        boundaries, unusable = _boundaries(labelled, facets, dimension, notes)
    renumber = np.zeros(len(points), np.int64)
    renumber[used] = np.arange(len(used))

    def numbers(of: int) -> dict[str, str]:
        return {number: name for (kind, number), name in labelled.numbers.items() if kind == of}

    not_regions = {name: "is a boundary, not a region." for name in boundaries if name not in regions}
    not_boundaries = {name: "is a region, not a boundary." for name in regions if name not in boundaries}
    return Body(
        points[used],
        renumber[cells],
        renumber[facets],
        Parts.of("region", len(cells), regions, numbers(dimension), not_regions),
        Parts.of("boundary", len(facets), boundaries, numbers(dimension - 1), not_boundaries | unusable),
        notes,
    )


def _describe_cells(types: set[str]) -> list[str]:
    shapes = {shape_of(cell_type) for cell_type in types}
    notes = (
        ["Second-order cells were reduced to their corners, so curved sides are straight."] if types != shapes else []
    )
    cut = sorted(shapes - {"line", "triangle", "tetra"})
    if cut:
        notes.append(
            f"Cells of the shape {', '.join(cut)} were split into {'triangles' if cut == ['quad'] else 'tetrahedra'}."
        )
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


def _simplices(labelled: Labelled, dimension: int, plane: np.ndarray | None) -> tuple[np.ndarray, Sets]:
    """The distinct simplices of one dimension, and each named set's members among them."""
    pieces, where, count = [np.empty((0, dimension + 1), np.int64)], {}, 0
    for index, block in enumerate(labelled.mesh.cells):
        if block.dim == dimension and len(block):
            simplices, parents = split(shape_of(block.type), block.data.astype(np.int64), plane)
            pieces.append(simplices)
            where[index] = count, parents
            count += len(simplices)
    everything = np.sort(np.concatenate(pieces), axis=1)
    # Gmsh 2.2 repeats a cell for each group that it is in.
    _, first, ids = np.unique(row_ids(everything), return_index=True, return_inverse=True)
    sets = {
        name: np.unique(
            ids[
                np.concatenate(
                    [
                        where[block][0] + np.flatnonzero(np.isin(where[block][1], members))
                        for block, members in blocks.items()
                    ]
                )
            ]
        )
        for (kind, name), blocks in labelled.cell_sets.items()
        if kind == dimension
    }
    return everything[first], sets


def _check_cells(points: np.ndarray, cells: np.ndarray, notes: list[str]) -> None:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    corners = points[cells]
    longest = np.abs(corners - corners[:, :1]).max(axis=(1, 2))
    flat = sizes(corners) <= 1e-13 * longest ** points.shape[1]
    if flat.any():
        raise InputError(
            f"{flat.sum()} cell(s) have no volume, the first near {corners[flat][0].mean(axis=0).tolist()}."
        )
    links = (np.repeat(cells[:, 0], cells.shape[1]), cells.ravel())
    labels = connected_components(coo_array((np.ones(cells.size), links), shape=(len(points),) * 2), False)[1]
    pieces = len(np.unique(labels[cells[:, 0]]))
    if pieces > 1:
        notes.append(f"The mesh is in {pieces} pieces that share no vertex, so no heat passes between them.")


def _boundaries(labelled: Labelled, outer: np.ndarray, dimension: int, notes: list[str]) -> tuple[Sets, dict[str, str]]:
    """Named sets of outer facets, and why other named sets cannot serve as boundaries."""
    marked, sets = _simplices(labelled, dimension - 1, None)
    ids = row_ids(np.concatenate([outer, marked]))
    position = np.full(ids.max() + 1, -1)
    position[ids[: len(outer)]] = np.arange(len(outer))
    boundaries, unusable = {}, {}
    for name, members in sets.items():
        found = position[ids[len(outer) + members]]
        if (found < 0).all():
            unusable[name] = "lies inside the body, not on its surface."
            notes.append(f"{name!r} lies inside the body and cannot be used as a boundary.")
            continue
        boundaries[name] = found[found >= 0]
        if (found < 0).any():
            notes.append(f"Part of {name!r} lies inside the body; only its outer part is a boundary.")
    for name, vertices in sorted(labelled.point_sets.items()):
        covered = np.flatnonzero(np.isin(outer, vertices).all(axis=1))
        if name not in sets and not len(covered):
            unusable[name] = "is a set of nodes that covers no face of the surface."
        elif name not in sets:
            boundaries[name] = covered
            notes.append(
                f"{name!r} is a set of nodes; as a boundary it is every outer face with all its corners in it."
            )
    return boundaries, unusable
