"""A worker script that reads a mesh file with Gmsh, or meshes a CAD file."""

import ctypes
import json
import re
import sys
from collections import Counter
from pathlib import Path

import gmsh
import numpy as np

SHAPES = {
    "Point": "vertex", "Line": "line", "Triangle": "triangle", "Quadrilateral": "quad", "Tetrahedron": "tetra",
    "Pyramid": "pyramid", "Prism": "wedge", "Hexahedron": "hexahedron",
}  # fmt: skip
CUBES = 4000  # this many cubes of the default size fill the body, which gives some 25,000 tetrahedra
LEAST_ACROSS = 10  # cells along the body's diagonal
AROUND_A_CIRCLE = 32  # this many cells around a circle lose 0.6 % of its area
FINEST = 1 / 8  # the smallest size of a cell, as a share of the usual size
NO_NAME = re.compile(r"Open CASCADE STEP translator.*|Shapes|SOLID|COMPOUND|SHELL|FACE|NONE|ASSEMBLY|=>.*|\d*")

Entity = tuple[int, int]
Marks = list[tuple[str, str]]
Groups = dict[Entity, list[tuple[int | None, str]]]  # for each entity, the numbers and names of its groups


class Refusal(Exception):
    pass


def text_of(function: str, dimension: int, tag: int) -> str:
    """Get a name through Gmsh's C interface, since its Python wrappers take every name for UTF-8."""
    name = ctypes.c_char_p()
    status = ctypes.c_int()
    getattr(gmsh.lib, function)(dimension, tag, ctypes.byref(name), ctypes.byref(status))
    try:
        return (name.value or b"").decode()
    except UnicodeError:
        return (name.value or b"").decode("cp1252", errors="replace")


def mesh_groups(by_cell: bool) -> Groups:
    """The physical groups of each entity. `by_cell` means that entities were made from the cells' physical numbers."""
    groups: Groups = {}
    for dimension, tag in gmsh.model.getEntities():
        numbers = [tag] if by_cell else gmsh.model.getPhysicalGroupsForEntity(dimension, tag)
        numbers = [abs(int(number)) for number in numbers if number]
        groups[dimension, tag] = [(n, text_of("gmshModelGetPhysicalName", dimension, n) or str(n)) for n in numbers]
    return groups


def marked_names(face: Entity, marks: Marks) -> tuple[str, str]:
    """The names of a face and of its solid, which the face's colour encodes."""
    *colour, opacity = gmsh.model.getColor(*face)
    count = int.from_bytes(bytes(colour), "big")
    return marks[count - 1] if opacity and 0 < count <= len(marks) else ("", "")


def own_name(solid: Entity, marks: Marks) -> str:
    """A solid's name: that of its part if it is the only solid there, or else its own or that of the assembly above."""
    *above, part = (step.strip() for step in text_of("gmshModelGetEntityName", *solid).split("/"))
    own = [marked_names(face, marks)[1] for face in gmsh.model.getBoundary([solid], oriented=False)]
    return next((name for name in [part, *own, *reversed(above)] if not NO_NAME.fullmatch(name)), "")


def solid_names(solids: list[Entity], marks: Marks) -> list[list[str]]:
    """For each solid, its own name and then any that it shares with others."""
    stated = [own_name(solid, marks) for solid in solids]
    counts = Counter(stated)
    seen = Counter[str]()
    names = []
    for name in stated:
        seen[name] += 1
        numbered = f"{name or 'solid'} {seen[name]}"
        names.append([name] if name and counts[name] == 1 else [numbered, name] if name else [numbered])
    return names


def joined_solids(found: dict, marks: Marks) -> tuple[Groups, int]:
    """Cut the solids so that those which touch share their faces. Returns the body's dimension too."""
    occ = gmsh.model.occ
    dimension = 3 if gmsh.model.getEntities(3) else 2
    solids = gmsh.model.getEntities(dimension)
    if not solids:
        raise Refusal("this CAD file holds no solid. Export the bodies as solids.")
    names = solid_names(solids, marks)
    volumes = [abs(occ.getMass(*solid)) for solid in solids]
    found["solids"] = [{"name": own[0], "volume": volume} for own, volume in zip(names, volumes)]
    sides = gmsh.model.getEntities(dimension - 1)
    loose = [side for side in sides if not len(gmsh.model.getAdjacencies(*side)[0])]
    found["loose"] = len(loose)
    faces = {side: marked_names(side, marks)[0] for side in sides if side not in loose}
    faces = {side: name for side, name in faces.items() if not NO_NAME.fullmatch(name)}
    occ.remove(loose)
    inputs = [*solids, *faces]
    pieces = occ.fragment(inputs, [])[1] if len(solids) > 1 else [[entity] for entity in inputs]
    occ.synchronize()
    groups: Groups = {}
    for index in np.argsort(volumes).tolist():  # where solids overlap, the smaller is taken to lie in a recess
        for piece in pieces[index]:
            if piece in groups:
                found["overlaps"].append([groups[piece][0][1], names[index][0], occ.getMass(*piece)])
            groups.setdefault(piece, [(None, name) for name in names[index]])
    for name, own in zip(faces.values(), pieces[len(solids) :]):
        groups |= {piece: [(None, name)] for piece in own}
    return groups, dimension


def mesh_cad(found: dict, size: float | None, most_vertices: int, marks: Marks) -> Groups:
    groups, dimension = joined_solids(found, marks)
    volume = sum(solid["volume"] for solid in found["solids"])
    diagonal = np.linalg.norm(np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0))
    found["size"] = size = size or float(f"{min((volume / CUBES) ** (1 / dimension), diagonal / LEAST_ACROSS):.2g}")
    if volume / size**dimension > most_vertices:
        raise Refusal(
            f"a size of {size:g} would give more than the limit of {most_vertices:,} vertices. It is in the file's "
            f"unit, in which the body is {diagonal:.3g} across."
        )
    for option, value in {"Max": size, "Min": FINEST * size, "FromCurvature": AROUND_A_CIRCLE, "FromPoints": 0}.items():
        gmsh.option.setNumber(f"Mesh.MeshSize{option}", value)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)  # or one small hole would refine a whole face
    try:
        gmsh.model.mesh.generate(dimension)
        unmeshed = [e for e in gmsh.model.getEntities(dimension) if not len(gmsh.model.mesh.getElementTypes(*e))]
    except Exception:  # Gmsh raises nothing more specific
        unmeshed = [entity for entity in groups if entity[0] == dimension]
    if unmeshed:
        names = sorted({groups[entity][0][1] for entity in unmeshed})
        raise Refusal(f"Gmsh could not mesh {names} at a size of {size:g}. Try a smaller `size`, or mend the solids.")
    return groups


def collect(groups: Groups, found: dict) -> dict[str, np.ndarray]:
    numbers, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    arrays = {"numbers": numbers, "points": coordinates.reshape(-1, 3)}
    for entity, own in groups.items():
        for kind, _, nodes in zip(*gmsh.model.mesh.getElements(*entity)):
            name, _, order, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
            if name.split()[0] not in SHAPES:
                raise Refusal(f"cells of the type {name!r} are not supported.")
            arrays[str(len(found["blocks"]))] = nodes.reshape(-1, count)[:, :corners]
            found["blocks"].append({"shape": SHAPES[name.split()[0]], "curved": order > 1, "groups": own})
    return arrays


def main(folder: Path, options: dict) -> dict:
    found: dict = {"blocks": [], "overlaps": []}
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.logger.start()
    gmsh.option.setNumber("Mesh.SwitchElementTags", options.get("by_cell", False))
    gmsh.option.setNumber("Mesh.IgnorePeriodicity", 1)
    if "unit" in options:
        gmsh.option.setString("Geometry.OCCTargetUnit", options["unit"])
        gmsh.model.occ.importShapes(str(folder / options["file"]), highestDimOnly=False)
        gmsh.model.occ.synchronize()
        groups = mesh_cad(found, options["size"], options["most_vertices"], options["marks"])
    else:
        gmsh.merge(str(folder / options["file"]))
        found["complaints"] = [line for line in gmsh.logger.get() if line.startswith(("Warning", "Error"))]
        groups = mesh_groups(options.get("by_cell", False))
    np.savez(folder / "found.npz", allow_pickle=False, **collect(groups, found))
    return found


if __name__ == "__main__":
    try:
        outcome = main(Path(sys.argv[1]), json.loads(Path(sys.argv[1], "options.json").read_text()))
    except Refusal as refusal:
        outcome = {"refusal": str(refusal)}
    Path(sys.argv[1], "found.json").write_text(json.dumps(outcome))
