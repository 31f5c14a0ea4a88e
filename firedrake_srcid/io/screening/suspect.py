"""Finds stretches of a record that are probably wrong but could be true, and so only draw a warning.

These are a burnt-out or frozen sensor, a sensor that has come off the body, and a gap in the log.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .impossible import ABRUPT, LONGEST_SPIKE
from .record import ROUNDING, SHORTEST, Finding, Record

CONTEXT = 30  # this many steps show how a sensor behaved before
FLICKER = 3  # a reading that is about to rest may flicker among this many values
NO_CHANCE = 1e-9  # a run of equal readings this improbable does not occur by luck, even in a million rows
LAST_CHANGES = 6  # a ramp that stops is recognised by this many steady changes
STILL_FOR = 20  # the rest that follows those changes lasts this many times their longest spacing
START_CODES = (0.0, 85.0, -127.0, -200.0, -270.0, 1372.0)  # what common inputs show before they are ready
GAP_ROWS = 10  # a gap is longer than this many usual spacings of the readings
GAP_SHARE = 0.02  # a gap is also longer than this share of the time span
# A body cools no faster than it was seen to follow its heat.
FASTER = 4.0  # the fall of a detached sensor is this many times faster than any change before it
SETTLED = 0.3  # after the fall, the readings stay within this share of it from the surroundings
FALL_ROWS = (1, 2, 4, 8, 16, 32, 64, 128, 256)


def failures(record: Record) -> list[Finding]:
    """Where the sensor stopped following the body."""
    return [] if len(record) < SHORTEST else list(_stuck(record)) or list(_leaps(record))


def _remedy(record: Record, start: int, stop: int) -> str:
    if stop == len(record):
        return f"give it `until = {record.times[start - 1]:.10g}`"
    if start == 0:
        return f"give it `since = {record.times[stop]:.10g}`"
    return f"list {record.values[start]:.10g} under `missing`, or give it `until = {record.times[start - 1]:.10g}`"


def _stuck(record: Record) -> Iterator[Finding]:
    starts, lengths = record.runs
    for run in np.flatnonzero((lengths > LONGEST_SPIKE) & (lengths < len(record))).tolist():
        start = int(starts[run])
        stop = int(starts[run] + lengths[run])
        if _is_cut_off(record, start, stop):
            kind = "burnt out"
            cause = "It may have burnt out or been unplugged, and this is the logger's code for that"
        elif _was_lively(record, start, stop) or (stop == len(record) and _ramp_stops(record)):
            kind = "frozen"
            cause = "It changed until then, so it may be frozen, or stuck at the end of its range"
        else:
            continue
        until = "to the end" if stop == len(record) else f"to t = {record.times[stop - 1]:.10g}"
        text = f"reads a constant {record.values[start]:.10g} from {record.when(start)} {until}. {cause}."
        span = record.times[[start, stop - 1]].tolist()
        yield Finding(kind, span[0], span[1], f"{text} If so, {_remedy(record, start, stop)}.")


def _is_cut_off(record: Record, start: int, stop: int) -> bool:
    """Whether the record jumps to a constant run and back, while the readings beside the run move calmly."""
    sides = [record.steps[max(0, start - 6) : start][::-1], record.steps[stop - 1 : stop + 5]]
    sides = [np.abs(side) for side in sides if len(side)]
    leaps = all(side[0] > ABRUPT * max(record.jitter, side[1:].max(initial=0.0)) for side in sides)
    if start == 0 and record.values[0] not in START_CODES:  # a body at rest that is heated in an instant looks alike
        mirrored = Record(-record.times[::-1], record.values[::-1])
        leaps = leaps and _was_lively(mirrored, len(record) - stop - 1, len(record))
    return leaps and len(record.runs[0]) > 3  # a record of only a few levels shows no other way to change


def _was_lively(record: Record, start: int, stop: int) -> bool:
    """Whether noise moved the readings by more than their last digit before a run, so that they cannot truly rest."""
    steps = record.steps[max(0, start - CONTEXT) : start]
    if len(steps) < SHORTEST or len(np.unique(record.values[start - len(steps) : start])) <= FLICKER:
        return False
    repeating = ((steps == 0).sum() + 1) / (len(steps) + 2)
    if repeating ** (stop - start - 1) > NO_CHANCE:
        return False
    bends = np.diff(steps)
    digits = np.diff(np.unique(np.append(bends, 0.0)))
    digits = digits[digits > ROUNDING * abs(record.values[start])]
    noisy = len(digits) and np.median(np.abs(bends)) > 1.5 * digits.min()
    return bool(noisy and (bends[1:] * bends[:-1] < 0).mean() > 0.4)  # noise turns two bends in three


def _ramp_stops(record: Record) -> bool:
    """Whether coarse readings move at a steady pace and then never again. Coming to rest, they would slow first."""
    starts, lengths = record.runs
    if len(starts) < LAST_CHANGES + 2:
        return False
    spacings = lengths[-LAST_CHANGES - 1 : -1]
    changes = record.steps[starts[-LAST_CHANGES:] - 1]
    speeds = np.abs(changes) / spacings
    one_way = abs(np.sign(changes).sum()) == LAST_CHANGES
    coarse = np.abs(changes).max() < 1.5 * record.digit and spacings.max() > 1
    steady = speeds[-2:].mean() > 0.7 * speeds[:2].mean()
    return bool(one_way and coarse and steady and lengths[-1] > STILL_FOR * spacings.max())


def _leaps(record: Record) -> Iterator[Finding]:
    """Find a jump to a value that dwarfs all earlier readings. An open input may flicker there, and not be constant."""
    step = int(np.argmax(np.abs(record.steps)))
    size = abs(record.steps[step])
    before = record.values[: step + 1]
    returns = np.flatnonzero(np.abs(record.values[step + 1 :] - before[-1]) < size / 2)
    stop = step + 1 + int(returns[0]) if len(returns) else len(record)
    after = record.values[step + 1 : stop]
    had_signal = len(before) >= SHORTEST and np.ptp(before) > ABRUPT * Record(record.times[: step + 1], before).jitter
    if had_signal and len(after) > LONGEST_SPIKE and size > ABRUPT * max(np.ptp(before), np.ptp(after)):
        text = (
            f"leaps from {before[-1]:.6g} to {after[0]:.6g} at {record.when(step + 1)}, and stays there. It may have "
            f"burnt out. If so, give it `until = {record.times[step]:.10g}`."
        )
        yield Finding("burnt out", float(record.times[step + 1]), float(record.times[stop - 1]), text)


def detachment(record: Record, surroundings: Sequence[float]) -> Finding | None:
    """A fall to the surroundings, for good, much faster than the sensor had ever changed."""
    values = record.values
    for rows in (rows for rows in FALL_ROWS if 2 * (4 * rows + SHORTEST) < len(record)):
        changes = values[rows:] - values[:-rows]
        start = int(np.argmax(np.abs(changes)))
        size = abs(changes[start])
        later = values[start + rows :]
        if size < 2 * ABRUPT * record.jitter or min(start, len(later)) < 2 * rows + SHORTEST:
            continue
        sudden = size > FASTER * np.abs(changes[: start - rows + 1]).max()
        had_left = np.ptp(values[:start]) > ABRUPT * record.jitter  # a body at rest until then was quenched or heated
        settles = any(np.abs(later - level).max() < SETTLED * size for level in (values[0], *surroundings))
        if sudden and had_left and settles:
            onset = start + int(np.argmax(np.abs(values[start + 1 :] - values[start]) > size / 20))
            text = (
                f"goes from {values[onset]:.4g} to the surroundings' {np.median(later):.4g} at {record.when(onset)}, "
                "much faster than it changed before, and stays there. Unless the body was cooled so, the sensor has "
                f"come off (detached): give it `until = {record.times[onset]:.10g}`."
            )
            return Finding("detached", float(record.times[onset]), float(record.times[-1]), text)
    return None


def gaps(record: Record, start: float, end: float, others: Sequence[np.ndarray]) -> list[Finding]:
    """Find the gaps between `start` and `end`. A logger that only changes its rate leaves none.

    `others` are the other sensors' stamps.
    """
    stamps = np.unique(record.times)
    if len(stamps) < SHORTEST:
        return []
    stamps = np.unique(np.concatenate([[start], stamps, [end]]))
    spacing = np.diff(stamps)
    found = []
    for index in np.flatnonzero(spacing > GAP_SHARE * (end - start)).tolist():
        sides = [spacing[max(0, index - 5) : index], spacing[index + 1 : index + 6]]
        if spacing[index] > GAP_ROWS * max(np.median(side) for side in sides if len(side)):
            first, last = stamps[index : index + 2].tolist()
            row = int(np.searchsorted(record.times, first, side="right")) - 1
            cause = "The logger may have stopped, and it says little of what happened then"
            remedy = f"Set `end = {first:.10g}` in [time] to stop before it"
            if first - start < end - last:  # stopping there would lose the longer part of the record
                remedy = "The answer bridges the gap, and the readings after it still count"
            if any(np.sum((times > first) & (times < last)) >= GAP_ROWS for times in others):
                cause = "Other sensors were read meanwhile, and the answer rests on them there"
                remedy = "Nothing need be changed, but check that its readings beside the gap are sound"
            remedy = f"If it began late, give it `since = {last:.10g}`" if row < 0 else remedy
            remedy = f"If it ended early, give it `until = {first:.10g}`" if row == len(record) - 1 else remedy
            text = (
                f"has a gap: no readings from {record.when(row) if row >= 0 else f't = {first:.10g}'} to "
                f"t = {last:.10g}. {cause}. {remedy}."
            )
            found.append(Finding("gap", first, last, text))
    return found
