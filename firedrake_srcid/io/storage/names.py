"""Checks that a source's name can be used in a result's CSV columns and HDF5 datasets."""

from collections.abc import Sequence

COLUMN_ENDINGS = ("_power", "_std", "_power_std")


def source_name_fault(name: str, names: Sequence[str]) -> str | None:
    """Why a source cannot have this name, or None if it can. `names` are those of all sources, itself included."""
    taken = ["t_start", "t_end", *(other + ending for other in names for ending in COLUMN_ENDINGS)]
    if names.count(name) > 1 or name in taken:
        return f"{name!r} is already taken; each source needs its own name and columns."
    inside_another = any(name.startswith(other + "/") for other in names)
    if {"", "."} & set(name.split("/")) or min(name) < " " or inside_another:
        return f"{name!r} cannot name a dataset in result.h5; leave out slashes and control characters."
    return None


def probe_name_fault(name: str) -> str | None:
    return "this name is taken by the time column of probes.csv." if name == "t" else None
