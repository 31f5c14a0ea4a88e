"""Opens MAT files before version 7.3. These compress each variable as a whole, so it cannot be streamed."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from ....common import limits
from ....common.errors import InputError
from .stored import NUMERIC_KINDS, StoredArray, along, reading

CLASSES = {"double": "f8", "single": "f4", **{f"{u}int{n}": f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}}
ADVICE = "Save it with -v7.3, which is streamed."


def open_matlab(path: Path) -> list[StoredArray]:
    arrays = []
    with reading("MAT"):
        for name, shape, kind in whosmat(str(path), appendmat=False):
            if kind in CLASSES:
                arrays.append(_array(path, (name,), shape, np.dtype(CLASSES[kind])))
            elif kind == "struct":  # whose fields are known only once it is loaded
                limits.require_held_array(path.stat().st_size, ADVICE)
                fields = _fields((name,), _loaded(path, (name,)))
                arrays += [_array(path, names, values.shape, values.dtype) for names, values in fields]
    return arrays


def _loaded(path: Path, names: tuple[str, ...]) -> Any:
    value = loadmat(str(path), appendmat=False, variable_names=names[:1])[names[0]]
    for name in names[1:]:
        value = value[name].item()
    return value


def _fields(names: tuple[str, ...], value: Any) -> Iterator[tuple[tuple[str, ...], np.ndarray]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in NUMERIC_KINDS:
        yield names, value
    elif value.dtype.names and value.size == 1:
        for name in value.dtype.names:
            yield from _fields((*names, name), value[name].item())


def _array(path: Path, names: tuple[str, ...], shown_shape: tuple[int, ...], dtype: np.dtype) -> StoredArray:
    shape = shown_shape[::-1]

    def read(axis: int, start: int, stop: int) -> np.ndarray:
        limits.require_held_array(math.prod(shape) * dtype.itemsize, ADVICE)
        values = _loaded(path, names)
        if values.dtype.kind not in NUMERIC_KINDS:
            raise InputError(f"{'/'.join(names)!r} holds {values.dtype}, not real numbers.")
        return values.T[along(axis, start, stop)]

    return StoredArray("/".join(names), shape, dtype, read, shape, is_reversed=True, is_streamed=False)
