"""Corrects or refuses jumps in a log's time: changes to and from summer time, and a time that starts again."""

from dataclasses import replace

import numpy as np

from ....common.errors import InputError
from ..tables.table import Table, TableFormat
from .clocks import Clock
from .zones import HOUR, clock_change, zone_named, zone_offsets

RUN = 3  # rows; fewer that are out of order are a slip of the logger, and keep their stamps
SHUFFLED = 0.3  # the share of backward steps from which rows are in no order; chance gives a half


def without_jumps(clock: Clock, records: list[np.ndarray], table: Table, form: TableFormat) -> tuple[Clock, float]:
    """Return the corrected clock, and how far local time was ahead of it at the start.

    `records` has the rows of each sensor.
    """
    seconds = clock.seconds.copy()
    offsets = np.zeros(len(clock.seconds))
    on_the_wall = clock.is_dated and not clock.zoned
    if form.timezone:
        zone_named(form.timezone)
    for rows in records:
        rows = rows[np.isfinite(seconds[rows])]
        steps = np.diff(seconds[rows])
        if (steps < 0).sum() > 2 * (steps > 0).sum():  # the newest row is first
            rows = rows[::-1]
        if on_the_wall and len(rows):
            offsets[rows] = _offsets(seconds[rows] + (clock.origin or 0.0), rows, table, form.timezone)
            seconds[rows] -= offsets[rows]
        if not table.is_field and form.restarts != "keep":
            seconds[rows] = _continued(seconds[rows], rows, clock, table, form.restarts == "join")
    if not (on_the_wall and form.timezone):
        return replace(clock, seconds=seconds), 0.0
    first = int(np.nanargmin(seconds))
    if np.ptp(offsets[np.isfinite(seconds)]):
        table.notes.append(f"The clocks in {form.timezone} changed during the record, which was corrected.")
    origin = (clock.origin or 0.0) + float(seconds[first])
    return replace(clock, seconds=seconds - seconds[first], origin=origin, zoned=True), float(offsets[first])


def _offsets(wall: np.ndarray, rows: np.ndarray, table: Table, timezone: str | None) -> np.ndarray:
    offsets = zone_offsets(wall, timezone, lambda row: table.place(rows[row])) if timezone else np.zeros(len(wall))
    if not timezone and (change := clock_change(wall)):
        row, zone = change
        raise InputError(
            f"{table.place(rows[row])}: the time jumps by an hour, just when clocks changed for the season. Set "
            f"`timezone`, such as {zone!r}, to correct that, or to 'UTC' if the jump is true."
        )
    return offsets


def _continued(seconds: np.ndarray, rows: np.ndarray, clock: Clock, table: Table, join: bool) -> np.ndarray:
    steps = np.diff(seconds)
    backward = np.flatnonzero(steps < 0) + 1
    if len(backward) == 0 or not (steps > 0).any():
        return seconds
    usual = float(np.median(steps[steps > 0]))
    if join:
        shifts = np.where(steps < 0, usual - steps, 0.0)
        table.notes.append(f"The time starts again {len(backward)} time(s); each part follows the last by {usual:g} s.")
        return seconds + np.concatenate([[0.0], np.cumsum(shifts)])
    if len(backward) < SHUFFLED * len(steps):
        ends = [0, *backward.tolist(), len(seconds)]
        for start, row, end in zip(ends, ends[1:], ends[2:]):
            earlier = slice(start, row)
            later = slice(row, end)
            before = seconds[earlier]
            after = seconds[later]
            restarts = _restarts(before, after, clock.is_dated, usual)
            if restarts and not _is_copied(table, rows[earlier], rows[later], before, after):
                raise InputError(_restart_message(table.place(rows[row]), clock, -steps[row - 1], usual))
    return seconds


def _restarts(earlier: np.ndarray, later: np.ndarray, dated: bool, usual: float) -> bool:
    """Whether two rising runs are more than rows or blocks that are out of order."""
    if min((earlier > later[0]).sum() + 1, (later < earlier[-1]).sum() + 1, len(earlier), len(later)) < RUN:
        return False
    if (later < earlier[-1]).sum() < RUN and later[-1] > earlier[-1] and later[0] > earlier[0]:
        return False
    between = earlier[0] - later[-1]
    an_hour_back = abs(earlier[-1] - later[0] - HOUR) < RUN * usual
    return bool(between <= 0 or (between > RUN * usual and (an_hour_back or not dated)))


def _is_copied(table: Table, earlier: np.ndarray, later: np.ndarray, before: np.ndarray, after: np.ndarray) -> bool:
    """Whether the later rows that overlap the earlier ones repeat them, as when an export is begun too early."""
    overlap = (after >= before[0]) & (after <= before[-1])
    twins = np.searchsorted(before, after[overlap])
    if not overlap.any() or not np.array_equal(before[twins], after[overlap]):
        return False
    numeric = [column.values for column in table.columns.values() if len(column.values)]
    readings = [values for values in numeric if not (np.diff(values[earlier]) == 1).all()] or numeric
    return all(np.array_equal(v[earlier[twins]], v[later[overlap]], equal_nan=True) for v in readings)


def _restart_message(place: str, clock: Clock, fall: float, usual: float) -> str:
    return (
        f"{place}: the time in {clock.label} restarts, or goes back, by {fall:g} s. If another column runs on, name it "
        f"with `time`. Otherwise set `restarts` to 'join', and the later rows follow {usual:g} s after the earlier "
        "ones, or to 'keep' if each row's stamp is right."
    )
