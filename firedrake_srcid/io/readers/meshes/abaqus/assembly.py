"""Assembles the instances of an Abaqus input file (a deck) into one mesh, with their sets and surfaces."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .....common.errors import InputError
from ..raw import MeshOptions, RawMesh
from .cards import FACES, Card, read_cards
from .piece import NO_BLOCK, Piece, reading

GENERATORS = (
    "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "IMPERFECTION", "SYMMETRICMODELGENERATION",
    "SUBSTRUCTUREPROPERTY", "PARAMETERSHAPEVARIATION",
)  # fmt: skip
# These change which parts pass heat to which, or which are there at all.
NOT_APPLIED = (
    "CONTACTPAIR", "CONTACT", "GAPCONDUCTANCE", "GAPRADIATION", "EQUATION", "MPC", "EMBEDDEDELEMENT", "MODELCHANGE",
    "SHELLTOSOLIDCOUPLING", "CYCLICSYMMETRYMODEL",
)  # fmt: skip
FACE_SHAPES = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}
Key = tuple[str, str, str]  # the keyword, the instance and the name, in capitals as Abaqus compares them


@dataclass
class Named:
    """A node set, an element set or a surface of a deck."""

    name: str  # as it was first written
    instance: str
    members: list[np.ndarray] = field(default_factory=list)  # nodes or elements
    faces: list[tuple[np.ndarray, str]] = field(default_factory=list)  # of a surface: elements and their face's label

    @property
    def items(self) -> np.ndarray:
        return np.unique(np.concatenate([np.empty(0, int), *self.members]))


def read_abaqus(path: Path, _: MeshOptions) -> RawMesh:
    cards = read_cards(path)
    for card in cards:
        if card.keyword in GENERATORS:
            raise InputError(
                f"*{card.keyword} on line {card.line} makes or moves a part of the mesh, and is not supported. "
                "Import the deck into a preprocessor, and write it out with all its nodes and elements."
            )
    raw = Assembly(cards).labelled()
    if ignored := [f"*{keyword}" for keyword in NOT_APPLIED if any(card.keyword == keyword for card in cards)]:
        raw.warnings.append(
            f"{', '.join(ignored)} is not applied: all elements are present, and heat passes freely where parts "
            "share vertices, and nowhere else."
        )
    return raw


def _by_owner(cards: list[Card], notes: list[str]) -> dict[str, list[Card]]:
    """Group the cards by instance, each beginning with its own and its part's. The key "" has all the others."""
    parts: dict[str, list[Card]] = {}
    owners: dict[str, list[Card]] = {"": []}
    current = owners[""]
    used = set()
    for card in cards:
        with reading(card):
            if card.keyword == "PART":
                current = parts[card.option("NAME").upper()] = [card]
            elif card.keyword == "INSTANCE":
                used.add(part := card.option("PART").upper())
                if part not in parts:
                    raise InputError(f"there is no part {card.option('PART')!r}.")
                current = owners[card.option("NAME")] = [card, *parts[part]]
            elif card.keyword in ("ENDPART", "ENDINSTANCE"):
                current = owners[""]
            else:
                current.append(card)
    spare = {own[0].option("NAME"): own for name, own in parts.items() if name not in used}
    if spare and used:
        notes.append(f"The parts {list(spare)} have no instance, and are left out.")
    outside = owners.pop("")
    return (owners if used else spare) | {"": outside}


class Assembly:
    """All instances of a deck, whose nodes and elements are gathered in the mesh `raw`."""

    def __init__(self, cards: list[Card]) -> None:
        self.raw = RawMesh(np.empty((0, 3)))
        left_out = Counter[str]()
        owners = _by_owner(cards, self.raw.notes)
        self.pieces: dict[str, Piece] = {}
        self.named: dict[Key, Named] = {}
        self.of_sections: set[Key] = set()
        self.of_surfaces: set[Key] = set()
        self.ties: list[list[Key]] = []
        for instance, own in owners.items():
            piece = Piece(own, self.raw, left_out, sum(len(other.places) for other in self.pieces.values()))
            if instance:
                with reading(own[0]):
                    piece.move(own[0].rows)
            self.raw.points = np.concatenate([self.raw.points, piece.points])
            self.pieces[instance.upper()] = piece
        self.instances = [name for name in owners if name]
        self.places = np.concatenate([piece.places for piece in self.pieces.values()])
        for instance, own in owners.items():
            self._read_sets(instance, own)
        if left_out:
            self.raw.warnings.append(f"The elements {dict(left_out)} have no volume, and neither hold nor pass heat.")

    def _entry(self, keyword: str, instance: str, name: str) -> Named:
        return self.named.setdefault((keyword, instance.upper(), name.upper()), Named(name, instance))

    def _key(self, keyword: str, instance: str, text: str) -> Key:
        """The key that a name refers to within an instance. Outside, a name may begin with that of an instance."""
        name = text.replace('"', "").upper()
        keys = [(keyword, instance.upper(), name)]
        keys += [(keyword, other, name.partition(f"{other}.")[2]) for other in self.pieces if f"{other}." in name]
        keys += [(keyword, other, name) for other in self.pieces if len(self.instances) == 1]
        for key in keys:
            if key in self.named:
                return key
        raise InputError(f"there is no {keyword} {text!r}.")

    def _members(self, keyword: str, instance: str, fields: list[str], generate: bool = False) -> np.ndarray:
        piece = self.pieces[instance.upper()]
        if not instance and len(self.instances) == 1 and not len(piece.places if keyword == "ELSET" else piece.points):
            piece = self.pieces[self.instances[0].upper()]
        numbering, first = (
            (piece.nodes, piece.first_node) if keyword == "NSET" else (piece.elements, piece.first_element)
        )
        if generate:
            return first + numbering.between(int(fields[0]), int(fields[1]), int(fields[2]) if fields[2:] else 1)
        found = [first + numbering.existing(np.array([text for text in fields if text.isdigit()], int))]
        for text in (text for text in fields if text and not text.isdigit()):
            owner, _, number = text.replace('"', "").rpartition(".")
            if number.isdigit() and owner.upper() in self.pieces:
                found.append(self._members(keyword, owner, [number]))
            else:
                found.append(self.named[self._key(keyword, instance, text)].items)
        return np.concatenate(found)

    def _read_sets(self, instance: str, cards: list[Card]) -> None:
        for card, items in self.pieces[instance.upper()].defined:
            keyword = "NSET" if card.keyword == "NODE" else "ELSET"
            if card.options.get(keyword):
                self._entry(keyword, instance, card.options[keyword]).members.append(items)
        for card in sorted(cards, key=lambda card: (card.keyword == "TIE", card.keyword not in ("NSET", "ELSET"))):
            with reading(card):
                if card.keyword in ("NSET", "ELSET"):
                    self._read_set(instance, card)
                elif card.keyword == "SURFACE":
                    self._read_surface(instance, card)
                elif card.keyword.endswith("SECTION") and "ELSET" in card.options:
                    self.of_sections.add(("ELSET", instance.upper(), card.options["ELSET"].upper()))
                elif card.keyword == "TIE":
                    self.ties += [[self._key("SURFACE", instance, name) for name in row[:2]] for row in card.rows]

    def _read_set(self, instance: str, card: Card) -> None:
        owner = card.options.get("INSTANCE", instance)
        if owner.upper() not in self.pieces:
            raise InputError(f"there is no instance {owner!r}.")
        if card.keyword == "NSET" and "ELSET" in card.options:
            blocks = self._by_block(self._members("ELSET", owner, [card.options["ELSET"]]))
            members = [self.raw.blocks[block].corners[rows].ravel() for block, rows in blocks.items()]
        elif "GENERATE" in card.options:
            members = [self._members(card.keyword, owner, row, generate=True) for row in card.rows]
        else:
            members = [self._members(card.keyword, owner, [field for row in card.rows for field in row])]
        self._entry(card.keyword, instance, card.option(card.keyword)).members += members

    def _read_surface(self, instance: str, card: Card) -> None:
        kind = card.options.get("TYPE", "ELEMENT").upper()
        name = card.option("NAME")
        entry = self._entry("SURFACE", instance, name)
        combine = card.options.get("COMBINE", "").upper()
        if combine == "UNION":
            for other in (self.named[self._key("SURFACE", instance, text)] for row in card.rows for text in row):
                entry.members += other.members
                entry.faces += other.faces
        elif combine or "CROP" in card.options or kind not in ("ELEMENT", "NODE"):
            self.raw.notes.append(f"The surface {name!r} is not a list of faces or nodes, and is not read.")
        elif kind == "NODE":
            entry.members.append(self._members("NSET", instance, [row[0] for row in card.rows]))
        else:
            by_label: dict[str, list[str]] = {}
            for owner, *label in card.rows:
                by_label.setdefault("".join(label[:1]).upper(), []).append(owner)
                self.of_surfaces.add(("ELSET", instance.upper(), owner.replace('"', "").upper()))
            entry.faces += [(self._members("ELSET", instance, owners), label) for label, owners in by_label.items()]

    def _by_block(self, elements: np.ndarray) -> dict[int, np.ndarray]:
        blocks, rows = self.places[elements].T
        return {block: rows[blocks == block] for block in np.unique(blocks).tolist() if block != NO_BLOCK}

    def _shown(self, key: Key) -> str:
        """A set's name as the user sees it, with its instance's name in front only where that is needed."""
        entry = self.named[key]
        clashes = len(self.instances) > 1 or (key[0], "", key[2]) in self.named
        return f"{entry.instance}.{entry.name}" if entry.instance and clashes else entry.name

    def _is_scaffolding(self, key: Key) -> bool:
        """Whether a preprocessor made the set only to define a surface, or as the twin of a section's."""
        of_section = ("ELSET", *key[1:]) in self.of_sections
        serves = key in self.of_surfaces and not of_section if key[0] == "ELSET" else key[0] == "NSET" and of_section
        return key[2].startswith("_") and serves

    def labelled(self) -> RawMesh:
        raw = self.raw
        dimension = max((block.dimension for block in raw.blocks), default=0)
        bare = Counter((key[0], key[2]) for key in self.named)
        for key, entry in self.named.items():
            if self._is_scaffolding(key):
                continue
            name = self._shown(key)
            if key[0] == "ELSET":
                for block, rows in self._by_block(entry.items).items():
                    raw.add_to_set(name, block, rows)
            elif entry.members:
                raw.point_sets[name] = entry.items
            for elements, label in entry.faces:
                self._add_faces(name, elements, label, dimension)
            others = [f"{entry.instance}.{entry.name}", *[entry.name] * (bare[key[0], key[2]] == 1)]
            raw.aliases |= {(d, other): name for other in others if entry.instance for d in (dimension, dimension - 1)}
        for instance in self.instances if len(self.instances) > 1 else ():
            piece = self.pieces[instance.upper()]
            if not any(kind == dimension and name.startswith(f"{instance}.") for kind, name in raw.cell_sets):
                for block, rows in self._by_block(piece.first_element + np.arange(len(piece.places))).items():
                    raw.add_to_set(instance, block, rows)
        raw.ties = [(self._shown(first), self._shown(second)) for first, second in self.ties]
        return raw

    def _add_faces(self, name: str, elements: np.ndarray, label: str, dimension: int) -> None:
        for index, rows in self._by_block(elements).items():
            block = self.raw.blocks[index]
            numbered = re.fullmatch(r"[SE](\d)", label)
            if block.dimension < dimension:  # either side of a shell
                self.raw.add_to_set(name, index, rows)
            elif not label:
                free = self.raw.free_faces.setdefault(name, {})
                free[index] = np.union1d(free.get(index, rows), rows)
            elif numbered and 1 <= int(numbered[1]) <= len(FACES[block.shape]):
                corners = block.corners[rows][:, FACES[block.shape][int(numbered[1]) - 1]]
                self.raw.add_to_set(name, self.raw.add_block(FACE_SHAPES[corners.shape[1]], corners))
            else:
                note = f"The faces {label} in the surface {name!r} are no sides of the body's cells, and are not read."
                self.raw.notes += [note] * (note not in self.raw.notes)
