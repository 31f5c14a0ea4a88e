"""Reads Salome's MED format, which is HDF5.

Gmsh's reader of it loses the groups of nodes, and meshio's fails on valid files.
"""

from pathlib import Path

import h5py
import numpy as np

from ....common.errors import InputError, match_name
from ..text import decode
from .raw import MeshOptions, RawMesh

CELLS = {
    "PO1": ("vertex", 1), "SE2": ("line", 2), "SE3": ("line", 3), "SE4": ("line", 4), "TR3": ("triangle", 3),
    "TR6": ("triangle", 6), "TR7": ("triangle", 7), "QU4": ("quad", 4), "QU8": ("quad", 8), "QU9": ("quad", 9),
    "TE4": ("tetra", 4), "T10": ("tetra", 10), "PY5": ("pyramid", 5), "P13": ("pyramid", 13), "PE6": ("wedge", 6),
    "P15": ("wedge", 15), "P18": ("wedge", 18), "HE8": ("hexahedron", 8), "H20": ("hexahedron", 20),
    "H27": ("hexahedron", 27),
}  # fmt: skip
UNSUPPORTED = {"POG": "polygon", "PO2": "polygon", "POE": "polyhedron", "O12": "hexagonal prism"}
NAME_LENGTH = 80


def read_med(path: Path, options: MeshOptions) -> RawMesh:
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        names = list(file["ENS_MAA"])
        if len(names) > 1 and not options.name:
            raise InputError(f"the file holds the meshes {names}. Choose one with the key `name`.")
        name = match_name(options.name, names, "mesh") if options.name else names[0]
        whole = mesh = file["ENS_MAA"][name]
        if whole.attrs.get("TYP", 0) or whole.attrs.get("REP", 0):
            raise InputError("this is a structured grid, or not in Cartesian coordinates. Export it unstructured.")
        if "NOE" not in mesh:  # since version 3 there is a group for each time step
            mesh = next(iter(mesh.values()))
        dimension = int(whole.attrs.get("ESP", whole.attrs["DIM"]))
        raw = RawMesh(mesh["NOE/COO"][()].reshape(dimension, -1).T)
        groups = _groups(whole.get("FAS") or file.get(f"FAS/{name}"))
        for code, cells in mesh["MAI"].items():
            if code not in CELLS:
                raise InputError(f"cells of the type {UNSUPPORTED.get(code, code)} are not supported.")
            shape, count = CELLS[code]
            block = raw.add_block(shape, cells["NOD"][()].reshape(count, -1).T - 1)
            for group, members in _members(cells, groups).items():
                raw.add_to_set(group, block, members)
        raw.point_sets = {group: nodes for group, nodes in _members(mesh["NOE"], groups).items() if len(nodes)}
    return raw


def _groups(families: h5py.Group | None) -> dict[str, list[int]]:
    """The families in each group."""
    groups: dict[str, list[int]] = {}

    def visit(_: str, family: h5py.HLObject) -> None:
        if isinstance(family, h5py.Group) and "GRO/NOM" in family:
            stored = family["GRO/NOM"][()].astype(np.uint8).tobytes()
            for start in range(0, len(stored), NAME_LENGTH):
                name = decode(stored[start : start + NAME_LENGTH].partition(b"\0")[0], None, []).strip()
                groups.setdefault(name, []).append(int(family.attrs["NUM"]))

    if families is not None:
        families.visititems(visit)
    return groups


def _members(items: h5py.Group, groups: dict[str, list[int]]) -> dict[str, np.ndarray]:
    families = items["FAM"][()] if "FAM" in items else np.empty(0)
    return {name: np.flatnonzero(np.isin(families, numbers)) for name, numbers in groups.items()}
