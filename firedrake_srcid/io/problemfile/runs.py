"""Splits a problem file with [[run]] tables into one set of keys for each run.

A run's keys replace the file's own. Tables merge key by key, and sources and films merge by their names.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ...common.errors import InputError, folded, located, suggestion
from ..storage.folder import RESERVED_NAMES
from .body import Bodies
from .entries import as_list
from .parameters import FROM
from .parse import checked_keys, key_path
from .schema import ProblemFile

Keys = dict[str, Any]

RUN = "run"
MOST_CHARACTERS = 60  # in a run's name; at four bytes each, they fit the 255 bytes of a folder's name
# A number or a list in one of these tables is short for a table with this key.
SHORT_FORMS = {("parameters",): "value", ("data", "sensors"): "position"}
LISTS_BY_NAME = ("source", "film")


@dataclass(frozen=True)
class Run:
    """One run of a problem file: its name, the whole file's text, its merged keys, and the bodies that runs share."""

    name: str
    text: str
    keys: Keys
    bodies: Bodies


def keys_of_runs(given: Keys) -> dict[str, Keys]:
    """Each run's whole and valid keys, by its name."""
    runs = as_list(given.get(RUN, []))
    if not runs or not all(isinstance(run, dict) for run in runs):
        raise InputError("run: there must be a table [[run]] for each run.")
    common = {key: value for key, value in given.items() if key != RUN}
    found: dict[str, Keys] = {}
    for index, run in enumerate(runs):
        with located(key_path(RUN, index, "name")):
            name = _valid_name(run.get("name"), list(found))
        with located(f"run {name!r}"):
            if RUN in run:
                raise InputError("run: a run cannot have runs of its own.")
            if stray := set(run) - {"name", *ProblemFile.model_fields}:
                raise InputError(
                    f"unknown key {min(stray)!r}. A run's keys begin with their table, as in data.file or parameters.h."
                )
            found[name] = _merged(common, {key: value for key, value in run.items() if key != "name"}, ())
            checked_keys(found[name])
            _require_used(set(run.get("parameters", ())) - {*common.get("parameters", ()), FROM}, found[name])
    return found


def _require_used(added: set[str], keys: Keys) -> None:
    """Refuse a parameter that a run adds and that no text of its keys names. It is a slip for one of the file's own."""
    words = set(re.findall(r"\w+", " ".join(_texts(keys))))
    if unused := added - words:
        others = [name for name in keys["parameters"] if name not in added]
        raise InputError(f"{key_path('parameters', min(unused))}: nothing uses this. {suggestion(min(unused), others)}")


def _texts(given: object) -> Iterator[str]:
    if isinstance(given, str):
        yield given
    for entry in given.values() if isinstance(given, dict) else given if isinstance(given, list) else ():
        yield from _texts(entry)


def _valid_name(name: object, earlier: list[str]) -> str:
    """A run's name is also that of its folder, on file systems that may not tell letter cases apart."""
    if not isinstance(name, str):
        raise InputError("each run needs a name, in quotes.")
    if not re.fullmatch(rf'(?![. ])[^\x00-\x1f/\\:*?"<>|]{{1,{MOST_CHARACTERS}}}(?<![. ])', name):
        raise InputError(
            f"{name!r} cannot name a folder. It must have 1 to {MOST_CHARACTERS} characters, none of "
            '/ \\ : * ? " < > |, and no point or space at either end.'
        )
    taken = [unicodedata.normalize("NFC", other).casefold() for other in (name, *earlier, *RESERVED_NAMES)]
    if taken[0] in taken[1:]:
        raise InputError(f"{name!r} is already the name of another run, or of a file of the result.")
    return name


def _merged(common: Any, own: Any, path: tuple[str, ...]) -> Any:
    if len(path) == 1 and path[0] in LISTS_BY_NAME:
        return _merged_by_name(as_list(common), as_list(own), path[0])
    if isinstance(own, dict) and not isinstance(common, dict) and path[:-1] in SHORT_FORMS:
        common = {SHORT_FORMS[path[:-1]]: common}
    if not (isinstance(common, dict) and isinstance(own, dict)):
        return own
    return common | {key: _merged(common[key], own[key], (*path, key)) if key in common else own[key] for key in own}


def _merged_by_name(common: list, own: list, table: str) -> list:
    """An entry with a new name is added. One without a name stands for the file's only entry, if there is just one."""
    if not all(isinstance(entry, dict) for entry in (*common, *own)):
        return own  # which the schema refuses
    merged = list(common)
    numbered = table == "film" and len(common) > 1  # as `film_names` calls those that have no name
    names = [entry.get("name", f"film {number}" if numbered else table) for number, entry in enumerate(common, 1)]
    for entry in own:
        if "name" not in entry and len(common) > 1:
            raise InputError(f"{table}.name: say which of {names} this changes.")
        name = entry.get("name", names[0] if names else None)
        if isinstance(name, str) and name not in names:  # as for columns, letter case and spaces may differ
            name = next((known for known in names if folded(str(known)) == folded(name)), name)
        if name in names:
            own_keys = {key: value for key, value in entry.items() if key != "name"}
            merged[names.index(name)] = _merged(merged[names.index(name)], own_keys, (table, str(name)))
        else:
            merged.append(entry)
    return merged
