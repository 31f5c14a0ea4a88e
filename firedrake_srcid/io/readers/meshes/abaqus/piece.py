"""Reads the nodes and elements of one Abaqus instance, or those that lie outside all instances."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .....common.errors import InputError, located
from ..frames import from_cylindrical, from_spherical, unit
from ..raw import SHAPES, Numbering, RawMesh
from .cards import LINKS, Card, shape_of

NO_BLOCK = -1  # of an element that is left out


@contextmanager
def reading(card: Card) -> Iterator[None]:
    with located(f"*{card.keyword} on line {card.line}"):
        try:
            yield
        except InputError:
            raise
        except (ValueError, IndexError):
            raise InputError("a row lacks a number, or has text in its place.") from None


def reals(row: list[str], count: int) -> np.ndarray:
    numbers = [float(field.upper().replace("D", "E") or 0) for field in row[:count]]
    return np.array(numbers + [0.0] * (count - len(numbers)))


class Piece:
    """The nodes and elements of one instance, which it adds to `raw`. Their indices count through all pieces."""

    def __init__(self, cards: list[Card], raw: RawMesh, left_out: Counter[str], first_element: int) -> None:
        self.first_node = len(raw.points)
        self.first_element = first_element
        self.defined: list[tuple[Card, np.ndarray]] = []  # the nodes or elements of each card
        self._read_nodes(cards)
        self._read_elements(cards, raw, left_out)

    def _read_nodes(self, cards: list[Card]) -> None:
        origin = np.zeros(3)
        axes = np.eye(3)
        tables = [np.empty((0, 4))]
        count = self.first_node
        for card in cards:
            with reading(card):
                if card.keyword == "SYSTEM":
                    origin, axes = _frame(card.rows)
                elif card.keyword == "NODE":
                    table = _node_table(card)
                    table[:, 1:] = origin + _cartesian(table[:, 1:], card.options.get("SYSTEM", "R").upper()) @ axes
                    self.defined.append((card, count + np.arange(len(table))))
                    tables.append(table)
                    count += len(table)
        table = np.concatenate(tables)
        self.points = table[:, 1:]
        self.nodes = Numbering(table[:, 0], "node")

    def _read_elements(self, cards: list[Card], raw: RawMesh, left_out: Counter[str]) -> None:
        numbers = [np.empty(0, int)]
        places = [np.empty((0, 2), int)]
        count = self.first_element
        for card in (card for card in cards if card.keyword == "ELEMENT" and card.lines):
            with reading(card):
                kind = card.option("TYPE").upper()
                if LINKS.fullmatch(kind):
                    own = np.array([row[0] for row in card.rows], int)
                    block = NO_BLOCK
                    left_out[kind] += len(own)
                else:
                    shape, nodes = shape_of(kind)
                    table = np.array(" ".join(card.lines).replace(",", " ").split(), int).reshape(-1, nodes + 1)
                    corners = table[:, [1, -1]] if shape == "line" else table[:, 1 : 1 + SHAPES[shape][1]]
                    found = self.first_node + self.nodes.find(corners)
                    own = table[:, 0]
                    block = raw.add_block(shape, found, nodes > corners.shape[1])
                    raw.axisymmetric |= "AX" in kind
            self.defined.append((card, count + np.arange(len(own))))
            numbers.append(own)
            places.append(np.column_stack([np.full(len(own), block), np.arange(len(own))]))
            count += len(own)
        self.elements = Numbering(np.concatenate(numbers), "element")
        self.places = np.concatenate(places)  # each element's block, and its row there

    def move(self, rows: list[list[str]]) -> None:
        """Position the instance as its rows say: a translation, then a rotation about a line through two points."""
        from scipy.spatial.transform import Rotation

        for row in rows:
            if len(row) <= 3:
                self.points = self.points + reals(row, 3)
            elif (numbers := reals(row, 7))[6]:
                turn = Rotation.from_rotvec(numbers[6] * unit(numbers[3:6] - numbers[:3]), degrees=True)
                self.points = numbers[:3] + turn.apply(self.points - numbers[:3])


def _node_table(card: Card) -> np.ndarray:
    rows = card.rows
    try:
        return np.array(rows, float).reshape(len(rows), -1)[:, [0, 1, 2, 3]]
    except (ValueError, IndexError):  # the slower way allows blank and missing coordinates
        return np.array([reals([str(int(row[0])), *row[1:]], 4) for row in rows]).reshape(-1, 4)


def _cartesian(points: np.ndarray, system: str) -> np.ndarray:
    if system not in ("R", "C", "S"):
        raise InputError(f"SYSTEM={system} is not supported.")
    return points if system == "R" else from_cylindrical(points) if system == "C" else from_spherical(*points.T)


def _frame(rows: list[list[str]]) -> tuple[np.ndarray, np.ndarray]:
    """A local frame from an origin, a point on the x axis and one in the x–y plane. Later ones may be left out."""
    first = reals(rows[0] if rows else [], 6)
    origin = first[:3]
    if not rows or len(rows[0]) <= 3:
        return origin, np.eye(3)
    x = first[3:] - origin
    z = unit(np.cross(x, reals(rows[1], 3) - origin)) if len(rows) > 1 else np.array([0.0, 0.0, 1.0])
    y = unit(np.cross(z, x))
    return origin, np.array([np.cross(y, z), y, z])
