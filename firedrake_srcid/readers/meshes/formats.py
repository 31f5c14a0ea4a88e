"""Opening mesh files, and finding each format's named sets of cells."""

import contextlib
import io
import re
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO
from unittest.mock import patch

import meshio
import numpy as np

from ... import limits
from ...errors import InputError
from ..text import MARKS, decode
from .abaqus import read_abaqus

TAG_ARRAY = re.compile(r"physical|region|material|subdomain|marker|tag|name_to_read|ref$|entityid|^f$|block|part", re.I)


@dataclass
class Labelled:
    """A mesh as its file holds it. Sets are keyed by the dimension of their cells and their name."""

    mesh: meshio.Mesh
    cell_sets: dict[tuple[int, str], dict[int, np.ndarray]] = field(default_factory=lambda: defaultdict(dict))
    numbers: dict[tuple[int, str], str] = field(default_factory=dict)
    point_sets: dict[str, np.ndarray] = field(default_factory=dict)

    def add(self, name: str, block: int, members: np.ndarray) -> None:
        if len(members):
            blocks = self.cell_sets[self.mesh.cells[block].dim, name]
            blocks[block] = np.union1d(blocks.get(block, members), members)

    def add_tagged(self, block: int, tags: np.ndarray, names: dict[tuple[int, int], str]) -> None:
        dimension = self.mesh.cells[block].dim
        for tag in np.unique(tags).astype(int).tolist():
            name = self.numbers[dimension, str(tag)] = names.get((dimension, tag), str(tag))
            self.add(name, block, np.flatnonzero(tags == tag))


def _read_gmsh(path: Path) -> meshio.Mesh:
    with path.open("rb") as stream:
        if not stream.read(4).startswith(tuple(mark for mark, _ in MARKS)):
            return meshio.gmsh.read(path)
    with tempfile.TemporaryDirectory() as folder:  # an editor has saved it with a byte-order mark
        Path(folder, "plain.msh").write_text(decode(path.read_bytes(), None, []), "utf-8")
        return meshio.gmsh.read(Path(folder, "plain.msh"))


def _gmsh(path: Path) -> Labelled:
    version4 = meshio.gmsh._gmsh41
    read_entities, read_names = version4._read_entities, version4._read_physical_names
    groups: list[dict[int, list[int]]] = []
    names: dict[tuple[int, int], str] = {}

    # meshio keeps one group per entity, fails if only some entities have one, and loses a name
    # that two dimensions share. So the groups and names are taken from it as it reads them.
    def entities(*arguments: object) -> tuple[None, object]:
        physical, bounding = read_entities(*arguments)
        groups.extend(physical)
        return None, bounding

    class NameCollector(dict):
        def __setitem__(self, name: str, number: np.ndarray) -> None:
            names[int(number[1]), int(number[0])] = name

    def physical_names(stream: BinaryIO, _: object) -> None:
        read_names(stream, NameCollector())

    with (
        patch.multiple(version4, _read_entities=entities, _read_physical_names=physical_names),
        patch.object(meshio.gmsh._gmsh22, "_read_physical_names", physical_names),
    ):
        labelled = Labelled(_read_gmsh(path))
    data = labelled.mesh.cell_data
    for index, block in enumerate(labelled.mesh.cells):
        if groups and len(block):
            for tag in groups[block.dim][data["gmsh:geometrical"][index][0]]:
                labelled.add_tagged(index, np.full(len(block), abs(tag)), names)
        elif "gmsh:physical" in data:
            labelled.add_tagged(index, data["gmsh:physical"][index], names)
    for dimension in range(4):
        labelled.cell_sets.pop((dimension, "0"), None)  # Gmsh's mark for no group
    return labelled


def _med(path: Path) -> Labelled:
    labelled = Labelled(mesh := meshio.med.read(path))
    for block, families in enumerate(mesh.cell_data.get("cell_tags", [])):
        for family, names in mesh.cell_tags.items():
            for name in names:
                labelled.add(name, block, np.flatnonzero(families == family))
    for name in {name for names in mesh.point_tags.values() for name in names}:
        with_name = [family for family, names in mesh.point_tags.items() if name in names]
        labelled.point_sets[name] = np.flatnonzero(np.isin(mesh.point_data.get("point_tags", []), with_name))
    return labelled


def _with_sets_or_tags(mesh: meshio.Mesh) -> Labelled:
    labelled = Labelled(mesh, point_sets=dict(mesh.point_sets))
    for name, blocks in mesh.cell_sets.items():
        for block, members in enumerate(blocks):
            labelled.add(name, block, members)
    whole = {
        key: arrays
        for key, arrays in mesh.cell_data.items()
        if all(np.size(a) == len(a) and (np.round(a) == a).all() for a in arrays) and "geometrical" not in key
    }
    likely = [key for key in whole if TAG_ARRAY.search(key)] or [k for k, a in whole.items() if a[0].dtype.kind in "iu"]
    names = {(int(pair[1]), int(pair[0])): name for name, pair in mesh.field_data.items() if np.shape(pair) == (2,)}
    for block, tags in enumerate(whole[likely[0]] if likely else []):
        labelled.add_tagged(block, np.ravel(tags), names)
    return labelled


READERS = {
    ".msh": _gmsh,
    ".med": _med,
    ".inp": lambda path: _with_sets_or_tags(read_abaqus(path)),
    ".xdmf": lambda path: _with_sets_or_tags(meshio.xdmf.read(path)),
    ".xmf": lambda path: _with_sets_or_tags(meshio.xdmf.read(path)),
    ".vtu": lambda path: _with_sets_or_tags(meshio.vtu.read(path)),
    ".vtk": lambda path: _with_sets_or_tags(meshio.vtk.read(path)),
}


def open_mesh(path: Path) -> Labelled:
    limits.require_file(path, limits.MESH_BYTES)
    suffix = path.suffix.lower()
    if suffix not in READERS:
        raise InputError(f"{suffix!r} is not a known kind of mesh file. These are: {' '.join(READERS)}.")
    complaints = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaints):
            labelled = READERS[suffix](path)
    except InputError:
        raise
    except Exception as error:  # meshio lets through whatever a damaged file provokes
        raise InputError(
            f"this is not a readable {suffix} mesh ({str(error) or 'it does not begin as one'})."
        ) from None
    if "not closed" in complaints.getvalue():
        raise InputError("the file is cut short: a section is not closed.")
    return labelled
