"""Finds parts of a mesh that touch or overlap without sharing their faces, so that no heat passes between them.

A point just outside an outer face should lie in no cell. One that does shows such a place.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ....common.errors import InputError
from ....common.simplices import written
from .body import Body
from .joining import components

BEYOND = 1e-4  # of a cell's height: a narrower gap is the rounding of coordinates
CHUNK = 20_000  # cells that are tested at once
MOST_NAMED = 5


@dataclass(frozen=True)
class Contact:
    """A place at which two parts touch or overlap."""

    names: tuple[str, str]
    place: np.ndarray
    overlaps: bool


def judge_contacts(body: Body, owners: np.ndarray, joined: bool) -> None:
    """Add notes and warnings to the body. `owners` are the cells of its outer facets."""
    cells = body.cells
    pieces = components(len(body.points), np.repeat(cells[:, 0], cells.shape[1] - 1), cells[:, 1:].ravel())[cells[:, 0]]
    found = list(_contacts(body, owners, pieces))
    for contact in found[:MOST_NAMED]:
        first, second = contact.names
        who = f"Two sides of {first}" if first == second else f"The parts {first} and {second}"
        if contact.overlaps:
            body.warnings.append(
                f"{who} overlap near {written(contact.place)}, so that volume counts twice, and no heat passes there. "
                "Subtract one from the other and mesh them together, or give the parts as one STEP file."
            )
        elif joined:
            body.warnings.append(
                f"{who} touch near {written(contact.place)}, but their meshes do not match: heat passes only at shared "
                "vertices, and the buried faces count as surface. Mesh them together (BooleanFragments in Gmsh, shared "
                "topology elsewhere), or give the parts as one STEP file."
            )
        else:
            body.notes.append(f"{who} touch but are kept apart, so their buried faces count as surface.")
    if len(found) > MOST_NAMED:
        body.warnings.append(f"So do {len(found) - MOST_NAMED} more pairs of parts.")
    if (count := len(np.unique(pieces))) > 1:
        body.notes.append(f"The mesh is in {count} pieces that share no vertex, so no heat passes between them.")


def _contacts(body: Body, owners: np.ndarray, pieces: np.ndarray) -> Iterator[Contact]:
    points = body.points
    dimension = body.dimension
    # The centre of each facet and a point towards each corner, since only a strip of it may be covered.
    weights = np.concatenate([np.full((1, dimension), 1 / dimension), 0.1 / dimension + 0.9 * np.eye(dimension)])
    on_surface = weights @ points[body.facets]
    opposite = points[body.cells[owners].sum(axis=1) - body.facets.sum(axis=1)]
    outward = (BEYOND * (on_surface - opposite[:, None])).reshape(-1, dimension)
    probes = on_surface.reshape(-1, dimension) + outward
    origins = np.repeat(owners, len(weights))
    hits, hosts = _locate(points, body.cells, _suspects(body, owners, pieces), probes)
    if not len(hits):
        return
    deep = _contains(points[body.cells[hosts]], probes[hits] - 3 * outward[hits])
    buried = np.bincount(pieces[origins[np.unique(hits[deep])]], minlength=pieces.max() + 1)
    names = _Names(body, pieces)
    for piece in np.flatnonzero((buried > 0.9 * np.bincount(pieces[origins], minlength=len(buried))) & (buried > 0)):
        hit = np.flatnonzero(deep & (pieces[origins[hits]] == piece))[0]
        raise InputError(
            f"the part {names.of(origins[hits[hit]])} lies within {names.of(hosts[hit])}, and overlaps it: no "
            "room was cut for it. Mesh them together (BooleanFragments in Gmsh), or give the parts as one STEP file."
        )
    pairs = np.sort(np.column_stack([names.part[origins[hits]], names.part[hosts]]), axis=1)
    for pair in np.unique(pairs, axis=0):
        own = np.flatnonzero((pairs == pair).all(axis=1))
        first, second = sorted([names.of(origins[hits[own[0]]]), names.of(hosts[own[0]])])
        place = (probes - outward)[hits[own[np.argmax(deep[own])]]]
        yield Contact((first, second), place, bool(deep[own].mean() > 0.5))


def _suspects(body: Body, owners: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """The cells at the surface, and those of the largest piece that reach into the box round all the others."""
    suspect = np.zeros(len(body.cells), bool)
    others = pieces != np.bincount(pieces).argmax()
    suspect[owners] = True
    if others.any():
        box = body.points[np.unique(body.cells[others])]
        near = np.ones(len(suspect), bool)
        for axis, (low, high) in enumerate(zip(box.min(axis=0), box.max(axis=0))):
            along = body.points[:, axis][body.cells]
            near &= (along.max(axis=1) >= low) & (along.min(axis=1) <= high)
        suspect |= near
    return np.flatnonzero(suspect)


def _locate(
    points: np.ndarray, cells: np.ndarray, suspects: np.ndarray, probes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The probes that lie in a cell, and those cells."""
    tree = KDTree(probes, balanced_tree=False)
    hits = []
    hosts = []
    for chunk in np.array_split(suspects, 1 + len(suspects) // CHUNK):
        corners = points[cells[chunk]]
        low = corners.min(axis=1)
        high = corners.max(axis=1)
        nearby = tree.query_ball_point((low + high) / 2, (high - low).max(axis=1) / 2, p=np.inf, return_sorted=False)
        rows = np.repeat(np.arange(len(chunk)), [len(found) for found in nearby])
        found = np.fromiter((probe for own in nearby for probe in own), np.int64, len(rows))
        boxed = ((low[rows] <= probes[found]) & (probes[found] <= high[rows])).all(axis=1)
        rows = rows[boxed]
        found = found[boxed]
        inside = _contains(corners[rows], probes[found])
        hits.append(found[inside])
        hosts.append(chunk[rows[inside]])
    return np.concatenate(hits), np.concatenate(hosts)


def _contains(corners: np.ndarray, places: np.ndarray) -> np.ndarray:
    edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    along = np.linalg.solve(edges, (places - corners[:, 0])[..., None])[..., 0]
    slack = 1e-12  # so that a place on the face between two cells is in one
    return (along >= -slack).all(axis=1) & (along.sum(axis=1) <= 1 + slack)


class _Names:
    """Names the parts in messages. A part consists of the cells of one connected piece that lie in the same regions."""

    def __init__(self, body: Body, pieces: np.ndarray) -> None:
        self.body = body
        self.pieces = pieces
        self.part = pieces.astype(np.int64) * (body.regions.item_tags.max() + 1) + body.regions.item_tags

    def of(self, cell: int) -> str:
        regions = self.body.regions
        tag = self.body.regions.item_tags[cell]
        names = sorted((name for name, tags in regions.tags.items() if tag in tags), key=lambda n: len(regions.tags[n]))
        if names and (self.pieces[regions.item_tags == tag] == self.pieces[cell]).all():
            return repr(names[0])
        centre = self.body.points[self.body.cells[self.part == self.part[cell]]].mean(axis=(0, 1))
        return f"{repr(names[0]) + ' ' if names else ''}around {written(centre)}"
