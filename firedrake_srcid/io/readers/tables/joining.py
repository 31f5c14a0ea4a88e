"""Concatenates the tables of a log that is split over several files."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....common.errors import InputError, folded
from .cells import Kind
from .table import Column, Table


def joined(tables: Sequence[Table]) -> Table:
    """One table with the rows of all, in the given order. Columns are matched by name."""
    if len(tables) == 1:
        return tables[0]
    notes = [f"{table.paths[0].name}: {note}" for table in tables for note in table.notes]
    named = [_by_name(table, tables[0]) for table in tables]
    for table, own in zip(tables, named):
        if len(own.keys() & named[0].keys()) < min(2, len(own)):
            raise InputError(
                f"{table.path} has other columns than {tables[0].path}, so it does not continue that record. "
                "To read logs side by side, give each sensor its own `file`."
            )
    before = np.cumsum([0, *(int(table.lines[-1]) for table in tables[:-1])]).tolist()
    columns = {}
    for key in dict.fromkeys(key for own in named for key in own):
        parts = [own.get(key) for own in named]
        column = _joined_column(parts, tables, before)
        columns[column.name] = column
        if lacking := [table.paths[0].name for table, part in zip(tables, parts) if part is None]:
            notes.append(f"Column {column.name!r} is not in {', '.join(lacking)}.")
    lines = np.concatenate([table.lines + offset for table, offset in zip(tables, before)])
    paths = [table.paths[0] for table in tables]
    return replace(tables[0], paths=paths, columns=columns, lines=lines, notes=notes, lines_before=before)


def _by_name(table: Table, first: Table) -> dict[str, Column]:
    """A table's columns under the names that `first` gives them. Without a header, they are matched in order."""
    headerless = table.is_text and table.header_line is None and len(table.columns) == len(first.columns)
    exact = {folded(name): name for name in first.columns}
    if headerless:
        return dict(zip(first.columns, table.columns.values()))
    return {name if name in first.columns else exact.get(folded(name), name): c for name, c in table.columns.items()}


def _joined_column(parts: list[Column | None], tables: Sequence[Table], before: list[int]) -> Column:
    present = [(part, table) for part, table in zip(parts, tables) if part is not None]
    filled = [(part, table) for part, table in present if part.kind is not Kind.GAP] or present
    model, home = filled[0]
    column = Column(present[0][0].name, model.kind, model.unit)
    for part, table in filled:
        if part.fault:
            column.fault = f"in {table.paths[0].name}, {part.fault}"
        elif part.kind is not model.kind or (part.unit and model.unit and folded(part.unit) != folded(model.unit)):
            column.fault = f"its kind or unit in {table.paths[0].name} is not that in {home.paths[0].name}."
    column.words = tuple(sorted({word for part, _ in present for word in part.words}))
    values = []
    lines = []
    for found, table, offset in zip(parts, tables, before):
        count = len(table.lines)
        values.append(found.values if found and len(found.values) else np.full(count, np.nan))
        own = table.lines if found is None or found.lines is None else found.lines
        lines.append(np.where(own > 0, own + offset, 0))
        if model.cells:
            column.cells += found.cells if found and found.cells else [""] * count
    column.values = np.concatenate(values)
    column.lines = np.concatenate(lines)
    return column
