"""Converts columns of text to numbers, allowing for decimal marks, units in cells, and codes for missing readings."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from ....common.errors import InputError
from .cells import GAP, GROUPING, NUMBER

ALWAYS_MISSING = (-9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
MISSING_IF_FAR = (-999.0, -999.9, -999.99, -99.9, -99.99, -6999.0, -7999.0, -8888.0, -32768.0, 999.0, 999.9,
                  6999.0, 7999.0, 9999.0, 9999.9, 32767.0, 99999.0, 999999.0)  # fmt: skip
LONG_NINES = tuple(10.0**digits - 1 for digits in range(7, 13))
COULD_BE_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


def find_decimal(columns: Iterable[Sequence[str]], delimiter: str, notes: list[str]) -> str:
    """The decimal mark of a table, from a sample of its numeric columns."""
    certain: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    beside_whole = False
    for column in columns:
        numbers = [found[1] for cell in column if (found := NUMBER.fullmatch(cell))]
        for number in numbers:
            marks = re.findall("[.,]", number)
            if COULD_BE_GROUPED.fullmatch(number):
                doubtful.setdefault(marks[0], number)
            elif len(marks) > 1 and len(set(marks)) == 1:
                certain.setdefault(".,".replace(marks[0], ""), number)
            elif marks:
                certain.setdefault(marks[-1], number)
        beside_whole |= any("," in n for n in numbers) and any(re.fullmatch(r"\d{3}", n) for n in numbers)
    if len(certain) == 2 or (not certain and len(doubtful) == 2):
        examples = " and ".join(map(repr, (certain or doubtful).values()))
        raise InputError(f"numbers have both decimal marks, as in {examples}. Set `decimal` to '.' or ','.")
    mark = next(iter(certain or doubtful), ".")
    other = doubtful.get(".,".replace(mark, ""))
    if other and mark == "," or (not certain and mark == "," and (beside_whole or delimiter == ",")):
        raise InputError(
            f"{other or doubtful[',']!r} could hold a decimal mark or a thousands mark. Set `decimal` to '.' or ','."
        )
    if other:
        notes.append(f"Commas group thousands, as in {other!r}.")
    elif mark == ",":
        notes.append("Commas are decimal marks.")
    return mark


class NumberColumn:
    """Converts a column block by block, and remembers what was not a number."""

    def __init__(self, decimal: str) -> None:
        self.decimal = decimal
        self.blocks: list[np.ndarray] = []
        self.words: set[str] = set()
        self.units: set[str] = set()
        self.fault: str | None = None
        grouping = re.escape(".,".replace(decimal, "") + GROUPING)
        self.grouped = re.compile(rf"(?<=\d)[{grouping}](?=\d{{3}}(?!\d))")
        self.well_grouped = re.compile(rf"[-+−]?[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+(?:{re.escape(decimal)}\d*)?")

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        joined = "\n".join(cells)
        try:
            if "_" in joined or (self.decimal == "," and "." in joined):
                raise ValueError
            plain = joined.replace(",", ".").split("\n") if self.decimal == "," else cells
            self.blocks.append(np.array(plain, dtype=float))
        except ValueError:
            self.blocks.append(np.array([self._convert(cell, line) for cell, line in zip(cells, lines)]))

    def _convert(self, cell: str, line: int) -> float:
        cell = cell.strip()
        found = NUMBER.fullmatch(cell)
        if found:
            number = self.grouped.sub("", found[1]) if self.well_grouped.fullmatch(found[1]) else found[1]
            if self.decimal == "." or "." not in number:
                try:
                    value = float(number.replace(self.decimal, ".").replace("−", "-"))
                except ValueError:
                    pass
                else:
                    self.units.update([found[2]] if found[2] else [])
                    return value
        if not GAP.fullmatch(cell) and any(character.isdigit() for character in cell):
            self.fault = self.fault or (
                f"line {line}: {cell[:40]!r} is not a number with the decimal mark {self.decimal!r}. Correct it, "
                "set `decimal`, or list it under `missing`."
            )
        elif cell and len(self.words) < 8:
            self.words.add(cell[:20])
        return np.nan

    def finish(self) -> np.ndarray:
        if len(self.units) > 1:
            self.fault = self.fault or f"its cells have different units, {sorted(self.units)}."
        values = np.concatenate(self.blocks)
        values[~np.isfinite(values)] = np.nan
        return values


def is_code(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    """Which values are one of these codes, also after a logger has stored them in single precision.

    −9999.9 then becomes −9999.900390625, which may since have been printed to fewer digits.
    """
    with np.errstate(over="ignore"):
        rounded = np.array(codes, np.float32)
        inexact = rounded[np.mod(codes, 1) != 0]
        return np.isin(values, [*codes, *rounded.tolist()]) | np.isin(values.astype(np.float32), inexact)


def placeholders(values: np.ndarray) -> np.ndarray:
    """Which values are a logger's code for no reading. Some count only when far from all others."""
    certain = is_code(values, ALWAYS_MISSING) | (np.abs(values) >= 1e30)
    suspect = is_code(values, MISSING_IF_FAR) | is_code(np.abs(values), LONG_NINES)
    others = values[~(certain | suspect | np.isnan(values))]
    if not len(others):
        return certain | suspect
    reach = max(np.ptp(others), 0.25 * np.abs(others).max())
    return certain | suspect & ((values > others.max() + reach) | (values < others.min() - reach))
