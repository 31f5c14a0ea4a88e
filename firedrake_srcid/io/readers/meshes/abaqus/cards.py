"""Splits an Abaqus input file into cards, and tells the shapes of elements from the names of their types."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from .....common.errors import InputError
from ..included import lines_of

INPUT = re.compile(r'\s*\*(?:include|node|element|nset|elset|surface)\s*,(?:.*,)?\s*input\s*=\s*"?([^",]+)', re.I)
FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
SHEETS = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
# The corners of the faces S1, S2, ... of each shape.
FACES: dict[str, list[tuple[int, ...]]] = {
    "line": [(0,), (1,)],
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "pyramid": [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
    "wedge": [(0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)],
    "hexahedron": [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)],
}
LINKS = re.compile(r"D|MASS|ROTARYI|HEATCAP|SPRING\w*|DASHPOT\w*|CONN\dD2|D?GAP\w*|DCOUP\dD|JOINTC")  # without volume


@dataclass
class Card:
    """A keyword line with its options, and the data lines that follow it."""

    keyword: str  # in capitals, without spaces
    options: dict[str, str]
    line: int
    lines: list[str] = field(default_factory=list)

    @property
    def rows(self) -> list[list[str]]:
        """The fields of each data line. Blank fields, which mean zero, are kept except at the end of a row."""
        return [[field.strip() for field in line.rstrip(", \t").split(",")] for line in self.lines]

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise InputError(f"this lacks its {name}.")
        return self.options[name]


def read_cards(path: Path) -> list[Card]:
    cards: list[Card] = []
    heading = ""  # a keyword's line, which goes on after a comma
    for number, line in lines_of(path, INPUT):
        line = line.strip()
        if not line or line.startswith("**") or line[:8].upper() == "*INCLUDE":
            continue
        continues = heading.endswith(",") and "=" in line and line[0] != "*"
        if line[0] == "*" or continues:
            heading = heading + line if continues else line
            keyword, *fields = FIELD.findall(heading)
            options = {k.strip().upper(): v.strip(' "') for k, _, v in (field.partition("=") for field in fields)}
            cards[len(cards) - continues :] = [Card(keyword[1:].upper().replace(" ", ""), options, number)]
        elif cards:
            heading = ""
            cards[-1].lines.append(line)
    return cards


def shape_of(element: str) -> tuple[str, int]:
    """The shape and node count that an element's name states, as in DC3D10 or CPS4R."""
    if line := re.match(r"(?:T[23]D|DCC?1D)(\d)", element):
        return "line", int(line[1])
    if beam := re.match(r"(?:B[23]|D?SAX)([123])", element):
        return "line", 3 if beam[1] == "2" else 2
    solid = re.match(r"(?:(?:D?CC?|AC|EC|EMC|Q|F|COH)3D|SC)(\d+)", element)
    sheet = re.match(r"(?:DCC?2D|DCC?AX|AC2D|CP[SE]G?|CG?AX|DS|STRI|S|(?:SFM|M|R)3D)(\d)", element)
    if solid and int(solid[1]) in SOLIDS:
        return SOLIDS[int(solid[1])], int(solid[1])
    if sheet and int(sheet[1]) in SHEETS:
        return SHEETS[int(sheet[1])], int(sheet[1])
    raise InputError(f"elements of the type {element} are not supported.")
