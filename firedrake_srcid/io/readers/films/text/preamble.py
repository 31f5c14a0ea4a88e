"""Finds the unit, the size and the time that the text above a block of numbers states."""

import re
from collections.abc import Sequence

from ...tables.cells import SECONDS, TEMPERATURE_UNIT, Kind, kind_of
from .lines import Line

IS = r"\s*[=:;,\t]+\s*"
UNIT_SETTING = re.compile(rf"\W*(?:temp\w*\.?[ _]?)?(?:units?|einheit){IS}([^;,\t]+).*", re.I)
UNIT_TITLE = re.compile(
    rf"\W*(?:temperature?s?(?: data| values| matrix)?|all (?:temperatures|values)|values)(?: are)?(?: in)?"
    rf"[\s:;,(\[]+({TEMPERATURE_UNIT})[\s:;,.)\]]*",
    re.I,
)
TIME_SETTING = re.compile(rf"\W*(?:frame\W*\d+\W+)?(?:time|time ?stamp|zeit|(?-i:t)){IS}(.+?)[\s;,]*", re.I)
DAY_AND_CLOCK = re.compile(r"(\d{1,3}):(\d\d):(\d\d:\d\d[.,]\d+)")  # ResearchIR counts the days of the year
DURATION = re.compile(rf"(\d+(?:[.,]\d+)?)\s*({'|'.join(SECONDS)})")
LONGEST_SETTING = 200  # characters; a longer line is a header of names, or padding


def _found(pattern: re.Pattern[str] | str, heading: Sequence[Line]) -> re.Match[str] | None:
    texts = (line.text[:LONGEST_SETTING].replace('"', "").strip() for line in heading)
    return next(filter(None, (re.fullmatch(pattern, text) for text in texts)), None)


def stated_unit(heading: Sequence[Line]) -> str | None:
    """The unit of the pixels. That of a setting, such as the reflected temperature, need not be the same."""
    found = _found(UNIT_SETTING, heading) or _found(UNIT_TITLE, heading)
    return found[1].strip() if found else None


def stated_size(heading: Sequence[Line]) -> tuple[int, int] | None:
    """The height and the width of a frame."""
    height = _found(rf"(?i)\W*(?:image|frame)?[ _]?height{IS}([1-9]\d*)[\s;,]*", heading)
    width = _found(rf"(?i)\W*(?:image|frame)?[ _]?width{IS}([1-9]\d*)[\s;,]*", heading)
    if height and width:
        return int(height[1]), int(width[1])
    both = _found(r"(?i).*(?:size|resolution)\D{0,20}([1-9]\d*) ?[x×] ?([1-9]\d*)\D*", heading)
    return (int(both[2]), int(both[1])) if both else None


def stated_time(heading: Sequence[Line]) -> str | float | None:
    """A frame's stamp, as seconds or as the text of a date or a clock time."""
    found = _found(TIME_SETTING, heading)
    if not found:
        return None
    if clock := DAY_AND_CLOCK.fullmatch(found[1]):
        minutes, seconds = clock[3].replace(",", ".").split(":")
        return 86400 * int(clock[1]) + 3600 * int(clock[2]) + 60 * int(minutes) + float(seconds)
    if duration := DURATION.fullmatch(found[1]):
        return float(duration[1].replace(",", ".")) * SECONDS[duration[2]]
    return found[1] if kind_of(found[1]) in (Kind.DATE, Kind.CLOCK) else None
