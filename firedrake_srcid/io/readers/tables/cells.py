"""Classifies one cell of a table as a number, a date, a clock time, a unit, a gap, or text."""

import re
from enum import Enum
from functools import lru_cache

from .spellings import CLOCK, STAMP, respelled

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "秒", "с"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
TEMPERATURE_UNIT = r"(?:[°º]\s*|deg(?:rees?)?\.?[\s_]*)?(?:C|F|K|celsius|fahrenheit|kelvin)|℃|℉"
OTHER_UNITS = r"[mk]?[VAW]|volts?|amps?|watts?|%|%RH|[mck]?m|[hkM]?Pa|m?bar|Hz|ohms?|TS|RN|-|[hms:]{5,}"
UNIT = re.compile(rf"{TEMPERATURE_UNIT}|{OTHER_UNITS}|{'|'.join(SECONDS)}|[(\[].*[)\]]|\S+/m\S*", re.I)

TIME_NAME = re.compile(
    r"(?i:time|elapsed|zeit|tiempo|temps\b|tempo\b|tijd|x_value|duration|epoch|unix|^czas|^čas|время|时间|時間|時刻|시간"
    r"|^(sec(ond)?s?|min(ute)?s|hours?|millis)$)|^t(?![^\W_])"
)

GROUPING = " '’\u00a0\u202f"
NUMBER = re.compile(
    rf"([-+−]?(?:\d{{1,3}}(?:[.,{GROUPING}]\d{{3}})+(?:[.,]\d*)?|\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?)"
    rf"(?:\s*((?i:{TEMPERATURE_UNIT})|{'|'.join(SECONDS)}|[mk]?[VAW]))?",
    re.ASCII,
)
GAP = re.compile(
    r"[-+]?(?:|nan|na|n/a|n\.a\.|null|none|nil|inf(?:inity)?|o\.?l\.?|over(?:load|range|flow)?|under(?:range)?|ovf"
    r"|open(?: ?t/?c)?|burn ?out|err(?:or)?|fault|invalid|missing|no ?data|#(?:n/a|nv|div/0!|value!|num!|ref!|#+)"
    r"|[-–—*?.+_ ]+)",
    re.I,
)


class Kind(Enum):
    GAP = "gap"
    TEXT = "text"
    NUMBER = "number"
    DATE = "date"
    CLOCK = "clock"


VALUES = (Kind.NUMBER, Kind.DATE, Kind.CLOCK)


@lru_cache(maxsize=2**16)  # the rows in which a layout is sought are gone through several times
def kind_of(cell: str) -> Kind:
    cell = cell.replace("\u202f", " ").replace("\u00a0", " ").strip()
    if GAP.fullmatch(cell):
        return Kind.GAP
    if len(cell) > 80:
        return Kind.TEXT
    for kind, pattern in ((Kind.DATE, STAMP), (Kind.NUMBER, NUMBER), (Kind.CLOCK, CLOCK)):
        if pattern.fullmatch(cell):
            return kind
    usual = respelled(cell)
    return Kind.DATE if STAMP.fullmatch(usual) else Kind.CLOCK if CLOCK.fullmatch(usual) else Kind.TEXT


def unit_in_name(name: str) -> str | None:
    """The unit that a header such as `Time (min)`, `t_s`, `t/h` or `Temp in °C` states."""
    bracketed = re.search(r"[(\[{]\s*([^)\]}]*?)\s*[)\]}]", name)
    if bracketed:
        return bracketed[1]
    *front, last = re.split(r"[\s_/,.-]+|(?<=[a-z])(?=[A-Z])", name.strip())
    if last.lower() in SECONDS and (front or len(last) > 1):
        return last
    return last if front and last[:1] in "°ºdD" and UNIT.fullmatch(last) else None
