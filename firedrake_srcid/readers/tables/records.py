"""From a file's bytes to rows of cells: encoding, delimiter and spreadsheets."""

import codecs
import csv
import datetime
import re
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path

from ... import limits
from ...errors import InputError, match_name
from .cells import VALUES, kind_of

Row = list[str]
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
DELIMITERS = ("\t", ";", "|", ",", " ")  # those that can mean nothing else come first
COMMENT = re.compile(r"\s*\"?(?:[#%!]+|//)\s*")


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Text with plain newlines and no byte-order mark."""
    marked = next((name for mark, name in MARKS if data.startswith(mark)), None)
    if marked is None and data[:2000].count(0) > len(data[:2000]) / 4:
        marked = "utf-16-le" if data[1:2000:2].count(0) > data[:2000:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or marked or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}.") from None
    except UnicodeError as error:
        if encoding or marked:
            raise InputError(f"the file is not valid {encoding or marked}: {error}.") from None
        # Digits read alike in every code page, so a wrong guess can only garble a name.
        text = data.decode("cp1252", errors="replace")
        notes.append("The file is not UTF-8 and was read as Windows-1252.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("this is not a text file. Save the table as CSV or .xlsx.")
    return text


def split_line(line: str, delimiter: str) -> Row:
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def sample_of(count: int, most: int = 600) -> list[int]:
    """Indices of the first lines, and of others spread over the rest."""
    return [*range(min(count, most)), *range(most, count, max(1, count // most))]


def find_delimiter(lines: list[str]) -> str:
    """The delimiter that leaves most of the text in cells that are numbers or times."""
    sample = [lines[i][:5000] for i in sample_of(len(lines), 200) if not COMMENT.match(lines[i])]
    scores = {}
    for delimiter in DELIMITERS:
        rows = [row for line in sample if len(row := split_line(line, delimiter)) > 1]
        scores[delimiter] = sum(len(c.strip()) for row in rows for c in row if kind_of(c) in VALUES)
    whole = sum(len(line.strip()) for line in sample if kind_of(line) in VALUES)
    best = max(scores.values())
    titled_with_comma = any("," in line and kind_of(line) not in VALUES for line in sample)
    headerless = bool(sample) and kind_of(sample[0]) in VALUES
    if whole > best and not (scores[","] and (titled_with_comma or headerless)):
        return "\t"
    return next(delimiter for delimiter in DELIMITERS if scores[delimiter] >= 0.6 * best)


class Records:
    """The rows of a file, split when asked for. Row i is line i + 1."""

    def __init__(self, lines: list[str], delimiter: str, spreadsheet: bool = False) -> None:
        self.lines, self.delimiter, self.spreadsheet = lines, delimiter, spreadsheet

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: int) -> Row:
        return [cell.strip() for cell in split_line(self.lines[index], self.delimiter)]

    def block(self, start: int, stop: int) -> list[Row]:
        """Many rows at speed; cells may keep spaces around them."""
        delimiter, lines = self.delimiter, self.lines[start:stop]
        if delimiter == " ":
            return [split_line(line, delimiter) if '"' in line else line.split() for line in lines]
        return [split_line(line, delimiter) if '"' in line else line.split(delimiter) for line in lines]


def read_records(
    path: Path, encoding: str | None, delimiter: str | None, sheet: str | None, notes: list[str]
) -> Records:
    limits.require_file(path, limits.TABLE_BYTES)
    data = path.read_bytes()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old Excel file. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return Records(_spreadsheet_lines(path, sheet, notes), "\t", spreadsheet=True)
    lines = decode(data, encoding, notes).split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "))
    if declared:
        lines[0] = ""
    _join_wrapped_cells(lines)
    return Records(lines, delimiter or (declared[1] if declared else find_delimiter(lines)))


def _join_wrapped_cells(lines: list[str]) -> None:
    """Spreadsheets quote a header that has a line break in it; bring it back on one line."""
    for index in range(min(len(lines) - 1, 200)):
        line, following = lines[index : index + 2]
        left_open = line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', line)
        if left_open and re.match(r'[^",;\t]+"([,;\t]|$)', following):
            lines[index : index + 2] = ["", f"{line} {following}"]


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:09.6f}"
    return " ".join(str(value).replace('"', "'").split())


def _lines(rows: Iterable[Iterable[object]]) -> list[str]:
    return ["\t".join(map(_cell_text, row)) for row in rows]


def _spreadsheet_lines(path: Path, sheet: str | None, notes: list[str]) -> list[str]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > limits.TABLE_BYTES:
                raise InputError(f"the workbook unpacks to more than {limits.TABLE_BYTES / 1e6:,.0f} MB.")
        with warnings.catch_warnings(), path.open("rb") as stream:
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            sheets = {}
            for name in [match_name(sheet, pages, "sheet")] if sheet else pages:
                pages[name].reset_dimensions()  # some writers state too few rows
                sheets[name] = _lines(pages[name].iter_rows(values_only=True))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(f"this is not a readable .xlsx workbook ({error}).") from None
    tables = [
        name for name, lines in sheets.items()
        if sum(sum(kind_of(cell) in VALUES for cell in line.split("\t")) > 1 for line in lines[:500]) > 1
    ]  # fmt: skip
    if len(tables) > 1:
        raise InputError(f"the sheets {tables} all hold tables. Choose one with the key `sheet`.")
    chosen = (tables or list(sheets))[0]
    if len(sheets) > 1:
        notes.append(f"The table is on the sheet {chosen!r}.")
    return sheets[chosen]
