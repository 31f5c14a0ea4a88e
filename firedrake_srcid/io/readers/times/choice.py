"""Chooses which of a table's clocks (columns of times) to use.

The first clock with the fewest flaws, such as reversals, sets the origin. Of those that agree with it, the one with
the finest resolution gives the stamps.
"""

from dataclasses import replace

import numpy as np

from ....common.errors import InputError
from ..tables.cells import SECONDS, Kind
from ..tables.table import Table, TableFormat
from .clocks import Clock, candidates, counts_rows, named_group, read_clock, refuse_serial_dates, rises
from .fields import Group
from .zones import has_clock_change

UNITS = ("s", "ms", "us", "ns", "min", "h", "d")
SAME_UNIT = 1.3  # the factor within which a ratio is taken for a unit; units lie 24 times apart or more
DRIFT = 0.01  # two clocks still agree if they differ by this share of the duration
QUANTA = (86400.0, 3600.0, 60.0, 1.0, 0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6)


def find_clock(table: Table, form: TableFormat) -> tuple[Clock | None, set[str]]:
    """Return the table's clock, and the names of all columns that hold times of any kind."""
    groups = candidates(table)
    if form.time:
        own = named_group(table, form.time)
        groups = [own, *(group for group in groups if group.parts[0] is not own.parts[0])]
    groups = groups or _unnamed_first_column(table)
    clocks: list[Clock] = []
    failures = []
    for index, group in enumerate(groups):
        try:
            leads = not clocks if form.time else not any(c.origin is None for c in clocks)
            clocks.append(read_clock(group, table, form, leads))
        except InputError as error:
            if form.time and index == 0:
                raise
            failures.append((index, error))
    sound = [clock for clock in clocks if _reversals(clock) == 0]
    if failures and failures[0][0] == 0 and not any(clock.scale for clock in sound):
        raise failures[0][1]
    if not clocks:
        return None, set()
    clocks = [_with_unit(clock, clocks) for clock in clocks]
    stated = form.time or (form.time_unit and clocks[0].origin is None and _reversals(clocks[0]) == 0)
    chosen = clocks[0] if stated else _best(clocks, table)
    if chosen.scale is None:
        refuse_serial_dates(chosen)
    table.notes += chosen.notes
    return chosen, {part.name for group in groups for part in group.parts}


def _unnamed_first_column(table: Table) -> list[Group]:
    first, *others = table.columns.values()
    unnamed = first.name in ("T", "column 1")
    if unnamed and first.kind is Kind.NUMBER and any(c.kind is Kind.NUMBER for c in others) and rises(first.values):
        table.notes.append("The first column rises steadily and was taken as the time.")
        return [Group([first], first)]
    return []


def _reversals(clock: Clock) -> float:
    """How often a clock turns back, in a table that runs either way. It is infinite for one that stands still."""
    steps = clock.steps
    return float(min((steps < 0).sum(), (steps > 0).sum())) if steps.any() else np.inf


def _with_unit(clock: Clock, clocks: list[Clock]) -> Clock:
    """A clock that states no unit takes the one in which it keeps pace with another."""
    for other in clocks if clock.scale is None else ():
        both = np.isfinite(clock.seconds + other.seconds)
        if other.scale is None or both.sum() < 2:
            continue
        own = clock.seconds[both]
        theirs = other.seconds[both]
        for stride in (len(own) - 1, max(1, len(own) // 10), 1):  # short ones pass over pauses and restarts
            rise = own[stride:] - own[:-stride]
            their_rise = theirs[stride:] - theirs[:-stride]
            ratio = np.median(their_rise[rise != 0] / rise[rise != 0]) if rise.any() else 0.0
            for unit in UNITS:
                if 1 / SAME_UNIT < ratio / SECONDS[unit] < SAME_UNIT:
                    said = [f"Column {clock.label} is in {unit!r}, as {other.label} shows."] * (unit != "s")
                    return replace(clock, seconds=clock.seconds * SECONDS[unit], scale=SECONDS[unit], notes=said)
    return clock


def _quantum(clock: Clock) -> float:
    """The clock's resolution: the value of its last digit, in seconds."""
    scale = clock.scale or 1.0
    values = clock.seconds[np.isfinite(clock.seconds)][:1000] / scale
    quanta = QUANTA if clock.origin is not None else QUANTA[QUANTA.index(1.0) :]
    for quantum in quanta:
        if np.allclose(values, np.round(values / quantum) * quantum, rtol=0, atol=1e-3 * min(quantum, 1.0)):
            return scale * quantum
    return 0.0


def _differences(clock: Clock, other: Clock) -> np.ndarray:
    """The difference of two clocks in each row, less that in the first row in which both have a time."""
    apart = other.seconds - clock.seconds
    return np.nan_to_num(apart - apart[np.argmax(np.isfinite(apart))])


def _agree(clock: Clock, other: Clock) -> bool:
    duration = np.nanmax(clock.seconds) - np.nanmin(clock.seconds)
    allowed = _quantum(clock) + _quantum(other) + DRIFT * duration
    return bool(np.abs(_differences(clock, other)).max() <= allowed)


def _best(clocks: list[Clock], table: Table) -> Clock:
    """The first sound clock sets t = 0 and the pace. One that agrees with it may give finer stamps."""

    def flaws(clock: Clock) -> tuple[float, ...]:
        sparse = np.isfinite(clock.seconds).mean() < 0.5
        counter = clock.scale is None and counts_rows(clock.seconds)
        changes = clock.is_dated and not clock.zoned and has_clock_change(clock)
        distinct = len(np.unique(clock.seconds))
        coarse = clock.is_dated and distinct < len(clock.seconds) and _quantum(clock) == QUANTA[0]
        return coarse, sparse, _reversals(clock), counter, changes

    least = min(map(flaws, clocks)) if len(clocks) > 1 else None
    leader, *rivals = [clock for clock in clocks if least is None or flaws(clock) == least]
    finest = leader
    for rival in rivals:
        if not _agree(leader, rival):
            if rival.scale is not None:  # or else only its name suggests that it is a time
                table.warnings.append(_disagreement(leader, rival, table))
        elif _is_finer(rival, finest):
            finest = rival
    if finest is not leader:
        shift = np.nanmin(leader.seconds) - np.nanmin(finest.seconds)
        leader = replace(leader, names=finest.names, seconds=finest.seconds + shift, notes=finest.notes)
        leader.scale = finest.scale or leader.scale
    if leader.names != clocks[0].names:
        table.notes.append(f"The time is that of {leader.label}, since {clocks[0].label} tells it less well.")
    return leader


def _is_finer(clock: Clock, other: Clock) -> bool:
    """Whether `clock` resolves time better than `other`. A rounded copy of `other` in another unit does not."""
    if np.isfinite(clock.seconds).sum() < np.isfinite(other.seconds).sum():
        return False
    quantum = _quantum(clock)
    steps = other.steps
    if _quantum(other) > 1 and steps.all() and np.ptp(clock.steps) >= np.ptp(steps):
        return False  # beside a daily stamp may stand the time of that day's maximum
    return quantum < _quantum(other) and np.abs(_differences(other, clock)).max() > max(quantum, 1e-6)


def _disagreement(clock: Clock, other: Clock, table: Table) -> str:
    apart = np.abs(_differences(clock, other))
    row = int(np.argmax(apart > apart.max() / 2))
    return (
        f"The times of {clock.label} and of {other.label} differ by up to {apart.max():.6g} s, as at "
        f"{table.place(row)}. The first was used; name the right one with `time`."
    )
