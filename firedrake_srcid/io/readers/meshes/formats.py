"""Chooses the reader for a mesh file's format, and opens the file with it."""

import importlib
from pathlib import Path

from ....common import limits
from ....common.errors import InputError
from ..workers import WorkerFailed
from .kinds import REFUSALS, kind_of_mesh
from .raw import MeshOptions, RawMesh

# The module and its function, imported when needed, and the keys that only this format uses.
READERS = {
    "Gmsh": ("by_gmsh", "read_msh", ()),
    "UNV": ("by_gmsh", "read_unv", ()),
    "STEP": ("by_gmsh", "read_step", ("size",)),
    "VTK": ("by_vtk", "read_vtk", ("array",)),
    "VTU": ("by_vtk", "read_vtu", ("array",)),
    "Exodus": ("by_vtk", "read_exodus", ()),
    "XDMF": ("xdmf", "read_xdmf", ("array",)),
    "MED": ("med", "read_med", ("name",)),
    "Abaqus": ("abaqus.assembly", "read_abaqus", ()),
    "Nastran": ("nastran", "read_nastran", ()),
}


def open_mesh(path: Path, options: MeshOptions) -> RawMesh:
    limits.require_file(path, limits.MESH_BYTES)
    kind = kind_of_mesh(path)
    if kind is None:
        raise InputError(f"this is not a known kind of mesh file. These are: {', '.join(READERS)}.")
    if kind in REFUSALS:
        raise InputError(REFUSALS[kind])
    module, function, keys = READERS[kind]
    for key in ("size", "array", "name"):
        if getattr(options, key) is not None and key not in keys:
            users = " and ".join(name for name, (_, _, own) in READERS.items() if key in own)
            raise InputError(f"`{key}` is for {users} files, and this is one of {kind}.")
    reader = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    try:
        return reader(path, options)
    except InputError:
        raise
    except (WorkerFailed, ValueError, LookupError, OSError, TypeError, OverflowError, RuntimeError) as error:
        raise InputError(f"this is not a readable {kind} file: it is damaged or cut short.") from error
