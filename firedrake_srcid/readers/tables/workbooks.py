"""Excel and OpenDocument workbooks."""

import json
import re
import subprocess
import sys

from ... import limits
from ...errors import InputError
from .archives import ZIP, choose_part
from .cells import VALUES, kind_of

SIGNATURES = (ZIP, b"\xd0\xcf\x11\xe0")


def sheet_lines(data: bytes, sheet: str | None, notes: list[str]) -> list[str]:
    """The rows of the sheet that holds the table, with tabs between cells."""
    sheets = _read_apart(data)
    tables = [name for name, lines in sheets.items() if _holds_table(lines)]
    return sheets[choose_part(list(sheets), tables, sheet, "sheet", notes)]


def _holds_table(lines: list[str]) -> bool:
    values_in_row = [sum(kind_of(cell) in VALUES for cell in line.split("\t")) for line in lines[:500]]
    return sum(count > 1 for count in values_in_row) > 1


def _read_apart(data: bytes) -> dict[str, list[str]]:
    """In a process of its own: calamine aborts if a damaged or sparse sheet makes it run out of memory."""
    from . import workbook_worker

    command = [sys.executable, "-P", workbook_worker.__file__, str(limits.WORKBOOK_MEMORY)]
    done = subprocess.run(command, input=data, capture_output=True, check=False)
    if done.returncode == workbook_worker.LOCKED:
        raise InputError("this workbook has a password. Save it without one.")
    if done.returncode and re.search(rb"memory|limit exceeded", done.stderr, re.I):
        raise InputError(
            "this workbook spans more cells than the limit allows. "
            "Delete cells that lie far from the table, or save it as CSV."
        )
    if done.returncode:
        raise InputError("this is not a readable .xlsx, .xls or .ods workbook. Save the table again, or as CSV.")
    return json.loads(done.stdout)
