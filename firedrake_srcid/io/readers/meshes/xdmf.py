"""Reads XDMF meshes through meshio, which takes one grid at a time."""

import contextlib
import io
import re
from pathlib import Path
from xml.etree import ElementTree as xml

import meshio
import numpy as np

from ....common.errors import InputError
from ..workers import scratch
from .raw import SHAPES, MeshOptions, RawMesh
from .tag_arrays import Array, add_regions


def read_xdmf(path: Path, options: MeshOptions) -> RawMesh:
    try:
        root = xml.parse(path).getroot()
    except xml.ParseError as error:
        raise InputError(f"this is not a readable XDMF file: its XML breaks at line {error.position[0]}.") from None
    _locate_data(root, path)
    grids = [grid for domain in root.iter("Domain") for grid in _uniform_grids(domain)]
    geometries = {xml.tostring(g).strip(): g for grid in grids for g in grid.findall("Geometry")}
    if len(geometries) != 1:
        raise InputError(f"the file holds {len(geometries)} sets of points. Write one mesh to it, with its tags.")
    (geometry,) = geometries.values()
    meshes = [_read_grid(root, grid, geometry) for grid in grids if grid.find("Topology") is not None]
    raw = RawMesh(meshes[0].points)
    by_dimension: dict[int, dict[str, Array]] = {}
    for mesh in meshes:
        blocks = [raw.add_block(_shape(block.type), block.data) for block in mesh.cells]
        arrays = by_dimension.setdefault(max(block.dim for block in mesh.cells), {})
        for name, values in mesh.cell_data.items():
            if all(np.size(part) == len(part) for part in values):
                arrays.setdefault(name, {}).update(zip(blocks, map(np.ravel, values)))
    for dimension, arrays in by_dimension.items():
        add_regions(raw, arrays, meshes[0].field_data, options.array if dimension == max(by_dimension) else None)
    if len(by_dimension) > 1:  # the last note is of the grid of faces
        raw.notes[-1:] = [note.replace("the regions", "the boundaries") for note in raw.notes[-1:]]
    return raw


def _locate_data(root: xml.Element, path: Path) -> None:
    for item in root.iter("DataItem"):
        if item.get("Format") in ("HDF", "Binary") and item.text:
            name = item.text.strip().partition(":")[0]
            if not (path.parent / name).is_file():
                raise InputError(f"its data are in {name!r}, which is not beside it.")
            item.text = f"{path.parent.absolute()}/{item.text.strip()}" if not Path(name).is_absolute() else item.text


def _uniform_grids(parent: xml.Element) -> list[xml.Element]:
    """The uniform grids below an element. Of a time series, only the first is taken."""
    grids = []
    for grid in parent.findall("Grid"):
        within = _uniform_grids(grid)
        grids += (within[:1] if grid.get("CollectionType") == "Temporal" else within) or [grid]
    return grids


def _read_grid(root: xml.Element, grid: xml.Element, geometry: xml.Element) -> meshio.Mesh:
    if grid.find("Set") is not None:
        raise InputError("XDMF's <Set> is not supported. Give the regions as an array of numbers on the cells.")
    single = xml.Element("Xdmf", Version=root.get("Version", "3.0"))
    kept = [child for child in grid if child.tag in ("Topology", "Information") or child.get("Center") == "Cell"]
    xml.SubElement(xml.SubElement(single, "Domain"), "Grid").extend([geometry, *kept])
    with scratch() as folder, contextlib.redirect_stderr(io.StringIO()):
        xml.ElementTree(single).write(folder / "grid.xdmf")
        try:
            return meshio.xdmf.read(folder / "grid.xdmf")
        except Exception:  # meshio lets through whatever a damaged file provokes
            topology = next(child for child in kept if child.tag == "Topology")
            kind = topology.get("TopologyType") or topology.get("Type")
            raise InputError(
                f"the grid {grid.get('Name', '')!r} of the type {kind} is damaged, or of a form that cannot be read. "
                "Open it in ParaView, and save it as .vtu."
            ) from None


def _shape(cell_type: str) -> str:
    shape = re.sub(r"\d+$", "", cell_type)
    if shape not in SHAPES:
        raise InputError(f"cells of the type {cell_type!r} are not supported.")
    return shape
