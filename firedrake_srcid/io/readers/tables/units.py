"""Finds the unit of temperature that a column states, and converts between K, °C and °F."""

import re
from collections.abc import Iterable

import numpy as np

from .cells import TEMPERATURE_UNIT, UNIT

FREEZING = 273.15  # K
SCALES = {"K": (1.0, 0.0), "C": (1.0, FREEZING), "F": (5 / 9, FREEZING - 32 * 5 / 9)}  # kelvin = a × value + b
SYMBOLS = {"K": "K", "C": "°C", "F": "°F"}
COLDEST_KELVIN = 150  # a column named TC_K with less is a type K thermocouple in °C, more likely than a cryostat
SPELT_OUT = re.compile(r"(?:[°º]\s*|deg(?:rees?)?\.?[\s_]*)[CFK]$|(?:celsius|fahrenheit|kelvin|℃|℉)$", re.I)
SUFFIXED = re.compile(r"(?i:t|.*temp).*[\s_/]([CFK])")
TEMPERATURE_NAME = re.compile(
    r"temp|therm|^tc?(?![a-z])|probe|sensor|^ch(an(nel)?)?[\W_]*\d|^column \d|温度|溫度|темп", re.I
)
OTHER_NAME = re.compile(
    r"^(?:[iuvpq]|rh|n)(?![a-z])|current|volt|power|watt|energy|capacity|charge|flow|flux|humid|press|rain|wind|speed"
    r"|rpm|duty|pwm|load|usage|clock|freq|step|cycle|index|count|number|record|stat(e|us)|alarm|heater|time",
    re.I,
)


def could_be_temperature(name: str, stated: str | None) -> bool:
    """Whether nothing in a column's name or unit says that it is some other measure, or a setting."""
    if re.search(r"setp|set p|target", name, re.I):
        return False
    if stated and re.fullmatch(TEMPERATURE_UNIT, stated.strip(), re.I):
        return True
    if stated and UNIT.fullmatch(stated):
        return False
    return bool(TEMPERATURE_NAME.search(name)) or not (stated or OTHER_NAME.search(name))


def temperature_unit(name: str, stated: str | None, values: np.ndarray, others: Iterable[str]) -> str | None:
    """C, F or K, from the unit in a column's header, or from the end of a name such as `T_surface_C`."""
    if not stated and (spelt := SPELT_OUT.search(name)):
        stated = spelt[0]
    if stated:
        if not re.fullmatch(TEMPERATURE_UNIT, stated.strip(), re.I):
            return None
        bare = re.sub(r"^(?:[°º]\s*|deg(?:rees?)?\.?[\s_]*)", "", stated.strip(), flags=re.I)
        return {"℃": "C", "℉": "F"}.get(bare, bare[0].upper())
    found = SUFFIXED.fullmatch(name)
    if not found:
        return None
    letter = found[1]
    stem = name[:-1]
    counted_by_letters = stem + chr(ord(letter) - 1) in others  # as in T_A, T_B, T_C
    present = values[np.isfinite(values)]
    implausible = letter == "K" and (present < COLDEST_KELVIN).any()
    return None if counted_by_letters or implausible else letter


def converted(values: np.ndarray, unit: str, wanted: str) -> np.ndarray:
    if unit == wanted:
        return values
    (factor, zero) = SCALES[unit]
    (wanted_factor, wanted_zero) = SCALES[wanted]
    return (factor * values + (zero - wanted_zero)) / wanted_factor
