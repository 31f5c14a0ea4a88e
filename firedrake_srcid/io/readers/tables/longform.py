"""Pivots a table in long form, with a row for each time and sensor, to one with a column for each sensor."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ....common import limits
from ....common.errors import InputError
from .cells import Kind, unit_in_name
from .layout import distinct_names
from .table import Column, Table

LABEL_NAME = re.compile(
    r"sensor|chan|^ch$|kanal|entity|probe|device|^tag|name$|^id$|_id$|variable|measurement|topic|field|location"
    r"|series|^key$|metric|parameter|quantity|node|address|^rom$|^tc$",
    re.I,
)
STAGE_NAME = re.compile(r"step|mode|stat(e|us)|phase|cycle|run|trial|alarm|event|comment|^md$", re.I)
VALUE_NAME = re.compile(r"_?(value|val|state|reading|result|(mess)?wert)(\W.*)?", re.I)
UNIT_NAME = re.compile(r"units?(_of_measurement)?|einheit", re.I)
MOST_LABELS = 2000
SHARED = 1.3  # with more readings for each stamp than this, sensors share their stamps by design
SMOOTHER = 3.0  # a sensor's own readings change this many times less than consecutive rows do


@dataclass
class Labels:
    """The sensor that each row belongs to, and the columns that say so."""

    columns: list[str]
    names: list[str]
    of_row: np.ndarray  # an index into the names

    def rows(self) -> list[np.ndarray]:
        order = np.argsort(self.of_row, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.of_row))[:-1])


def find_labels(table: Table, times: np.ndarray, time_columns: set[str]) -> Labels | None:
    """The column or columns that say whose reading each row is."""
    if table.is_field:
        return None
    others = [column for column in table.columns.values() if column.name not in time_columns]
    possible = [(column, labels) for column in others if (labels := _labels_of(column))]
    if not possible:
        return None
    possible.sort(key=lambda pair: (not LABEL_NAME.search(pair[0].name), pair[0].kind is not Kind.TEXT))
    stamps = np.unique(times, return_inverse=True)[1]
    found = None
    for column, labels in possible:
        readings = [other.values for other in others if other.kind is Kind.NUMBER and other is not column]
        if found is None and readings and _tells_sensors_apart(column, labels, stamps, readings):
            found = labels
        elif found is not None and column.kind is Kind.TEXT:
            both = _combined(found, labels)
            found = both if _pairs(both, stamps) > SHARED * _pairs(found, stamps) else found
    return found


def _labels_of(column: Column) -> Labels | None:
    if column.kind is Kind.TEXT and not STAGE_NAME.search(column.name) and not UNIT_NAME.fullmatch(column.name):
        cells = [cell.strip() for cell in column.cells]
    elif column.kind is Kind.NUMBER and LABEL_NAME.search(column.name) and (column.values % 1 == 0).all():
        cells = [f"{value:.0f}" for value in column.values.tolist()]
    else:
        return None
    index = {name: number for number, name in enumerate(dict.fromkeys(cells))}
    if not 2 <= len(index) <= min(MOST_LABELS, len(cells) / 2) or cells.count("") > len(cells) / 10:
        return None
    return Labels([column.name], list(index), np.array([index[cell] for cell in cells]))


def _combined(first: Labels, second: Labels) -> Labels:
    count = len(second.names)
    codes, of_row = np.unique(first.of_row * count + second.of_row, return_inverse=True)
    names = [f"{first.names[code // count]} {second.names[code % count]}" for code in codes]
    return Labels(first.columns + second.columns, names, of_row)


def _pairs(labels: Labels, stamps: np.ndarray) -> int:
    return len(np.unique(stamps * len(labels.names) + labels.of_row))


def _tells_sensors_apart(column: Column, labels: Labels, stamps: np.ndarray, readings: list[np.ndarray]) -> bool:
    """Whether labels name sensors. A column of states has few labels too, but each lasts for a long stretch."""
    order = np.argsort(stamps, kind="stable")
    alternating = (np.diff(labels.of_row[order]) != 0).mean()
    shares_stamps = _pairs(labels, stamps) > SHARED * (stamps.max() + 1)
    if column.kind is Kind.NUMBER:  # a probe that reads whole degrees has such a name and such values
        sizes = np.bincount(labels.of_row)
        in_turn = (labels.of_row[len(sizes) :] == labels.of_row[: -len(sizes)]).mean() > 0.9 and alternating > 0.9
        return bool(in_turn or (shares_stamps and _pairs(labels, stamps) == len(stamps) and np.ptp(sizes) <= 1))
    if LABEL_NAME.search(column.name):
        spans = np.array([(stamps[rows].min(), stamps[rows].max()) for rows in labels.rows()])
        return bool(np.ptp(spans, axis=1).sum() > stamps.max())  # so they overlap
    by_label = order[np.argsort(labels.of_row[order], kind="stable")]
    changes = [[np.median(np.abs(np.nan_to_num(np.diff(v[rows])))) for rows in (order, by_label)] for v in readings]
    smoother = any(across > SMOOTHER * within for across, within in changes)
    return bool(alternating > 0.4 and (shares_stamps or smoother))


def widened(table: Table, labels: Labels, times: np.ndarray, time_columns: set[str]) -> tuple[Table, np.ndarray]:
    """The table with a column for each label and a row for each stamp, and those stamps."""
    timed = [rows[np.isfinite(times[rows])] for rows in labels.rows()]
    stamps, first, targets = _rows_by_stamp(times, timed)
    taken = time_columns | set(labels.columns)
    numeric = [c for c in table.columns.values() if c.kind is Kind.NUMBER and c.name not in taken]
    measured = [c for c in numeric if not (np.diff(c.values) == 1).all()] or numeric  # less any row counter
    main = measured[0] if len(measured) == 1 else next((c for c in numeric if VALUE_NAME.fullmatch(c.name)), None)
    if 16 * len(stamps) * len(timed) * len(numeric) > limits.TABLE_BYTES:
        raise InputError(f"its {len(timed)} sensors and {len(stamps):,} stamps are too many. Export fewer sensors.")
    units = next((c.cells for c in table.columns.values() if c.kind is Kind.TEXT and UNIT_NAME.fullmatch(c.name)), None)
    columns = []
    for label, rows, target in zip(labels.names, timed, targets):
        for column in numeric:
            own = replace(column, name=(label or "no name") if column is main else f"{label} {column.name}")
            own.values = np.full(len(stamps), np.nan)
            own.lines = np.zeros(len(stamps), int)
            own.values[target] = column.values[rows]
            own.lines[target] = table.lines[rows]
            if column is main:
                own.unit = (units[rows[0]].strip() if units and len(rows) else None) or own.unit or unit_in_name(label)
            columns.append(own)
    for column, name in zip(columns, distinct_names([column.name for column in columns])):
        column.name = name
    said = " and ".join(map(repr, labels.columns))
    table.notes.append(f"Each row is one sensor's reading. The {len(timed)} names in {said} became columns.")
    return replace(table, columns={column.name: column for column in columns}, lines=table.lines[first]), stamps


def _rows_by_stamp(times: np.ndarray, timed: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The new rows' stamps, an old row of each, and each sensor's new rows. A repeated stamp gets a row of its own."""
    keys = []
    for rows in timed:
        order = np.argsort(times[rows], kind="stable")
        ordered = times[rows][order]
        repeat = np.empty(len(rows))
        repeat[order] = np.arange(len(rows)) - np.searchsorted(ordered, ordered)
        keys.append(times[rows] + 1j * repeat)  # complex numbers sort by both parts
    distinct, first, targets = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
    return distinct.real, np.concatenate(timed)[first], np.split(targets, np.cumsum([len(rows) for rows in timed])[:-1])
