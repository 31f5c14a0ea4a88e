"""Converts stamps in local (wall-clock) time to UTC, and detects changes to and from summer time."""

import datetime
import zoneinfo

import numpy as np

from ....common.errors import InputError, suggestion
from ....common.timegrid import usual_spacing
from .clocks import Clock
from .stamps import DAY, Place

HOUR = 3600.0
BUCKET = 900.0  # every zone changes on a quarter of an hour
# Together, these zones cover the dates on which most of the world changes its clocks.
TYPICAL_ZONES = (
    "Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "America/Mexico_City", "America/Santiago",
    "America/Sao_Paulo", "Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem", "Africa/Cairo",
)  # fmt: skip


def zone_named(name: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        nearest = suggestion(name, sorted(zoneinfo.available_timezones())).partition("Choose")[0]
        raise InputError(f"unknown timezone {name!r}. {nearest}Names are like 'Europe/Berlin' or 'UTC'.") from None


def _offsets(wall: np.ndarray, zone: zoneinfo.ZoneInfo) -> np.ndarray:
    """How far the zone is ahead of UTC at each stamp: by the rule before a change, and by that after it."""
    buckets, which = np.unique(wall // BUCKET, return_inverse=True)
    first = datetime.datetime.min
    moments = [first + datetime.timedelta(seconds=BUCKET * bucket - DAY) for bucket in buckets]
    none = datetime.timedelta()
    offsets = [[(zone.utcoffset(m.replace(fold=fold)) or none).total_seconds() for m in moments] for fold in (0, 1)]
    return np.array(offsets)[:, which]


def zone_offsets(wall: np.ndarray, name: str, place: Place) -> np.ndarray:
    """The seconds to subtract from each stamp to get UTC. The stamps must be in the order of their writing."""
    before, after = _offsets(wall, zone_named(name))
    unmoved = "If the logger's clock does not change with the seasons, leave out `timezone`, or set it to 'UTC'."
    if (skipped := after > before).any():
        raise InputError(f"{place(int(np.argmax(skipped)))}: clocks in {name} skip this time. {unmoved}")
    offsets = before.copy()
    usual = usual_spacing(wall) or 0.0
    repeated = np.flatnonzero(after < before)
    for rows in np.split(repeated, np.flatnonzero(np.abs(np.diff(wall[repeated])) > DAY) + 1) if len(repeated) else ():
        steps = np.diff(wall[rows])
        if len(steps) and steps.min() < min(usual - HOUR / 2, 1e-9):
            second_time = rows[np.argmin(steps) + 1 :]
        elif rows[0] == 0 and rows[-1] < len(wall) - 1:  # the record begins after the change
            second_time = rows
        elif usual < HOUR / 2 and rows[-1] < len(wall) - 1 and wall[rows[-1] + 1] - wall[rows[0]] >= HOUR - usual:
            raise InputError(
                f"{place(int(rows[0]))}: clocks in {name} repeat this hour, but the log does not. {unmoved}"
            )
        else:
            continue
        offsets[second_time] = after[second_time]
    return offsets


def clock_change(wall: np.ndarray) -> tuple[int, str] | None:
    """The first row at which the stamps jump as some zone's clocks did, and that zone."""
    steps = np.diff(wall)
    usual = usual_spacing(wall) or 0.0
    for row in np.flatnonzero(np.abs(np.abs(steps - usual) - HOUR) < HOUR / 4)[:1000]:
        for name in TYPICAL_ZONES:
            before, after = _offsets(wall[row : row + 2], zone_named(name))
            change = after[1] - before[0]
            skipped = (after > before).any()
            if not skipped and steps[row] - change >= 0 and abs(steps[row] - change - usual) < HOUR / 4:
                return int(row) + 1, name
    return None


def has_clock_change(clock: Clock) -> bool:
    return clock_change(clock.seconds[np.isfinite(clock.seconds)] + (clock.origin or 0.0)) is not None
