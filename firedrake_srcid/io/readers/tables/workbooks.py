"""Reads a sheet of an Excel or OpenDocument workbook as lines of tab-separated text."""

import re

from ....common import limits
from ....common.errors import InputError
from ..workers import WorkerFailed, run_worker, scratch
from .archives import ZIP, choose_part
from .cells import VALUES, kind_of

SIGNATURES = (ZIP, b"\xd0\xcf\x11\xe0")


def sheet_lines(data: bytes, sheet: str | None, notes: list[str]) -> list[str]:
    """The rows of the sheet that holds the table, with tabs between cells."""
    sheets = _sheets(data)
    tables = [name for name, lines in sheets.items() if _holds_table(lines)]
    return sheets[choose_part(list(sheets), tables, sheet, "sheet", notes)]


def _holds_table(lines: list[str]) -> bool:
    values_in_row = [sum(kind_of(cell) in VALUES for cell in line.split("\t")) for line in lines[:500]]
    return sum(count > 1 for count in values_in_row) > 1


def _sheets(data: bytes) -> dict[str, list[str]]:
    with scratch() as folder:
        (folder / "book").write_bytes(data)
        try:
            return run_worker("workbook", folder, most_bytes=limits.WORKBOOK_MEMORY)[0]["sheets"]
        except WorkerFailed as failure:
            too_large = re.search(r"memory|limit exceeded", str(failure), re.I)
    if too_large:
        raise InputError("this workbook spans too many cells. Delete those far from the table, or save it as CSV.")
    raise InputError("this is not a readable .xlsx, .xls or .ods workbook. Save the table again, or as CSV.")
