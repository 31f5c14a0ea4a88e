"""Reads VTK and Exodus files through VTK's library, which runs in a process of its own."""

from pathlib import Path
from typing import Any

import numpy as np

from ....common.extras import command_for, require_library
from ..workers import run_worker, scratch
from .raw import MeshOptions, RawMesh
from .tag_arrays import add_regions


def read_vtk(path: Path, options: MeshOptions) -> RawMesh:
    return _tagged(*_run(path, "VTK"), options)


def read_vtu(path: Path, options: MeshOptions) -> RawMesh:
    return _tagged(*_run(path, "VTU"), options)


def read_exodus(path: Path, _: MeshOptions) -> RawMesh:
    found, arrays = _run(path, "Exodus")
    raw = RawMesh(arrays["points"])
    for index, block in enumerate(found["blocks"]):
        ((number, name),) = block["groups"]
        corners = arrays[str(index)]
        if block["nodes"]:  # side sets are numbered apart from these
            raw.point_sets[name or f"nodes {number}"] = corners.ravel()
        else:
            added = raw.add_block(block["shape"], corners, block["curved"])
            raw.add_to_set(name or str(number), added, number=number)
    return raw


def _run(path: Path, kind: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    require_library("vtkmodules", f"a file of {kind}", command_for("vtk"))
    with scratch() as folder:
        return run_worker("with_vtk", folder, path=str(path.absolute()), kind=kind)


def _tagged(found: dict[str, Any], arrays: dict[str, np.ndarray], options: MeshOptions) -> RawMesh:
    raw = RawMesh(arrays["points"])
    blocks = [raw.add_block(b["shape"], arrays[str(index)], b["curved"]) for index, b in enumerate(found["blocks"])]
    named = {
        name: {block: arrays[f"{block}/{index}"] for block in blocks} for index, name in enumerate(found["arrays"])
    }
    add_regions(raw, named, found["fields"], options.array)
    return raw
