"""Finds the readings that no conducting body could give, which a solve leaves out.

A spike is a short excursion from the local trend (a running median of the slope) that far exceeds the noise. A hold
is a value that a slowly sampled input repeats over several rows of a faster log.
"""

import numpy as np
from scipy.ndimage import median_filter

from .record import SHORTEST, Finding, Record

# Heat that comes in an instant leaves a tail: at a point in 3D, the steepest case, a fifth of the peak one row later.
ABRUPT = 10.0  # a jump is this many times larger than the steps beside it, and than the noise
AT_AN_END = 20.0  # the same factor at an end of the record, where only one side can be seen
LONGEST_SPIKE = 3  # readings
NEARBY = 21  # steps in the running median, enough that a few spikes do not move it
MOST_LISTED = 5
FEWEST_HOLDS = 8  # runs of equal readings that are needed to recognise holds
REGULAR_SHARE = 0.7  # more than this share of the runs must have about the usual length


def screened(record: Record, holds: bool) -> tuple[np.ndarray, list[Finding], list[str]]:
    """Return a mask of the readings to keep, the spikes, and notes that follow the sensor's name.

    If `holds` is true, the repeats of held values are left out too.
    """
    kept = np.ones(len(record), bool)
    findings = []
    notes = []
    if holds and len(record) >= SHORTEST and (length := _held_for(record)):
        kept[1:] = record.steps != 0
        notes.append(
            f"holds each value for about {length} rows from {record.when(0)} on, as a slow channel does. The repeats "
            "are no readings and are left out; `screen = false` keeps them."
        )
    rows = np.flatnonzero(kept)
    spikes = rows[_spikes(record.only(rows))] if len(rows) >= SHORTEST else rows[:0]
    if len(spikes):
        kept[spikes] = False
        findings = [Finding("spike", time, time, "") for time in record.times[spikes].tolist()]
        listed = [f"{record.values[row]:.10g} at {record.when(row)}" for row in spikes[:MOST_LISTED]]
        notes.append(
            f"has {len(spikes)} spike(s), which no body could make and which a solve leaves out: {', '.join(listed)}"
            f"{', ...' * (len(spikes) > MOST_LISTED)}. `screen = false` keeps them."
        )
    return kept, findings, notes


def _held_for(record: Record) -> int | None:
    """The number of rows for which each value is held, or None if values are not held.

    A reading that rests on its last digit repeats too, but at no fixed pace, and then moves by that digit.
    """
    starts, lengths = (array[1:-1] for array in record.runs)
    if len(lengths) < FEWEST_HOLDS or (usual := int(np.median(lengths))) < 2:
        return None
    regular = (np.abs(lengths - usual) <= max(1, usual // 4)) & (lengths > 1)
    leaps = np.abs(record.steps[starts + lengths - 1]) > 1.5 * record.digit
    pace = int(np.gcd.reduce(lengths))
    keeps_pace = pace > 1 and len(np.unique(lengths)) > 1 and len(lengths) >= 2 * FEWEST_HOLDS
    if keeps_pace and (lengths == pace).mean() > 0.2:
        return pace
    # Between its values a sawtooth of whole degrees would move by the digit, and a command by a few set amounts.
    varied = len(np.unique(record.values)) >= FEWEST_HOLDS
    return usual if regular.mean() > REGULAR_SHARE and leaps.mean() > 0.5 and varied else None


def _spikes(record: Record) -> np.ndarray:
    """A mask of the readings that jump away from the trend of their neighbours, which then continues undisturbed."""
    # The course is taken out, so that a spike shows on a steep slope too.
    spacing = np.diff(record.times)
    spacing = np.maximum(spacing, np.median(spacing) / 2) if np.median(spacing) > 0 else np.ones(len(spacing))
    steps = record.steps - spacing * median_filter(record.steps / spacing, NEARBY, mode="mirror")
    sizes = np.abs(steps)
    jitter = np.maximum(record.jitter, median_filter(sizes, NEARBY, mode="mirror"))
    leaps = np.flatnonzero((sizes > ABRUPT * jitter) & (np.abs(record.steps) > ABRUPT * record.jitter))
    found = np.zeros(len(record), bool)
    is_leap = set(leaps.tolist())
    for out in leaps.tolist():
        for back in range(out + 1, out + LONGEST_SPIKE + 1):
            if back in is_leap and not found[out] and _is_excursion(steps, out, back, float(jitter[out])):
                found[out + 1 : back + 1] = True
                break
    for ends, inward in ((found, 1), (found[::-1], -1)):
        ends[: _astray_at_start(record.steps[::inward], ends, record.jitter)] = True
    return found


def _is_excursion(steps: np.ndarray, out: int, back: int, jitter: float) -> bool:
    heights = np.cumsum(steps[out : back + 1])
    size = np.abs(heights[:-1]).min()
    if len(heights) > 2 and np.ptp(np.abs(heights[:-1])) > size / ABRUPT and size < ABRUPT**2 * jitter:
        return False  # a small bump with a shape of its own may be true
    decays = len(heights) > 2 and abs(heights[-2]) < np.abs(heights).max() / 2 and (heights[:-1] * heights[0] > 0).all()
    tolerance = size / ABRUPT + 3 * jitter
    after = np.cumsum(steps[back + 1 : back + 3])
    return bool(not decays and abs(heights[-1]) < tolerance and (len(after) == 0 or np.abs(after).min() < tolerance))


def _astray_at_start(steps: np.ndarray, found: np.ndarray, jitter: float) -> int:
    """How many first readings lie apart from a record that then goes on calmly."""
    rows = np.flatnonzero(~found[: SHORTEST + LONGEST_SPIKE + 1])
    heights = np.concatenate([[0.0], np.cumsum(steps[: SHORTEST + LONGEST_SPIKE])])[rows]
    for count in range(1, min(LONGEST_SPIKE, len(rows) - 4) + 1):
        apart = np.abs(heights[:count] - heights[count]).min()
        if apart > AT_AN_END * max(jitter, np.abs(np.diff(heights[count : count + 4])).max()):
            return int(rows[count])
    return 0
