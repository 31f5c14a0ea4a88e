"""Converts dates and clock times to seconds after the earliest of them."""

import datetime
import re
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from ....common.errors import InputError
from ..tables.cells import GAP
from ..tables.spellings import CLOCK, MONTHS, STAMP, ZONE_HOURS, match_time

DAY = 86400.0
ORDERS = ("dmy", "mdy", "ymd")
Place = Callable[[int], str]  # where in its file a row is
Stamps = tuple[np.ndarray, float]  # seconds after the earliest stamp, and that stamp in seconds


def _clock(parts: Sequence[str | None], minutes_first: bool = False) -> float:
    """Seconds from the groups of CLOCK, with any zone taken off."""
    first, second, third, fraction, half, zone = parts
    if first is None or second is None:
        return 0.0
    hours = int(first)
    minutes = int(second)
    seconds = int(third or 0)
    if minutes > 59 or seconds > 60 or (half and hours > 12):
        raise ValueError
    if half:
        hours = hours % 12 + (12 if half in "pP" else 0)
    if third is None and (minutes_first or fraction):
        hours, minutes, seconds = 0, hours, minutes
    total = hours * 3600 + minutes * 60 + seconds + (float("." + fraction[1:]) if fraction else 0.0)
    if zone and zone.upper() in ZONE_HOURS:
        return total - 3600 * ZONE_HOURS[zone.upper()]
    shift = re.search(r"([-+])(\d\d):?(\d\d)?", zone) if zone else None
    return total - int(shift[1] + "60") * (60 * int(shift[2]) + int(shift[3] or 0)) if shift else total


def _day(text: str, order: str) -> int:
    """The day number of a date. `order` is used only where the spelling leaves it open."""
    fields = re.findall(r"\d+", text)
    numbers = [int(field) for field in fields]
    month = next((number for number, name in enumerate(MONTHS, 1) if name in text.lower()), None)
    if month is not None:
        year, day = numbers if len(fields[0]) == 4 else numbers[::-1]
    else:
        spelled = "ymd" if len(fields[0]) == 4 else order
        if spelled == "ymd" and len(fields[2]) == 4:
            raise ValueError
        year, month, day = (numbers[spelled.index(letter)] for letter in "ymd")
    return datetime.date(year + (0 if year > 99 else 2000 if year < 70 else 1900), month, day).toordinal()


def _unreadable(cell: str, place: str) -> InputError:
    return InputError(f"{place}: {cell[:40]!r} is not a valid date or time.")


def _tidy(cell: str) -> str:
    return cell.strip() if cell.isascii() else " ".join(cell.split())


def _iso_seconds(cells: Sequence[str]) -> Stamps | None:
    if not re.match(r"\d{4}-\d\d-\d\d($|[T ]\d\d:)", cells[0]) or min(map(len, cells)) < 10:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy converts zones to UTC, as wanted, and warns
            stamps = np.array(cells, dtype="datetime64[us]")
    except ValueError:
        return None
    second = np.timedelta64(1, "s")
    return (stamps - stamps.min()) / second, float((stamps.min() - np.datetime64("0001-01-01")) / second) + DAY


def states_zone(cells: Sequence[str]) -> bool:
    found = next(filter(None, (match_time(STAMP, _tidy(cell)) for cell in cells)), None)
    return bool(found and found.groups()[-1])


def date_seconds(cells: Sequence[str], place: Place, order: str | None, notes: list[str]) -> Stamps:
    """Seconds after the earliest of some dates, with or without clock times. Gaps become NaN."""
    quick = _iso_seconds(cells)
    if quick is not None:
        return quick
    dates: dict[str, int] = {}
    clocks: dict[tuple[str | None, ...], float] = {}
    which = np.zeros(len(cells), int)
    seconds = np.full(len(cells), np.nan)
    for index, cell in enumerate(map(_tidy, cells)):
        found = match_time(STAMP, cell)
        if found is None and GAP.fullmatch(cell):
            continue
        try:
            if found is None:
                raise ValueError
            parts = found.groups()[1:]
            seconds[index] = clocks[parts] if parts in clocks else clocks.setdefault(parts, _clock(parts))
        except ValueError:
            raise _unreadable(cell, place(index)) from None
        which[index] = dates.setdefault(found[1], len(dates))
    if not dates:
        return seconds, 0.0
    readings = {}
    first_days = {}
    failed = ""
    dotted = all("." in date for date in dates)  # dots are a day-first convention
    for candidate in [order] if order else [o for o in ORDERS if not (dotted and o == "mdy")]:
        days = []
        try:
            for date in dates:
                days.append(_day(date, candidate))
        except ValueError:
            failed = failed or date
        else:
            readings[candidate] = np.array(days) - min(days)
            first_days[candidate] = min(days)
    if not readings:
        raise _unreadable(failed, place(int(np.argmax((which == dates[failed]) & np.isfinite(seconds)))))
    # A two-digit year comes first only if that makes the record shorter.
    if "ymd" in readings and any(o != "ymd" and d.max() <= readings["ymd"].max() for o, d in readings.items()):
        del readings["ymd"]
    (chosen, offsets), *rivals = readings.items()
    if any(not np.array_equal(offsets, other) for _, other in rivals):
        first = list(dates)[0]
        last = list(dates)[-1]
        raise InputError(
            f"the dates from {first!r} to {last!r} are ambiguous: day and month can be read in more than one "
            f"order. Set `date_order` to {' or '.join(map(repr, readings))}."
        )
    if not rivals and not order and re.fullmatch(r"\d\d?\W\d\d?\W\d+", next(iter(dates))) and len(dates) > 1:
        notes.append(f"Dates were read in the order {chosen!r}.")
    seconds += offsets[which] * DAY
    return seconds - np.nanmin(seconds), first_days[chosen] * DAY + float(np.nanmin(seconds))


def clock_seconds(cells: Sequence[str], place: Place, unit: str | None, notes: list[str]) -> Stamps:
    """Seconds after the earliest of some clock times, which may cross midnight. Gaps become NaN."""
    texts = list(map(_tidy, cells))
    distinct = {text: match_time(CLOCK, text) for text in dict.fromkeys(texts)}
    short = [found for found in distinct.values() if found and not (found[3] or found[4] or found[5])]
    minutes_first = bool(short) and _minutes_first(short, unit, len(short) == sum(map(bool, distinct.values())))
    table = {}
    for text, found in distinct.items():
        try:
            if found is None and not GAP.fullmatch(text):
                raise ValueError
            table[text] = _clock(found.groups(), minutes_first) if found else np.nan
        except ValueError:
            raise _unreadable(text, place(texts.index(text))) from None
    seconds = np.array([table[text] for text in texts])
    present = np.isfinite(seconds)
    hourless = all(not f[3] and (f[4] or minutes_first) for f in distinct.values() if f)
    period = 3600.0 if hourless else DAY
    jumps = np.diff(seconds[present])
    wraps = (jumps < -period / 2).any() or (len(jumps) > 1 and np.median(jumps) < 0)
    if wraps and seconds[present].max() < period and (np.abs(jumps) > period / 2).any():
        seconds[present] = np.unwrap(seconds[present], period=period)
        notes.append("The clock passes " + ("the hour." if hourless else "midnight."))
    earliest = float(seconds[present].min()) if present.any() else 0.0
    return seconds - earliest, earliest


def _minutes_first(short: list[re.Match[str]], unit: str | None, all_short: bool) -> bool:
    """Whether times of two fields are minutes and seconds. The unit is that of the last field."""
    stated = (unit or "").lower()
    if stated.endswith("ss") and not stated.startswith("h") or stated in ("s", "sec", "seconds"):
        return True
    if stated.startswith(("h", "min")):
        return False
    if not all_short and len(short) == 1:
        return False
    raise InputError(
        f"{short[-1][0]!r} could be hours and minutes, or minutes and seconds. Set `time_unit` to the unit of "
        "its last field, 'min' or 's'."
    )
