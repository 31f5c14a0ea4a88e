"""Finds a table's header, its units and its first row of data from the kinds of its cells."""

import re
from collections import Counter
from dataclasses import dataclass, field

from ....common.errors import InputError, folded
from .cells import TIME_NAME, UNIT, VALUES, Kind, kind_of, unit_in_name
from .records import COMMENT, DELIMITERS, Records, Row, sample_of, split_line

SEARCHED_LINES = 2000  # the longest preamble
ENCLOSED = re.compile(r'\s*(?:\(((?:"[^"]*"|[^()"])*)\)|\[((?:"[^"]*"|[^\[\]"])*)\])\s*')


@dataclass
class Layout:
    """Where the header and the data of a text table are, and the name, unit and kind of each column."""

    kinds: list[Kind]  # what each column usually holds
    start: int = 0  # the first row of data
    header: int | None = None
    names: list[str] = field(default_factory=list)
    units: list[str | None] = field(default_factory=list)

    @property
    def value_columns(self) -> list[int]:
        return [column for column, kind in enumerate(self.kinds) if kind in VALUES]

    def cell_kinds(self, row: Row) -> list[Kind]:
        return [kind_of(row[column]) if column < len(row) else Kind.GAP for column in self.value_columns]

    def is_data(self, row: Row) -> bool:
        """Whether the first value column holds its kind, or is a gap while another one does."""
        if not row or is_comment(row):
            return False
        found = self.cell_kinds(row)
        usual = [self.kinds[column] for column in self.value_columns]
        if found[0] is Kind.GAP:
            labelled = kind_of(row[0]) is Kind.TEXT and self.kinds[0] is Kind.GAP
            return not labelled and Kind.TEXT not in found and any(a is b for a, b in zip(found, usual))
        return found[0] is usual[0] and not (self.kinds[0] is Kind.GAP and kind_of(row[0]) is Kind.TEXT)

    def is_heading(self, row: Row) -> bool:
        """Whether a row has words above most of the value columns."""
        return not is_comment(row) and self.cell_kinds(row).count(Kind.TEXT) > len(self.value_columns) / 2


def is_comment(row: Row) -> bool:
    return bool(COMMENT.match(row[0])) and not (len(row[0].strip()) > 1 and kind_of(row[0]) is Kind.GAP)


def usual_kinds(rows: list[Row]) -> list[Kind]:
    """Each column's kind, by a vote of the rows that hold values."""
    kinds = [[kind_of(cell) for cell in row] for row in rows if row and not is_comment(row)]
    with_values = [row for row in kinds if any(kind in VALUES for kind in row)]
    if not with_values:
        raise InputError("found no rows of numbers.")
    # Lines of a preamble begin with a label; they vote only if the data do too.
    unlabelled = [row for row in with_values if row[0] is not Kind.TEXT]
    voters = unlabelled if len(unlabelled) >= min(len(with_values) / 5, 5) else with_values
    usual = []
    for column in range(max(map(len, voters))):
        votes = Counter(row[column] for row in voters if column < len(row) and row[column] is not Kind.GAP)
        best = max(VALUES, key=lambda kind: votes[kind])
        usual.append(best if votes[best] > votes[Kind.TEXT] / 4 else Kind.TEXT if votes else Kind.GAP)
    if not any(kind in VALUES for kind in usual):
        raise InputError("found no column of numbers.")
    return usual


def find_layout(records: Records, header_line: int | None, notes: list[str]) -> Layout:
    if header_line is not None and header_line > len(records):
        raise InputError(f"`header_line` is {header_line}, but the file has {len(records)} lines.")
    first = header_line or 0
    sample = [records[first + index] for index in sample_of(len(records) - first)]
    layout = Layout(usual_kinds(sample))
    rows = [records[index] for index in range(min(len(records), first + SEARCHED_LINES))]
    layout.start = _first_data_row(rows, layout, first)
    if layout.start > first:  # the preamble should not have voted
        body = [records[layout.start + index] for index in sample_of(len(records) - layout.start)]
        layout.kinds = usual_kinds([row for row in body if layout.is_data(row)])
    above = {index: _as_names(records, index, layout) for index in range(layout.start) if any(rows[index])}
    if header_line is None:
        _take_lone_time_name(above, layout)
        layout.header = _header_row(above, layout)
        if above and layout.header is None:
            notes.append(
                f"The columns are numbered, since line {max(above) + 1} and those above it do not name most of them. "
                "`header_line` names the header."
            )
    elif header_line:
        layout.header = header_line - 1
    _name_columns(layout, above, records)
    return layout


def _first_data_row(rows: list[Row], layout: Layout, first: int) -> int:
    data = [index for index in range(first, len(rows)) if layout.is_data(rows[index])]
    if not data:
        raise InputError("found no rows of numbers.")
    headings = [index for index in range(data[0], data[-1]) if layout.is_heading(rows[index])]
    if first or not headings:
        return data[0]
    # A few lines of a preamble can look like data, unless a heading just like the later one is above them.
    earlier = {tuple(row) for row in rows[: data[0]] if layout.is_heading(row)}
    for heading in reversed(headings):
        before = [index for index in data if index < heading]
        complete = sum(Kind.GAP not in layout.cell_kinds(rows[index]) for index in before)
        if len(before) < 50 and complete <= (0 if earlier else 2) and tuple(rows[heading]) not in earlier:
            return data[len(before)]
    return data[0]


def _as_names(records: Records, index: int, layout: Layout) -> Row:
    """A row above the data, read as if it named the columns."""
    row = records[index]
    line = records.lines[index]
    if is_comment(row):
        row[0] = COMMENT.sub("", row[0], count=1) or row[0]
        line = COMMENT.sub("", line, count=1)
    if enclosed := ENCLOSED.fullmatch(line):
        line = enclosed[1] or enclosed[2] or ""
        row = split_line(line, records.delimiter)
    if records.delimiter == " ":
        row = _names_between_spaces(line, layout)
    widths = range(layout.value_columns[-1] + 1, len(layout.kinds) + 1)
    if len(row) == 1 or (records.delimiter == " " and len(row) not in widths):
        others = [split_line(line, delimiter) for delimiter in DELIMITERS[:-1]]
        if is_comment(records[index]) or TIME_NAME.match(line):  # any title could have the right number of words
            others.append(_names_between_spaces(line, layout))
        row = next((other for other in others if len(other) in widths), row)
    # A spreadsheet's guard against formulas is no part of a name.
    return [re.sub(r"^'(?=[-=+@])", "", " ".join(cell.split())) for cell in row] or [""]


def _names_between_spaces(line: str, layout: Layout) -> Row:
    words = [word.strip('"') for word in re.findall(r'"[^"]*"|(?:\([^)]*\)|\S)+', line)]
    with_units = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?\S*", line)
    for names in (words, with_units, re.split(r"\s{2,}|\t", line.strip())):
        if len(names) == len(layout.kinds):
            return [name.rstrip(",;") for name in names]
    row = with_units if '"' not in line else words
    if len(row) == len(layout.kinds) - 1 and layout.kinds[:2] == [Kind.DATE, Kind.CLOCK]:
        return [row[0], "", *row[1:]]  # one name stands over a date and its clock time
    return row


def _take_lone_time_name(above: dict[int, Row], layout: Layout) -> None:
    """A last line that says only "Time" names the first column, and the line before it the others."""
    if len(above) > 1:
        before, last = sorted(above)[-2:]
        if len(above[last]) == 1 and above[last][0].lower() == "time" and len(above[before]) == len(layout.kinds):
            above[before][0] = above.pop(last)[0]


def _is_units(row: Row, layout: Layout) -> bool:
    cells = [row[column] for column in layout.value_columns if column < len(row) and row[column]]
    return sum(bool(UNIT.fullmatch(cell)) for cell in cells) > len(cells) / 3


def _header_row(above: dict[int, Row], layout: Layout) -> int | None:
    """Among the last rows above the data, the nearest that names most columns with different words."""
    columns = layout.value_columns

    def merit(index: int) -> tuple[float, int]:
        row = above[index]
        names = {row[column] for column in columns if column < len(row) and row[column]}
        numbered = index == max(above) and TIME_NAME.search(row[0])  # channels may have numbers for names
        wordy = (Kind.TEXT, Kind.NUMBER) if numbered else (Kind.TEXT,)
        worth = sum(0.2 if UNIT.fullmatch(n) or kind_of(n) not in wordy else 1.0 for n in names)
        overhang = sum(map(bool, row[len(layout.kinds) :]))
        return (worth - 0.01 * overhang) * (0.5 if _is_units(row, layout) else 1), index

    def fills(row: Row) -> bool:
        return sum(column < len(row) and bool(row[column]) for column in columns) > len(columns) / 2 or (
            len(columns) == 2 and len(row) > columns[1] and bool(row[columns[1]])
        )

    candidates: list[int] = []
    for index in sorted(above, reverse=True)[:30]:
        if fills(above[index]):
            candidates.append(index)
        elif candidates and len(above[index]) < 2:
            break
    return max(candidates[:4], key=merit) if candidates else None


def _name_columns(layout: Layout, above: dict[int, Row], records: Records) -> None:
    header = above.get(layout.header, []) if layout.header is not None else []
    if header and records.delimiter == " " and len(header) != len(layout.kinds) and Kind.TEXT not in layout.kinds:
        raise InputError(
            f"line {(layout.header or 0) + 1} has {len(header)} names for {len(layout.kinds)} columns. Put names that "
            "hold spaces in quotes, or set `header_line` (0 if there is no header)."
        )
    if header and records.delimiter == "," and layout.value_columns[-1] >= len(header):
        raise InputError(
            f"the rows have more numbers than line {(layout.header or 0) + 1} has names. If commas mark decimals "
            "as well as columns, save the file with semicolons; otherwise set `header_line`."
        )
    below = [row for index, row in above.items() if header and index > (layout.header or 0)]
    units = next((row for row in below if _is_units(row, layout)), [])
    layout.kinds += [Kind.GAP] * (len(header) - len(layout.kinds))
    names = [(header[n] if n < len(header) else "") or f"column {n + 1}" for n in range(len(layout.kinds))]
    layout.names = distinct_names(names)
    for column, name in enumerate(names):
        stated = units[column].strip("()[] ") if column < len(units) else ""
        layout.units.append(stated or unit_in_name(name))


def distinct_names(names: list[str]) -> list[str]:
    repeats = Counter(names)
    seen = Counter[str]()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if repeats[name] == 1 else f"{name} ({seen[name]})")
    return distinct


def same_heading(row: Row, other: Row) -> bool:
    return [folded(cell) for cell in row if cell.strip()] == [folded(cell) for cell in other if cell.strip()]
