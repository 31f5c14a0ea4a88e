"""Reads Gmsh's own files, UNV and STEP through Gmsh's library.

Gmsh runs a file as a script unless it recognises a mesh, and runs any file beside it that ends in .opt. So it is
given only what has been checked, under a name of our choosing, in an empty folder.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ....common import limits
from ....common.errors import InputError
from ....common.extras import require_library
from ..text import MARKS, decode
from ..workers import WorkerFailed, run_worker, scratch
from . import step
from .body import Solid
from .kinds import BEGINNINGS, HEAD, head_of
from .raw import MeshOptions, Numbering, RawMesh

SYSTEM_LIBRARIES = "libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1"
UNV_GROUPS = re.compile(r"^ +-1\s*\n +(?:2435|2452|2467|2477) *\n(.*?)^ +-1\s*$", re.M | re.S)


def read_msh(path: Path, _: MeshOptions) -> RawMesh:
    if not re.search(BEGINNINGS["Gmsh"], head_of(path)):
        raise InputError(
            "this does not begin as a Gmsh mesh does, with $MeshFormat. If it is a Gmsh script, which is never run, "
            "mesh it yourself with `gmsh -3`."
        )
    data = path.read_bytes()
    if data.startswith(tuple(mark for mark, _ in MARKS)):  # an editor has saved it
        data = decode(data, None, []).encode()
    data = data.lstrip()
    if not re.search(rb"\$MeshFormat\s+\S+ 1 ", data[:HEAD]):  # it is text, whose lines Gmsh wants ended alike
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not re.search(rb"\$End\w+[\s\0\x1a]*\Z", data[-1000:], re.I) or not re.search(rb"\$(EndElements|ENDELM)", data):
        raise InputError("the file is cut short: a section is not closed, or it has no elements.")
    # Before version 4 each cell states its own group, which Gmsh would give to all cells of the same entity.
    by_cell = not re.search(rb"\$MeshFormat\s+[3-9]", data[:HEAD])
    return _raw(*_run("mesh.msh", data, by_cell=by_cell))


def read_unv(path: Path, _: MeshOptions) -> RawMesh:
    text = decode(path.read_bytes(), None, [])
    if len(re.findall(r"^ +-1 *$", text, re.M)) % 2 or not re.search(r"-1\s*\Z", text[-1000:]):
        raise InputError("the file is cut short: a dataset is not closed.")
    raw = _raw(*_run("mesh.unv", text.encode()))
    stated = {line.strip() for group in UNV_GROUPS.findall(text) for line in re.findall(r"^.*[^\d\s-].*$", group, re.M)}
    if lost := sorted(stated - {name for _, name in raw.cell_sets}):
        raw.notes.append(f"The groups {lost} hold no cells or faces, and are not read. `where` can name their faces.")
    return raw


def read_step(path: Path, options: MeshOptions) -> RawMesh:
    text = path.read_bytes().decode("latin-1")
    step.require_whole(text)
    unit = step.unit_of(text)
    (text, marks) = step.with_names_as_colours(text)
    settings = {"unit": unit.upper(), "size": options.size, "most_vertices": limits.VERTICES, "marks": marks}
    found, arrays = _run("part.step", text.encode("latin-1"), **settings)
    raw = _raw(found, arrays)
    raw.unit = unit
    raw.solids = [Solid(**solid) for solid in found["solids"]]
    raw.notes.append(
        f"{len(raw.solids)} solid(s) were meshed with cells of up to {found['size']:g} {unit}; `size` sets that."
    )
    if found["loose"]:
        raw.warnings.append(f"{found['loose']} surface(s) bound no solid, and are left out. Give them a thickness.")
    for smaller, larger, volume in found["overlaps"]:
        raw.warnings.append(
            f"The solids {smaller!r} and {larger!r} overlap by a volume of {volume:.4g}, which was given to the first. "
            "If that is wrong, subtract one from the other in the CAD program."
        )
    return raw


def _run(name: str, data: bytes, **options: object) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    require_library("gmsh", "this file", "pip install gmsh (on ARM Linux, conda-forge's python-gmsh)")
    with scratch() as folder:
        (folder / name).write_bytes(data)
        try:
            return run_worker("with_gmsh", folder, file=name, **options)
        except WorkerFailed as failure:
            if "cannot open shared object" in str(failure):
                raise InputError(
                    f"Gmsh lacks system libraries. On Debian: apt-get install {SYSTEM_LIBRARIES}"
                ) from None
            raise


def _raw(found: dict[str, Any], arrays: dict[str, np.ndarray]) -> RawMesh:
    for complaint in found.get("complaints", ()):
        if kind := re.search(r"unknown (?:type of )?element(?: type)? (\d+)", complaint, re.I):
            raise InputError(f"elements of the type {kind[1]} are not supported.")
        if complaint.startswith("Error"):
            raise WorkerFailed(complaint)
    raw = RawMesh(arrays["points"])
    nodes = Numbering(arrays["numbers"], "node")
    for index, block in enumerate(found["blocks"]):
        raw.add_block(block["shape"], nodes.find(arrays[str(index)]), block["curved"])
        for number, name in block["groups"]:
            raw.add_to_set(name, index, number=number)
    return raw
