"""Recognises time stamps that are written as numbers: with a column for each field, or packed like 20260317094105."""

import re
from dataclasses import dataclass

import numpy as np

from ..tables.cells import Kind
from ..tables.table import Column

# The names of each field, and the least and the greatest of its values.
FIELDS = {
    "year": (r"y(ea)?r|y+|jahr|ann[ée]e|año|年", 0, 2200),
    "month": (r"mo(n(th)?)?|mm?|monat|mois|mes|月", 1, 12),
    "day": (r"day|dd?|dy|tag|jour|d[ií]a|日", 1, 31),
    "hour": (r"h(ou)?rs?|hh?|stunde|std|heure|hora|时|時", 0, 24),
    "minute": (r"min(ut[eo])?s?|mm?|mi|mn|分", 0, 59),
    "second": (r"se[ck](ond|unde|onde)?s?|ss?|segundo|秒", 0, 60.999999),
}
FIRST_YEAR = 1970  # of fields that are known by their values alone
ENOUGH_ROWS = 10  # to tell 94159, 94200 from seconds with a gap


@dataclass
class Group:
    """Columns that tell the time together, and `whole`, one column that says the same."""

    parts: list[Column]
    whole: Column
    fraction: np.ndarray | None = None  # of a second, to be added


def calendar_groups(columns: list[Column]) -> list[Group]:
    """The one group of columns such as Year, Month, Day, Hour, Minute and Second, if there is one."""
    fields = _by_values(columns) or _by_names(columns)
    if not ({"hour", "minute"} <= fields.keys() or {"minute", "second"} <= fields.keys() or "day" in fields):
        return []
    parts = [column for column in columns if any(column is other for other in fields.values())]
    values = {name: column.values for name, column in fields.items()}
    zero = np.zeros(len(parts[0].values))
    hours, minutes, seconds = (values.get(name, zero) for name in ("hour", "minute", "second"))
    if "day" not in fields:
        cells = _written("{:.0f}:{:02.0f}:{:09.6f}", hours, minutes, seconds)
        kind = Kind.CLOCK
        dates = [c for c in columns if c.kind is Kind.DATE and ":" not in "".join(c.cells[:100])]
        if dates and "hour" in fields:
            cells = [f"{date.strip()} {clock}" if clock else "" for date, clock in zip(dates[0].cells, cells)]
            parts = [dates[0], *parts]
            kind = Kind.DATE
    elif "year" in fields and "month" in fields:
        years = np.where(values["year"] < 100, values["year"] + 2000, values["year"])
        layout = "{:.0f}-{:02.0f}-{:02.0f} {:02.0f}:{:02.0f}:{:09.6f}"
        cells = _written(layout, years, values["month"], values["day"], hours, minutes, seconds)
        kind = Kind.DATE
    elif "hour" in fields:  # clock times are unwrapped across midnight, so the days add nothing
        cells = _written("{:.0f}:{:02.0f}:{:09.6f}", hours, minutes, seconds)
        kind = Kind.CLOCK
    else:
        return []
    group = Group(parts, Column(parts[0].name, kind, None, cells=cells))
    for column in columns:
        if re.fullmatch(r"ms|msecs?|milli(s|sec(ond)?s?)", column.name, re.I) and _fits(column, 0, 999):
            group.parts.append(column)
            group.fraction = column.values / 1000
            break
    return [group]


def _fits(column: Column, least: float, greatest: float) -> bool:
    values = column.values[np.isfinite(column.values)] if column.kind is Kind.NUMBER else np.empty(0)
    whole = greatest % 1 or (values % 1 == 0).all()
    return bool(len(values) and whole and least <= values.min() and values.max() <= greatest)


def _by_values(columns: list[Column]) -> dict[str, Column]:
    """Five or six columns in a row that run from the year down, and rise together."""
    for start, column in enumerate(columns):
        if not _fits(column, FIRST_YEAR, FIELDS["year"][2]):
            continue
        fields = {}
        for (name, (_, least, greatest)), following in zip(FIELDS.items(), columns[start:]):
            if not _fits(following, least, greatest):
                break
            fields[name] = following
        if "second" in fields and not _is_seconds(fields):
            del fields["second"]
        if "minute" in fields and not _by_names(columns).keys() >= fields.keys():
            return fields
    return {}


def _is_seconds(fields: dict[str, Column]) -> bool:
    """Whether the column after the minutes is no reading, which could lie between 0 and 60 as well."""
    second = fields["second"]
    minutes = fields["minute"].values
    if re.fullmatch(FIELDS["second"][0], second.name, re.I):
        return True
    shares_minutes = (np.diff(minutes) == 0).mean() > 0.1 if len(minutes) > 1 else False
    return bool(shares_minutes or (second.name.startswith("column ") and (second.values % 1 == 0).all()))


def _by_names(columns: list[Column]) -> dict[str, Column]:
    fields: dict[str, Column] = {}
    for column in columns:
        word = re.sub(r"\s*[(\[].*|^(time|date|rtc)[\W_]+", "", column.name, flags=re.I)
        for name, (pattern, least, greatest) in FIELDS.items():
            too_late = name == "month" and "hour" in fields and len(word) < 3  # then MM are the minutes
            named = name not in fields and not too_late and re.fullmatch(pattern, word, re.I)
            if named and _fits(column, least, greatest):
                fields[name] = column
                break
    return fields


def _written(layout: str, *fields: np.ndarray) -> list[str]:
    complete = np.isfinite(np.sum(fields, axis=0)).tolist()
    rows = zip(*(field.tolist() for field in fields))
    return [layout.format(*row) if whole else "" for row, whole in zip(rows, complete)]


def packed_stamps(column: Column, dates_only: bool = False) -> Group | None:
    """Read a column of numbers as YYYYMMDDhhmmss, YYYYMMDDhhmm or hhmmss. Returns None if it is none of these."""
    values = column.values
    if len(values) == 0 or not np.isfinite(values).all() or values.min() < (1e11 if dates_only else 0):
        return None
    if values.min() > 1e11 and values.max() < 1e12:
        values = values * 100
    hours = values // 1e4 % 100
    minutes = values // 100 % 100
    seconds = values % 100
    if hours.max() > 23 or minutes.max() > 59 or seconds.max() >= 60:
        return None
    years = values // 1e10
    months = values // 1e8 % 100
    days = values // 1e6 % 100
    if ((years >= FIRST_YEAR) & (years <= 2200) & (months >= 1) & (months <= 12) & (days >= 1) & (days <= 31)).all():
        layout = "{:.0f}-{:02.0f}-{:02.0f} {:02.0f}:{:02.0f}:{:06.3f}"
        cells = _written(layout, years, months, days, hours, minutes, seconds)
        return Group([column], Column(column.name, Kind.DATE, None, cells=cells))
    if dates_only or values.max() >= 1e6 or len(values) < ENOUGH_ROWS or column.unit in ("s", "ms", "min"):
        return None
    # Read as seconds, such stamps would leap by 40 at each minute.
    steps = np.diff(3600 * hours + 60 * minutes + seconds) % 86400
    plain_steps = np.diff(values)
    if np.ptp(steps) <= np.median(steps) / 2 < np.ptp(plain_steps) / 4:
        cells = _written("{:.0f}:{:02.0f}:{:06.3f}", hours, minutes, seconds)
        return Group([column], Column(column.name, Kind.CLOCK, None, cells=cells))
    return None
