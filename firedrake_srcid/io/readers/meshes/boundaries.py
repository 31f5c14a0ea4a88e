"""Decides which of a mesh file's named sets are boundaries of the body, and records why the others are not."""

from dataclasses import dataclass, field

import numpy as np

from ....common.simplices import row_ids
from .raw import RawMesh

Sets = dict[str, np.ndarray]
KINDS = {0: "points", 1: "edges", 2: "faces"}


@dataclass
class Boundaries:
    """Collects a file's boundaries as sets of the body's `outer` facets. `seams` are the vertices that were joined."""

    raw: RawMesh
    cells: np.ndarray
    outer: np.ndarray
    seams: np.ndarray
    sets: Sets = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    buried: list[str] = field(default_factory=list)  # by joining

    def add_facets(self, marked: np.ndarray, sets: Sets) -> None:
        """Add sets of facets. `marked` are all the file's simplices of that dimension, and `sets` index into them."""
        position = _places(marked, self.outer)
        inner = np.zeros(len(marked), bool)
        inner[position < 0] = _are_sides(marked[position < 0], self.cells)
        apart = (position < 0) & ~inner
        for name, members in sets.items():
            found = position[members]
            if (found >= 0).any():
                self.sets[name] = found[found >= 0]
                if inner[members].any():
                    self.raw.notes.append(f"Part of {name!r} lies inside the body; only its outer part is a boundary.")
            elif inner[members].any():
                self._add_inner(name, bool(np.isin(marked[members], self.seams).all()))
            else:
                self.unusable[name] = "is no side of the body's cells."
        if apart.any():
            names = [name for name, members in sets.items() if apart[members].any()]
            self.raw.warnings.append(
                f"{', '.join(map(repr, names)) or 'The file'} has shells or beams outside the body's cells, "
                "such as a fin. They are left out, and neither hold nor pass heat; mesh them with their thickness."
            )

    def _add_inner(self, name: str, by_joining: bool) -> None:
        since = ", since parts were joined there (`join = false` keeps them apart)" * by_joining
        self.unusable[name] = f"lies inside the body{since}, not on its surface."
        self.raw.notes.append(f"{name!r} lies inside the body{since}, and cannot be used as a boundary.")
        self.buried += [name] * by_joining

    def add_free_faces(self, name: str, owned: np.ndarray) -> None:
        if owned.any():
            self.sets[name] = np.union1d(self.sets.get(name, np.empty(0, int)), np.flatnonzero(owned))
            self.unusable.pop(name, None)
        elif name not in self.sets:
            self._add_inner(name, False)

    def add_the_rest(self, regions: Sets) -> None:
        """Deal with the sets of nodes, and with those of cells whose dimension is too low for facets."""
        raw = self.raw
        dimension = self.cells.shape[1] - 1
        for name, vertices in sorted(raw.point_sets.items()):
            if name in self.sets or name in self.unusable:
                continue
            covered = np.flatnonzero(np.isin(self.outer, vertices).all(axis=1))
            if len(covered):
                self.sets[name] = covered
                raw.notes.append(
                    f"{name!r} is a set of nodes; as a boundary it is every outer face with all its corners in it."
                )
            elif len(vertices) >= dimension and np.isin(vertices, self.seams).all():
                self._add_inner(name, True)
            else:
                self._add_useless(name, "is a set of nodes that covers no face of the surface.", regions)
        for kind, name in raw.cell_sets:
            if kind < dimension - 1 and name not in self.sets:
                self._add_useless(name, f"is a set of {KINDS[kind]}, neither a region nor a boundary.", regions)

    def _add_useless(self, name: str, cause: str, regions: Sets) -> None:
        self.unusable.setdefault(name, cause)
        if name not in regions:
            self.raw.notes.append(f"{name!r} {cause}")

    def check_ties(self) -> None:
        """Warn if two tied surfaces both remain boundaries: the smaller should have vanished into the body."""
        for first, second in self.raw.ties:
            if first in self.sets and second in self.sets:
                self.raw.warnings.append(
                    f"The file ties {first!r} to {second!r}, but they do not share all their vertices, so heat passes "
                    "only at those that they do. Mesh the parts so that their faces match, or give them as a STEP file."
                )


def _places(rows: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The index of each row among others, or −1."""
    ids = row_ids(np.concatenate([among, rows]))
    position = np.full(len(ids), -1)
    position[ids[: len(among)]] = np.arange(len(among))
    return position[ids[len(among) :]]


def _are_sides(facets: np.ndarray, cells: np.ndarray) -> np.ndarray:
    if not len(facets):
        return np.zeros(0, bool)
    near = cells[np.isin(cells, facets).sum(axis=1) >= facets.shape[1]]
    return _places(facets, np.concatenate([np.delete(near, skipped, axis=1) for skipped in range(near.shape[1])])) >= 0
