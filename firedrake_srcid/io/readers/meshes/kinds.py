"""Tells a mesh file's format from its first bytes, or else from its suffix."""

import re
from pathlib import Path

from ....common.errors import InputError
from ..text import MARKS, decode

HEAD = 2**16  # bytes; some formats begin with long comments
BEGINNINGS = {
    "Gmsh": r"\A\s*\$(MeshFormat|NOD|Comments)\s*\n",
    "STEP": r"\A\s*ISO-10303-21\s*;",
    "VTK": r"(?i)\A\s*# vtk DataFile",
    "VTU": r"\A\s*<(.|\n){0,2000}?VTKFile\b",
    "XDMF": r"\A\s*<(.|\n){0,2000}?Xdmf\b",
    "UNV": r"\A\s*-1\s*\n +(15|151|164|781|24\d\d)\s*\n",
    "Abaqus": r"(?im)^\*(node|element|part|include) *(,.*)?$",
    "Nastran": r"(?m)^(BEGIN +BULK|GRID\*?[ ,\t]+\d+[ ,\t])",
    "Ansys": r"(?im)^(/PREP7|/COM,ANSYS|NBLOCK,|EBLOCK,)",
    "Fluent": r"\A\s*\((0 *\"|[124] +[\"\d(]|10 *\()",
    "COMSOL": r"# Major & minor version",
    "LS-DYNA": r"(?im)^\*KEYWORD",
    "OpenFOAM": r"(?m)^FoamFile\b",
    "Medit": r"(?m)^\s*MeshVersionFormatted",
    "SU2": r"(?m)^NDIME *=",
    "surface": r"\A(solid.*\s+facet |ply\n|OFF\n)",
}
SUFFIXES = {
    "Gmsh": ".msh", "STEP": ".step .stp", "VTK": ".vtk", "VTU": ".vtu .pvtu .vts .vtr .vti .vtp .vtm",
    "XDMF": ".xdmf .xmf", "UNV": ".unv", "Abaqus": ".inp", "Nastran": ".bdf .nas .fem", "MED": ".med .rmed .mmed",
    "Exodus": ".e .exo .ex2 .exii .g .gen", "Ansys": ".cdb .rst .rth .mechdb .mechdat", "Fluent": ".cas",
    "COMSOL": ".mph .mphtxt .mphbin", "LS-DYNA": ".k .key .dyn", "OpenFOAM": ".foam", "Medit": ".mesh .meshb",
    "SU2": ".su2", "CGNS": ".cgns", "Netgen": ".vol", "CalculiX result": ".frd", "script": ".geo",
    "surface": ".stl .obj .ply .off .3mf",
    "CAD": ".igs .iges .brep .x_t .x_b .sat .sldprt .sldasm .ipt .iam .catpart .prt .f3d .fcstd .dxf .dwg",
}  # fmt: skip
THROUGH_PARAVIEW = "Open it in ParaView, apply Merge Blocks, and save that as .vtu"
THROUGH_GMSH = "Open it in Gmsh, and export it as .msh"
EXPORTS = {
    "Ansys": "Export it from Mechanical as a Nastran or Abaqus file, or the geometry as STEP",
    "COMSOL": "Export the mesh as a NASTRAN file, or the geometry as STEP",
    "LS-DYNA": "Export it from LS-PrePost as a Nastran file",
    "Netgen": "Export it in Gmsh's format",
    "CalculiX result": "Name the .inp file of the model",
    **dict.fromkeys(("Fluent", "OpenFOAM", "CGNS"), THROUGH_PARAVIEW),
    **dict.fromkeys(("Medit", "SU2"), THROUGH_GMSH),
}
REFUSALS = {
    **{kind: f"this is a file of {kind}, which cannot be read. {advice}." for kind, advice in EXPORTS.items()},
    "script": "this is a Gmsh script, which is never run. Mesh it yourself, with `gmsh -3`, and name the .msh file.",
    "surface": "this is a surface mesh, which has no volume. Export the part as STEP, or mesh its volume.",
    "CAD": "this CAD format cannot be read. Export the part as STEP.",
}


def head_of(path: Path) -> str:
    with path.open("rb") as stream:
        head = stream.read(HEAD)
    marked = head.startswith(tuple(mark for mark, _ in MARKS))
    return decode(head, None, []) if marked else re.sub("\r\n?", "\n", head.decode("latin-1"))


def kind_of_mesh(path: Path) -> str | None:
    """The name of the file's format, or None if it is not a mesh or cannot be opened."""
    try:
        head = head_of(path)
    except (OSError, InputError):
        head = ""
    by_content = [kind for kind, pattern in BEGINNINGS.items() if re.search(pattern, head)]
    by_suffix = [kind for kind, suffixes in SUFFIXES.items() if path.suffix.lower() in suffixes.split()]
    if "LS-DYNA" in by_content:  # which has *NODE too
        return "LS-DYNA"
    return next(iter(by_content + by_suffix), None)
