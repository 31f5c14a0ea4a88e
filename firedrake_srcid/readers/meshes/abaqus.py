"""Abaqus input files.

meshio's reader knows no heat-transfer elements or surfaces, and gives element sets to the wrong
block when only some blocks name one, so this format is read here.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np

from ... import limits
from ...errors import InputError, located
from ..text import decode
from .splitting import SHAPES

SOLIDS = {
    4: "tetra",
    10: "tetra",
    5: "pyramid",
    6: "wedge",
    15: "wedge",
    8: "hexahedron",
    20: "hexahedron",
    27: "hexahedron",
}
SHEETS = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
# The corners of the faces S1, S2, ... of each shape.
FACES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "wedge": [(0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)],
    "hexahedron": [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)],
}


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
    for line in map(str.strip, decode(path.read_bytes(), None, []).splitlines()):
        if line.upper().startswith("*INCLUDE") and depth < 5:
            included = path.parent / line.partition("=")[2].strip(' "')
            with located(included):
                limits.require_file(included, limits.MESH_BYTES)
            yield from _lines(included, depth + 1)
        elif line and not line.startswith("**"):
            yield line


def _cards(path: Path) -> list[tuple[str, dict[str, str], list[list[str]]]]:
    """Each keyword with its options and its rows of fields."""
    cards: list[tuple[str, dict[str, str], list[list[str]]]] = []
    for line in _lines(path):
        fields = [field.strip() for field in line.split(",") if field.strip()]
        if line.startswith("*"):
            options = {k.strip().upper(): v.strip(' "') for k, _, v in (f.partition("=") for f in fields[1:])}
            cards.append((fields[0][1:].upper(), options, []))
        elif cards:
            cards[-1][2].append(fields)
    return cards


def _shape(element: str) -> tuple[str, int]:
    """The shape and node count that an element's name states, as in DC3D10 or CPS4R."""
    if line := re.match(r"(?:T[23]D|DC1D)(\d)", element):
        return "line", int(line[1])
    if beam := re.match(r"B[23]([123])", element):
        return "line", 3 if beam[1] == "2" else 2
    solid = re.match(r"D?CC?3D(\d+)", element)
    sheet = re.match(r"(?:DCC?2D|DCC?AX|CP[SE]|CAX|DS|STRI|S|[MR]3D)(\d)", element)
    if solid and int(solid[1]) in SOLIDS:
        return SOLIDS[int(solid[1])], int(solid[1])
    if sheet and int(sheet[1]) in SHEETS:
        return SHEETS[int(sheet[1])], int(sheet[1])
    raise InputError(f"elements of the type {element} are not supported.")


def _members(rows: list[list[str]], generated: bool, sets: dict[str, list[int]]) -> list[int]:
    if generated:
        return [n for row in rows for n in range(int(row[0]), int(row[1]) + 1, int(row[2]) if row[2:] else 1)]
    by_name = {name.upper(): members for name, members in sets.items()}
    fields = [field.strip('"').rpartition(".")[2] for row in rows for field in row]
    return [n for field in fields for n in ([int(field)] if field.isdigit() else by_name[field.upper()])]


def read_abaqus(path: Path) -> meshio.Mesh:
    cards = _cards(path)
    instances = [rows for keyword, _, rows in cards if keyword == "INSTANCE"]
    if len(instances) > 1 or any(float(field) for rows in instances for row in rows for field in row):
        raise InputError("the assembly has several or moved instances. Write it without parts and assemblies.")
    nodes: dict[int, list[float]] = {}
    elements: dict[int, tuple[str, list[int]]] = {}
    node_sets: dict[str, list[int]] = defaultdict(list)
    element_sets: dict[str, list[int]] = defaultdict(list)
    for keyword, options, rows in cards:
        if keyword == "NODE":
            added = {int(row[0]): [*map(float, row[1:4]), 0.0, 0.0][:3] for row in rows}
            if added.keys() & nodes.keys():
                raise InputError("node numbers repeat. Write the model without parts and assemblies.")
            nodes |= added
            node_sets[options.get("NSET", "")] += added
        elif keyword == "ELEMENT":
            shape, count = _shape(options["TYPE"].upper())
            table = np.array([field for row in rows for field in row], int).reshape(-1, count + 1)
            corners = table[:, [1, -1]] if shape == "line" else table[:, 1 : 1 + SHAPES[shape][1]]
            elements |= {number: (shape, row) for number, row in zip(table[:, 0].tolist(), corners.tolist())}
            element_sets[options.get("ELSET", "")] += table[:, 0].tolist()
        elif keyword in ("NSET", "ELSET"):
            sets = node_sets if keyword == "NSET" else element_sets
            sets[options[keyword]] += _members(rows, "GENERATE" in options, sets)
        elif keyword == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            for owner, face in (row for row in rows if len(row) == 2 and re.fullmatch(r"[sS]\d", row[1])):
                for shape, vertices in map(elements.__getitem__, _members([[owner]], False, element_sets)):
                    facet = [vertices[corner] for corner in FACES[shape][int(face[1]) - 1]]
                    element_sets[options["NAME"]].append(-len(elements))
                    elements[-len(elements)] = (("line", "triangle", "quad")[len(facet) - 2], facet)
    index = {number: position for position, number in enumerate(nodes)}
    blocks: dict[str, list[int]] = defaultdict(list)
    for number, (shape, _) in elements.items():
        blocks[shape].append(number)
    return meshio.Mesh(
        np.array(list(nodes.values())),
        [(shape, np.array([[index[n] for n in elements[e][1]] for e in block])) for shape, block in blocks.items()],
        point_sets={name: np.array([index[n] for n in members], int) for name, members in node_sets.items() if name},
        cell_sets={
            name: [np.flatnonzero(np.isin(block, members)) for block in blocks.values()]
            for name, members in element_sets.items()
            if name and not name.startswith("_")  # internal sets only serve to define surfaces
        },
    )
