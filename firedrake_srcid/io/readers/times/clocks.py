"""Finds the columns, or groups of columns, that could give a table's time, and reads each as a `Clock`."""

import datetime
import re
from dataclasses import dataclass, field

import numpy as np

from ....common.errors import InputError, suggestion
from ....common.timegrid import usual_spacing
from ..tables.cells import SECONDS, TEMPERATURE_UNIT, TIME_NAME, Kind
from ..tables.spellings import respelled
from ..tables.table import Column, Table, TableFormat
from .fields import Group, calendar_groups, packed_stamps
from .stamps import DAY, clock_seconds, date_seconds, states_zone

UNIX_ORIGIN = datetime.date(1970, 1, 1).toordinal() * DAY
EPOCH_SECONDS = (1e9, 4.1e9)  # from 2001 to 2100; no record lasts for 30 years
EPOCH_UNITS = ("s", "ms", "us", "ns")
FRACTIONS = {1e-3: 1e3, 1e-6: 1e6}  # seconds in a unit, and where it carries into the second
COUNTER_NAME = re.compile(r"(steps?|index|idx|points?|count(er)?|number|\bno\.?|\bnr\.?|\bid|#)$", re.I)
DURATION_NAME = re.compile(r"elapsed|dura|dauer|total|cumul|test|step|run|lauf|rel", re.I)
DIFFERENCE_NAME = re.compile(r"diff|delta|interval|period|^d_?t\b|^Δ", re.I)


@dataclass
class Clock:
    """The time of each row in seconds, according to one column or group of columns."""

    names: tuple[str, ...]
    seconds: np.ndarray  # of each row; NaN where it has none
    origin: float | None = None  # the date or clock time of 0, in seconds
    scale: float | None = 1.0  # the seconds in its unit; None if nothing states it, and seconds are assumed
    zoned: bool = False  # whether the origin is in UTC
    epoch: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        return " and ".join(map(repr, self.names))

    @property
    def is_dated(self) -> bool:
        return self.origin is not None and self.origin > 100 * DAY

    @property
    def steps(self) -> np.ndarray:
        return np.diff(self.seconds[np.isfinite(self.seconds)])


def candidates(table: Table) -> list[Group]:
    """The groups of columns that could give the time, in the table's order."""
    columns = list(table.columns.values())
    groups = calendar_groups(columns)
    taken = {column.name for group in groups for column in group.parts}
    for index, column in enumerate(columns):
        if column.name in taken:
            continue
        if column.kind in (Kind.DATE, Kind.CLOCK):
            groups.append(_stamp_group(columns, index))
        elif column.kind is Kind.NUMBER and _could_be_time(column, first=index == 0):
            groups.append(packed_stamps(column) or Group([column], column))
        else:
            continue
        _add_fraction(groups[-1], columns)
        taken |= {part.name for part in groups[-1].parts}
    order = {name: index for index, name in enumerate(table.columns)}
    return sorted(groups, key=lambda group: order[group.parts[0].name])


def named_group(table: Table, name: str) -> Group:
    """The group that a column belongs to, or that column alone."""
    column = table.column(name)
    if column.kind in (Kind.TEXT, Kind.GAP):
        raise InputError(f"column {column.name!r} holds no numbers, dates or clock times.")
    groups = [group for group in candidates(table) if any(part is column for part in group.parts)]
    return groups[0] if groups else Group([column], column)


def rises(values: np.ndarray) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps >= 0).all() and steps.any())


def counts_rows(values: np.ndarray) -> bool:
    return len(values) > 2 and bool((np.diff(values) == 1).all())


def _could_be_time(column: Column, first: bool) -> bool:
    values = column.values
    has_time_unit = (column.unit or "").lower() in SECONDS
    if _epoch_unit(values) or packed_stamps(column, dates_only=True):
        return bool(TIME_NAME.search(column.name)) or rises(values) or rises(-values)
    if DIFFERENCE_NAME.search(column.name) and not (np.diff(values) > 0).all():
        return False
    if COUNTER_NAME.search(column.name) and not has_time_unit and (values == np.round(values)).all():
        return False
    if re.fullmatch(TEMPERATURE_UNIT, column.unit or "", re.I):
        return False
    if re.match(r"t[\W_]", column.name) and not has_time_unit:  # t_surface is a temperature
        return first and rises(values)
    if TIME_NAME.search(column.name):
        return True
    # A word such as "min" or "h" may be no unit: T_min is a temperature.
    return has_time_unit and rises(values) and (first or SECONDS[(column.unit or "").lower()] <= 1)


def _stamp_group(columns: list[Column], index: int) -> Group:
    """A column of dates with the clock times beside it, or either alone."""
    chosen = columns[index]
    later = columns[index + 1 :]
    clocks = [column for column in columns if column.kind is Kind.CLOCK]
    # With columns between them, the clock must be the only one, and no duration.
    apart = len(clocks) == 1 and not DURATION_NAME.search(clocks[0].name)
    for other in later if apart else later[:1]:
        date, clock = (chosen, other) if chosen.kind is Kind.DATE else (other, chosen)
        paired = date.kind is Kind.DATE and clock.kind is Kind.CLOCK
        if paired and not any(":" in respelled(_date_part(cell)) for cell in date.cells[:100]):
            pairs = zip(date.cells, clock.cells)
            cells = [f"{_date_part(d)} {c.strip()}" if d.strip() and c.strip() else "" for d, c in pairs]
            return Group([date, clock], Column(date.name, Kind.DATE, None, cells=cells))
    return Group([chosen], chosen)


def _date_part(cell: str) -> str:
    """The date without the time 00:00:00, which spreadsheets and typed files add to a date in a column of its own."""
    return cell.strip().removesuffix(" 00:00:00").removesuffix("T00:00:00.000000")


def _add_fraction(group: Group, columns: list[Column]) -> None:
    """Add the next column to the group if it holds the fraction of a second that the stamps lack."""
    last = max(index for index, column in enumerate(columns) if any(column is part for part in group.parts))
    if last + 1 == len(columns) or (column := columns[last + 1]).kind is not Kind.NUMBER:
        return
    scale = SECONDS.get((column.unit or "").lower(), 1.0)
    whole = group.whole
    takes_one = whole.kind is not Kind.NUMBER or ((whole.values % 1 == 0).all() and not rises(column.values))
    if takes_one and scale in FRACTIONS and ((column.values >= 0) & (column.values < FRACTIONS[scale])).all():
        group.parts.append(column)
        group.fraction = scale * column.values


def read_clock(group: Group, table: Table, form: TableFormat, leads: bool) -> Clock:
    """Read a group of columns as a clock. The stated `time_unit` applies only if this group `leads`."""
    for part in group.parts:
        table.column(part.name)  # raises its fault
    column = group.whole
    names = tuple(part.name for part in group.parts)
    unit = form.time_unit if leads else None
    notes: list[str] = []
    if column.kind is Kind.NUMBER:
        clock = _from_numbers(column, names, unit)
    elif column.kind is Kind.CLOCK:
        clock = Clock(names, *clock_seconds(column.cells, table.place, unit or column.unit, notes), notes=notes)
    else:
        seconds, origin = date_seconds(column.cells, table.place, form.date_order, notes)
        clock = Clock(names, seconds, origin, zoned=states_zone(column.cells), notes=notes)
    if not np.isfinite(clock.seconds).any():
        raise InputError(f"column {column.name!r} holds no times.")
    if group.fraction is not None and not (clock.seconds % 1 > 0).any():
        earliest = float(np.nanmin(clock.seconds + group.fraction)) if clock.origin is not None else 0.0
        clock.seconds = np.round(clock.seconds + group.fraction - earliest, 6)
        clock.origin = None if clock.origin is None else clock.origin + earliest
    return clock


def _epoch_unit(values: np.ndarray) -> str | None:
    present = values[np.isfinite(values)]
    for unit in EPOCH_UNITS:
        seconds = present * SECONDS[unit]
        if len(seconds) and EPOCH_SECONDS[0] <= np.median(seconds) < EPOCH_SECONDS[1]:
            # A counter of microseconds passes through this range too, but within minutes.
            return unit if np.ptp(np.quantile(seconds, [0.1, 0.9])) < 0.1 * np.median(seconds) else None
    return None


def _from_numbers(column: Column, names: tuple[str, ...], chosen: str | None) -> Clock:
    values = np.where(np.abs(column.values) < 1e30, column.values, np.nan)
    notes = list[str]()
    stated = chosen or (column.unit if (column.unit or "").lower().rstrip(".") in SECONDS else None)
    unit = _epoch_unit(values)
    if unit and (not stated or seconds_per_unit(chosen, stated, []) == SECONDS[unit]):
        first = float(np.nanmin(values))
        notes.append(f"The times are taken as {unit} since 1970. If they are not, set `time_unit`.")
        seconds = np.round((values - first) * SECONDS[unit], 6)  # a float holds no more of so large a number
        return Clock(names, seconds, UNIX_ORIGIN + first * SECONDS[unit], zoned=True, epoch=True, notes=notes)
    scale = seconds_per_unit(chosen, column.unit, notes)
    return Clock(names, values * scale, scale=scale if stated else None, notes=notes)


def seconds_per_unit(chosen: str | None, stated: str | None, notes: list[str]) -> float:
    if chosen is not None and chosen.lower() not in SECONDS:
        raise InputError(f"unknown time_unit {chosen!r}. {suggestion(chosen, ['s', 'ms', 'us', 'min', 'h', 'd'])}")
    unit = (chosen or stated or "s").lower().rstrip(".")
    if unit not in SECONDS:
        notes.append(f"The time's unit {stated!r} is not known, so times were not converted; `time_unit` sets it.")
    elif SECONDS[unit] != 1 and chosen is None:
        notes.append(f"Times were converted from {unit!r} to seconds.")
    return SECONDS.get(unit, 1.0)


def refuse_serial_dates(clock: Clock) -> None:
    """Refuse numbers that could be a spreadsheet's dates as well as seconds.

    A spreadsheet counts days from 1900, so its dates of this century are 36,526 and up, in tiny steps.
    """
    values = clock.seconds[np.isfinite(clock.seconds)]
    if len(values) > 1 and values.min() > 36_526 and values.max() < 73_000 and (usual_spacing(values) or 1) < 0.05:
        raise InputError(
            f"column {clock.label} could hold seconds, or a spreadsheet's dates in days. Set `time_unit` to 's' or 'd'."
        )
