"""Regular expressions for the ways in which logs write dates, clock times and durations."""

import re
from collections.abc import Callable

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_DATE = (
    rf"{_WEEKDAY}(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)"
    rf"|{_DAY}[-/\s]?{_MONTH}[-/,\s]*(?:\d{{4}}|\d\d)|{_MONTH}[-/\s]+{_DAY}[-/,\s]+\d{{4}}"
    rf"|\d{{4}}[-/\s]{_MONTH}[-/\s]\d\d?)"
)
ZONE_HOURS = {
    "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9,
    "AEST": 10, "AEDT": 11, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip
_ZONE = rf"Z|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?|UTC|GMT|{'|'.join(ZONE_HOURS)}"
_CLOCK = r"(\d{1,5}):(\d\d?)(?::(\d\d?))?([.,]\d+|:\d{3})?\s*(?:([ap])\.?m\.?)?\s*" + f"({_ZONE})?"
CLOCK = re.compile(_CLOCK, re.I | re.ASCII)
STAMP = re.compile(rf"({_DATE})(?:(?:[T_,;:/@-]|,?\s+(?:[-@]\s+|at\s+)?){_CLOCK})?", re.I | re.ASCII)


def _duration(found: re.Match[str]) -> str:
    days, hours, minutes = (int(part or 0) for part in found.groups()[:3])
    return f"{24 * days + hours}:{minutes:02}:{found[4] or 0}"


_FRACTION = r"(?:[-_.,](\d+))?"
_REWRITES: dict[str, str | Callable[[re.Match[str]], str]] = {
    rf"({_DATE})[-_T ](\d\d?)[-_.h](\d\d)[-_.m](\d\d)s?{_FRACTION}": "{} {}:{}:{}.{}0",
    rf"(\d{{4}})[-_]?(\d\d)[-_]?(\d\d)[-_T ](\d\d)[-_:]?(\d\d)[-_:]?(\d\d){_FRACTION}(Z?)": "{}-{}-{} {}:{}:{}.{}0{}",
    rf"(\d\d?:[\d:.]+(?: ?[ap]m)?)[,;\s]+(?:- )?({_DATE})": "{1} {0}",
    rf"{_WEEKDAY}({_MONTH})\s+(\d\d?)\s+(\d\d?:[\d:.]+(?: \w+)?)\s+(\d{{4}})": "{1} {0} {3} {2}",
    r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일] ?(\d\d?:[\d:.]+)": "{}-{}-{} {}",
    r"(\d+)(?: ?d(?:ays?)?,? *|\.)(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)": _duration,
    r"(?=.*\d ?[hm])(?:(\d+) ?d *)?(?:(\d+) ?h *)?(?:(\d+) ?m(?:in)? *)?(\d\d?(?:[.,]\d+)?) ?s": _duration,
    r"\[(\d[^\]]*:\d[^\]]*)\]:?": "{}",
}
REWRITES = [(re.compile(pattern, re.I | re.ASCII), rewrite) for pattern, rewrite in _REWRITES.items()]


def respelled(cell: str) -> str:
    """A rarer spelling as one that STAMP or CLOCK matches. Other text is left as it is."""
    for pattern, rewrite in REWRITES:
        if found := pattern.fullmatch(cell):
            return rewrite.format(*found.groups("")) if isinstance(rewrite, str) else rewrite(found)
    return cell


def match_time(pattern: re.Pattern[str], cell: str) -> re.Match[str] | None:
    return pattern.fullmatch(cell) or pattern.fullmatch(respelled(cell))
