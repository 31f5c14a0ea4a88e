"""Interprets the units that a film's file states for its values and for its time stamps."""

import re

import numpy as np

from ....common.errors import InputError
from ..tables.cells import SECONDS, TEMPERATURE_UNIT
from .stack import FilmFormat

EXPORT_ADVICE = (
    "Export temperatures from the camera's software, as CSV, MAT or a TIFF of 32-bit floats, "
    "or use FLIR's own radiometric JPEG or SEQ."
)
CALIBRATION_ADVICE = (
    "If temperature = a × value + b, set `calibration` to [a, b]: [0.01, -273.15] turns centikelvins into °C, "
    "and [1, 0] keeps the values."
)
FALSE_COLOURS = f"this is a picture in false colours, which holds no temperatures. {EXPORT_ADVICE}"
NO_TEMPERATURE = re.compile(r"\b(counts?|raw|dn|dl|adu|digital|signal|radiance)\b|\bsr\b", re.I)
STAMP_NAME = re.compile(
    r"(?:frame|elapsed|rel(?:ative)?|unix)?[_ ]?(?:t|times?|time[_ ]?stamps?|stamps?|zeit|epoch|seconds|millis)"
    rf"(?:[_ /]*[(\[]?(?:{'|'.join(SECONDS)})[)\]]?)?",
    re.I,
)
# Counts of these units since 1970 have passed these sizes since 1973, and the next coarser unit's never will.
EPOCH_UNITS = ((1e17, "ns"), (1e14, "us"), (1e11, "ms"), (1e8, "s"))
SPREADSHEET_DAYS = (3.6e4, 6e4)  # the years 1998 to 2064, but also the seconds of a day from 10:00 to 16:40
MATLAB_DAYS = (7.2e5, 7.7e5)  # MATLAB's date numbers for the years 1971 to 2108


def unit_of_values(stated: str | None, form: FilmFormat, notes: list[str]) -> str | None:
    """C, F or K from a file's own words. A unit of counts or radiance is refused unless there is a calibration."""
    if not stated:
        return None
    words = re.sub(r"(?i)^temp\w*\W*?(?=[\w°º℃℉])", "", stated).strip("()[] ")
    if re.fullmatch(rf"(?:{TEMPERATURE_UNIT})s?", words, re.I):
        bare = re.sub(r"(?i)^(?:[°º]\s*|deg(?:rees?)?\.?[\s_]*)", "", words)
        return {"℃": "C", "℉": "F"}.get(bare, bare[0].upper())
    if NO_TEMPERATURE.search(stated) and form.calibration is None:
        raise InputError(f"the values are in {stated!r}, not temperatures. {EXPORT_ADVICE} {CALIBRATION_ADVICE}")
    if form.calibration is None and form.unit is None:
        notes.append(f"The file's unit {stated!r} is not °C, K or °F, so the values are taken as they are.")
    return None


def stamps_in_seconds(values: np.ndarray, unit: str | None, name: str, notes: list[str]) -> np.ndarray | None:
    """Numeric stamps in seconds. `unit` may go on with an origin, as in "ms since 2024-01-01"."""
    first = values[0]
    unit = unit or next((word for least, word in EPOCH_UNITS if first > least), None)
    if unit is None and MATLAB_DAYS[0] < first < MATLAB_DAYS[1] and np.ptp(values) < 1:
        notes.append(f"The times in {name} were read as MATLAB's date numbers, in days.")
        unit = "d"
    if unit is None and SPREADSHEET_DAYS[0] < first < SPREADSHEET_DAYS[1] and 0 < np.ptp(values) < 1:
        notes.append(f"The times in {name} were not used: they could be seconds, or a spreadsheet's days.")
        return None
    if unit is None:
        notes.append(f"The times in {name} state no unit, and were read as seconds. If they are not, set `rate`.")
        return values
    word, _, origin = unit.partition(" since ")
    if word.strip().lower() not in SECONDS:
        notes.append(f"The times in {name} were not used, since their unit {unit!r} is unknown.")
        return None
    return values * SECONDS[word.strip().lower()] + _origin(origin)


def _origin(text: str) -> float:
    """Seconds after 1970. The origin matters only between files, each of which may count from its own start."""
    found = re.match(r"\s*(\d{4})-(\d\d?)-(\d\d?)(?:[T ](\d\d?):(\d\d?)(?::(\d\d?(?:\.\d+)?))?)?", text)
    if not found:
        return 0.0
    year, month, day, hours, minutes, seconds = map(float, found.groups("0"))
    first_of_month = np.datetime64(int(12 * (year - 1970) + month - 1), "M").astype("datetime64[D]").astype(int)
    return 86400.0 * (first_of_month + day - 1) + 3600 * hours + 60 * minutes + seconds
