"""Which names can stand in a result's columns and datasets."""

from collections.abc import Sequence

COLUMN_ENDINGS = ("_power", "_std", "_power_std")


def source_name_fault(name: str, names: Sequence[str]) -> str | None:
    """Why a source cannot have this name among sources of these names, its own included; None if it can."""
    taken = ["t_start", "t_end", *(other + ending for other in names for ending in COLUMN_ENDINGS)]
    if names.count(name) > 1 or name in taken:
        return f"{name!r} is already taken; each source needs its own name and columns."
    inside_another = any(name.startswith(other + "/") for other in names)
    if {"", "."} & set(name.split("/")) or min(name) < " " or inside_another:
        return f"{name!r} cannot name a dataset in result.h5; leave out slashes and control characters."
    return None


def probe_name_fault(name: str) -> str | None:
    return "this name is taken by the time column of probes.csv." if name == "t" else None
