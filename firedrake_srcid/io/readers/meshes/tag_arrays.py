"""Makes regions and boundaries from an array of numbers on the cells, for formats that have no named sets."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ....common.errors import InputError, match_name
from .raw import RawMesh

Array = dict[int, np.ndarray]  # its values on each block
# The words of a name that mark it as a list of regions: the surer ones first.
TELLING = (
    re.compile(
        r"physical|region|material|subdomain|marker|\btags?\b|name to read|\bref$|entity ?ids?\b|^f$|block|\bparts?\b"
    ),
    re.compile(r"\bmat\b|\bmatid|object ?id|attribute|group|zone|domain|\bbody|\bpid\b|property|label"),
)
BOOKKEEPING = re.compile(
    r"global|pedigree|original|ghost|partition|\bproc|rank|geometrical|^(element |cell )?(id|index)s?$"
)
MOST_REGIONS = 10_000  # an array with more distinct numbers than this numbers cells, not regions


def add_regions(raw: RawMesh, arrays: Mapping[str, Array], fields: Mapping[str, ArrayLike], chosen: str | None) -> None:
    """Add a set for each number in the `chosen` array, or else in the likeliest one.

    `fields` may name the sets: it maps a name to its number and dimension.
    """
    whole = {name: array for name, array in arrays.items() if all((np.round(a) == a).all() for a in array.values())}
    name = match_name(chosen, arrays, "array") if chosen else _likeliest(whole)
    if name is None:
        if arrays:
            raw.notes.append(f"None of the arrays {list(arrays)} looks like a list of regions; `array` names one.")
        return
    if name not in whole or _distinct(whole[name]) > MOST_REGIONS:
        raise InputError(f"the array {name!r} cannot give regions: it must hold a few whole numbers.")
    pairs = {label: np.ravel(pair) for label, pair in fields.items() if np.size(pair) == 2}
    names = {(pair[1].item(), pair[0].item()): label for label, pair in pairs.items()}
    for block, tags in whole[name].items():
        raw.add_tagged(block, tags, names)
    others = [other for other in whole if other != name]
    raw.notes.append(
        f"The array {name!r} gave the regions" + (f"; `array` can choose from {others}." if others else ".")
    )


def _distinct(array: Array) -> int:
    return len(np.unique(np.concatenate([np.empty(0), *array.values()])))


def _likeliest(arrays: Mapping[str, Array]) -> str | None:
    words = {name: re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).lower() for name in arrays}
    usable = [
        name for name in arrays if not BOOKKEEPING.search(words[name]) and _distinct(arrays[name]) <= MOST_REGIONS
    ]
    for pattern in TELLING:
        if named := [name for name in usable if pattern.search(words[name])]:
            return named[0]
    integers = [name for name in usable if all(a.dtype.kind in "iu" for a in arrays[name].values())]
    # One that has another number for each of many cells only counts them.
    sizes = {name: sum(map(len, arrays[name].values())) for name in integers}
    repeating = [name for name in integers if _distinct(arrays[name]) < sizes[name]]
    return next(iter(repeating + [name for name in integers if sizes[name] <= 3]), None)
