"""Reads a table from a file, whose first bytes tell its format."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ....common import limits
from ....common.errors import located
from ..text import decode
from . import columnar, workbooks
from .archives import unpacked
from .delimited import read_columns
from .numbers import is_code
from .records import Records, text_records
from .table import Table, TableFormat


def read_table(path: Path, form: TableFormat) -> Table:
    notes: list[str] = []
    with located(path), _without_collection():
        limits.require_file(path, limits.TABLE_BYTES)
        data, sheet = unpacked(path.read_bytes(), form.sheet, notes)
        reader = columnar.READERS.get(data[:4])
        if reader:
            columns, count = reader(data, sheet, form, notes)
            lines = np.arange(1, count + 1)
            header_line = None
        elif data.startswith(workbooks.SIGNATURES):
            records = Records(workbooks.sheet_lines(data, sheet, notes), "\t")
            columns, lines, header_line = read_columns(records, form, notes)
        else:
            records = text_records(decode(data, form.encoding, notes), form.delimiter, notes)
            columns, lines, header_line = read_columns(records, form, notes)
    codes = [code for code in form.missing if not isinstance(code, str)]
    for column in columns:
        column.values[is_code(column.values, codes)] = np.nan
    return Table([path], {column.name: column for column in columns}, lines, header_line, notes, is_text=not reader)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Suspend garbage collection, which millions of short-lived lists would make the main cost."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
