"""Applies the attributes of the CF conventions, by which NetCDF and HDF5 files pack values and mark missing ones."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....common.errors import InputError
from .stored import StoredArray

UNIT_ATTRIBUTES = ("units", "unit", "Units", "Unit")
ATTRIBUTES = (
    "scale_factor", "add_offset", "_FillValue", "missing_value", "valid_min", "valid_max", "valid_range", "_Unsigned",
    *UNIT_ATTRIBUTES,
)  # fmt: skip
# What NetCDF leaves where nothing was written, if a variable has no _FillValue of its own.
DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "f4": 9.969209968386869e36, "f8": 9.969209968386869e36}


def known_attributes(lookup: Callable[[str], Any], dtype: np.dtype, is_netcdf: bool) -> dict[str, Any]:
    attributes = {name: value for name in ATTRIBUTES if (value := lookup(name)) is not None}
    if is_netcdf and dtype.str[1:] in DEFAULT_FILLS:
        attributes.setdefault("_FillValue", DEFAULT_FILLS[dtype.str[1:]])
    return attributes


def text_of(value: Any) -> str:
    text = np.ravel(value)[0] if np.size(value) else ""
    if isinstance(text, bytes):
        try:
            return text.decode().strip()
        except UnicodeError:
            return text.decode("latin-1").strip()
    return str(text).strip()


def stated_unit(array: StoredArray) -> str | None:
    return next((text_of(array.attributes[name]) for name in UNIT_ATTRIBUTES if name in array.attributes), None) or None


def is_packed(array: StoredArray) -> bool:
    return "scale_factor" in array.attributes or "add_offset" in array.attributes


def _numbers(array: StoredArray, name: str) -> np.ndarray:
    try:
        return np.ravel(array.attributes.get(name, ())).astype(float)
    except (TypeError, ValueError):
        raise InputError(f"the attribute {name} of {array.name!r} is not a number.") from None


def unpacked(array: StoredArray, stored: np.ndarray) -> np.ndarray:
    """A new array of floats, scale_factor × stored + add_offset, with NaN for fill values and invalid ones."""
    values = stored.astype(float, order="C")
    if not array.attributes:
        return values
    for code in (*_numbers(array, "_FillValue"), *_numbers(array, "missing_value")):
        with np.errstate(over="ignore"):  # a code may be given more precisely than the values are stored
            values[values == (stored.dtype.type(code) if stored.dtype.kind == "f" else code)] = np.nan
    valid = _numbers(array, "valid_range")
    least = np.r_[valid[:1], _numbers(array, "valid_min")]
    greatest = np.r_[valid[1:], _numbers(array, "valid_max")]
    if stored.dtype.kind == "i" and text_of(array.attributes.get("_Unsigned", "")).lower() == "true":
        for numbers in (values, least, greatest):
            numbers[numbers < 0] += 256.0**stored.dtype.itemsize
    # Limits should be in the stored type. Many writers give those of packed integers as unpacked floats instead.
    limits = [np.asarray(value) for name, value in array.attributes.items() if name.startswith("valid_")]
    limits_are_unpacked = stored.dtype.kind != "f" and any(limit.dtype.kind == "f" for limit in limits)
    scaled = values * np.prod(_numbers(array, "scale_factor")) + np.sum(_numbers(array, "add_offset"))
    judged = scaled if limits_are_unpacked else values
    scaled[(judged < least.max(initial=-np.inf)) | (judged > greatest.min(initial=np.inf))] = np.nan
    return scaled
