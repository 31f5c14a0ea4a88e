"""Reads the nodes and elements of Nastran's bulk data.

Gmsh's and meshio's readers ignore coordinate systems, included files and unknown cards.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ....common.errors import InputError
from .frames import from_cylindrical, from_spherical, unit
from .included import lines_of
from .raw import SHAPES, MeshOptions, Numbering, RawMesh

ELEMENTS = {
    "CTETRA": "tetra", "CPYRAM": "pyramid", "CPYRA": "pyramid", "CPENTA": "wedge", "CHEXA": "hexahedron",
    **dict.fromkeys(("CTRIA3", "CTRIA6", "CTRIAR", "CTRAX3", "CTRAX6", "CPLSTN3", "CPLSTS3"), "triangle"),
    **dict.fromkeys(("CQUAD4", "CQUAD8", "CQUADR", "CQUAD", "CQUADX4", "CQUADX8", "CPLSTN4", "CPLSTS4"), "quad"),
    **dict.fromkeys(("CROD", "CBAR", "CBEAM", "CTUBE"), "line"),
}  # fmt: skip
SECOND_ORDER = ("CTRIA6", "CTRAX6", "CQUAD8", "CQUADX8", "CQUAD")
LINKS = re.compile(
    r"RB\w+|RROD|RSPLINE|MPC|CELAS\d|CDAMP\d|CMASS\d|CONM\d|CONROD|CBUSH\w*|CGAP|CWELD|CFAST|BGSET|BCONECT"
)
CONDITIONS = re.compile(r"CHBDY[EGP]?|CONV\w*|CORD2[RCS]|CAERO\d|CREEP|CEND")  # these begin with C, but are no cells
UNSUPPORTED = re.compile(r"C\w+|GRIDB|EGRID|GRIDG|BEGIN\w*|SEBULK|=.*")
INCLUDE = re.compile(r"INCLUDE\s+['\"]?([^'\"]+)", re.I)
Card = list[str]


def read_nastran(path: Path, _: MeshOptions) -> RawMesh:
    cards: dict[str, list[Card]] = defaultdict(list)
    for name, *fields in _cards(path):
        cards[name].append(fields + [""] * 12)  # blank fields at the end may be left out
    for name in cards:
        if UNSUPPORTED.fullmatch(name) and not (
            name in ELEMENTS or LINKS.fullmatch(name) or CONDITIONS.fullmatch(name)
        ):
            raise InputError(f"the card {name} bears on the geometry, and is not supported.")
    raw = RawMesh(_points(cards))
    nodes = Numbering(np.array([card[0] for card in cards["GRID"]], int), "GRID")
    for name, shape in ELEMENTS.items():
        if own := cards.get(name):
            count = SHAPES[shape][1]
            curved = name in SECOND_ORDER or (SHAPES[shape][0] == 3 and any(card[2 + count] for card in own))
            block = raw.add_block(shape, nodes.find(np.array([card[2 : 2 + count] for card in own], int)), curved)
            raw.add_tagged(block, np.array([card[1] or card[0] for card in own], int), {})
            raw.axisymmetric |= "AX" in name or "ADX" in name
    if links := Counter({name: len(own) for name, own in cards.items() if LINKS.fullmatch(name)}):
        raw.warnings.append(f"The links and lumps {dict(links)} are left out, and neither hold nor pass heat.")
    return raw


def _cards(path: Path) -> Iterator[Card]:
    lines = [line.partition("$")[0].rstrip() for _, line in lines_of(path, INCLUDE)]
    begin = next((index + 1 for index, line in enumerate(lines) if re.match(r"\s*BEGIN +BULK", line, re.I)), 0)
    card: Card = []
    for line in filter(None, lines[begin:]):
        first, *fields = _fields(line)
        if first.upper().startswith("ENDDATA"):
            break
        if first[:1] in ("", "+", "*"):
            card += fields if card else []
            continue
        if card:
            yield card
        card = [first.upper().rstrip("*").replace(" ", ""), *fields]
    if card:
        yield card


def _fields(line: str) -> Card:
    """The first field, and then eight small or four large ones, less the mark of a continuation."""
    if "," in line[:10]:
        first, *fields = (field.strip() for field in line.split(","))
        count = 4 if "*" in first else 8
        if len(fields) == count + 1 and not fields[-1].isdigit():
            fields.pop()
        return [first, *fields, *[""] * (count - len(fields))]
    line = line.expandtabs(8)
    width = 16 if "*" in line[:8] else 8
    return [line[:8].strip(), *(line[start : start + width].strip() for start in range(8, 72, width))]


def _reals(fields: list[str]) -> list[float]:
    """Convert Nastran's real numbers, whose exponent may lack its letter, as in 1.5-3."""
    try:
        return [float(re.sub(r"(?<=[\d.])(?:[dD]|(?=[-+]))", "e", field) or 0) for field in fields]
    except ValueError:
        raise InputError(f"the coordinates {fields} are not all numbers.") from None


def _points(cards: dict[str, list[Card]]) -> np.ndarray:
    systems = {int(card[0]): (kind, card) for kind in "RCS" for card in cards.get(f"CORD2{kind}", ())}

    def in_basic(points: np.ndarray, number: int, depth: int = 0) -> np.ndarray:
        if number == 0:
            return points
        if number not in systems or depth > len(systems):
            raise InputError(f"the coordinate system {number} is not defined by a CORD2 card, or rests on itself.")
        kind, card = systems[number]
        origin, on_z, in_xz = in_basic(np.reshape(_reals(card[2:11]), (3, 3)), int(card[1] or 0), depth + 1)
        z = unit(on_z - origin)
        y = unit(np.cross(z, in_xz - origin))
        if kind != "R":
            spherical = from_spherical(points[:, 0], points[:, 2], 90 - points[:, 1])
            points = from_cylindrical(points) if kind == "C" else spherical
        return origin + points @ np.array([np.cross(y, z), y, z])

    default = cards["GRDSET"][0][1] if "GRDSET" in cards else ""
    points = np.array([_reals(card[2:5]) for card in cards["GRID"]]).reshape(-1, 3)
    numbers = np.array([card[1] or default or 0 for card in cards["GRID"]], int)
    for number in np.unique(numbers).tolist():
        points[numbers == number] = in_basic(points[numbers == number], number)
    return points
