"""Writes result.xdmf, the index through which ParaView opens result.h5."""

from xml.etree import ElementTree as xml

import h5py
import numpy as np

from ...common.choices import IN_SPACE
from ...common.timegrid import evenly_spaced
from .stored import StoredResult

MOST_LEVELS = 501  # each takes a dataset and some lines, and ParaView reads them all at once
TOPOLOGIES = {1: "Polyline", 2: "Triangle", 3: "Tetrahedron"}
GROUPS = {"source": "{}", "source_std": "{}_std", "determined": "{}_determined"}


def _item(parent: xml.Element, key: str, shape: tuple[int, ...], kind: str = "Float") -> None:
    attributes = {"Dimensions": " ".join(map(str, shape)), "DataType": kind, "Precision": "8", "Format": "HDF"}
    xml.SubElement(parent, "DataItem", attributes).text = f"result.h5:/{key}"


def _link_row(stored: h5py.File, key: str, dataset: h5py.Dataset, row: int) -> None:
    """A virtual dataset for one row: not every XDMF reader can slice, and a copy would double the file."""
    layout = h5py.VirtualLayout(dataset.shape[1:], dataset.dtype)
    layout[:] = h5py.VirtualSource(".", dataset.name.replace("%", "%%"), dataset.shape, dataset.dtype)[row]
    stored.create_virtual_dataset(key, layout)


def _fields(result: StoredResult, stored: h5py.File) -> list[tuple[str, h5py.Dataset]]:
    """The state first, then all that varies in space, under the names that ParaView shows."""
    fields = [("state", stored[result.state_key])]
    for name, source in result.summary["sources"].items():
        shown = "state_source" if name == "state" else name
        for group, label in GROUPS.items():
            if source["varies"] in IN_SPACE and f"{group}/{name}" in stored:
                fields.append((label.format(shown), stored[f"{group}/{name}"]))
    return fields


def _level_grid(series: xml.Element, result: StoredResult, level: int) -> xml.Element:
    count, dimension = result.points.shape
    grid = xml.SubElement(series, "Grid", Name=f"level {level}", GridType="Uniform")
    xml.SubElement(grid, "Time", Value=repr(float(result.times[level])))
    sizes = {"NumberOfElements": str(len(result.cells)), "NodesPerElement": str(dimension + 1)}
    topology = xml.SubElement(grid, "Topology", sizes, TopologyType=TOPOLOGIES[dimension])
    _item(topology, "cells", result.cells.shape, "Int")
    geometry = xml.SubElement(grid, "Geometry", GeometryType="XYZ" if dimension == 3 else "XY")
    _item(geometry, "xdmf/points", (count, max(dimension, 2)))
    return grid


def write_xdmf(result: StoredResult) -> None:
    count, dimension = result.points.shape
    rows = evenly_spaced(len(result.state_levels), 1 if result.is_steady else MOST_LEVELS)
    root = xml.Element("Xdmf", Version="3.0")
    domain = xml.SubElement(root, "Domain")
    series = xml.SubElement(domain, "Grid", Name="result", GridType="Collection", CollectionType="Temporal")
    with h5py.File(result.folder / "result.h5", "r+", locking=False) as stored:
        stored["xdmf/points"] = np.pad(result.points, ((0, 0), (0, 1))) if dimension == 1 else stored["points"]
        fields = _fields(result, stored)
        for row, level in zip(rows.tolist(), result.state_levels[rows].tolist()):
            grid = _level_grid(series, result, level)
            for index, (name, dataset) in enumerate(fields):
                key = f"xdmf/{index}/{level}"
                if dataset.ndim == 1:
                    stored[key] = dataset
                else:  # a source is shown on the step that a level ends
                    _link_row(stored, key, dataset, row if index == 0 else max(level - 1, 0))
                _item(
                    xml.SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Node"), key, (count,)
                )
    xml.indent(root)
    xml.ElementTree(root).write(result.folder / "result.xdmf", encoding="utf-8", xml_declaration=True)
