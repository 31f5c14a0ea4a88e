"""An array that stays in its file, and is read a range at a time."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....common.errors import InputError

SLAB_BYTES = 2**23  # large enough that a call's overhead does not count, and small beside any machine's memory
NUMERIC_KINDS = "fiu"

# Called with an axis, a start and a stop. It gives that range of the axis, and the whole of every other axis.
RangeReader = Callable[[int, int, int], np.ndarray]


@dataclass(frozen=True, eq=False)
class StoredArray:
    """A named array, with its axes in the order in which the file stores them, the slowest first.

    `is_reversed` says that its author saw them in the opposite order, as with MATLAB and Fortran. `chunks` gives for
    each axis the length of a range that costs no more to read than a single index does.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: RangeReader
    chunks: tuple[int, ...]
    is_reversed: bool = False
    is_streamed: bool = True  # otherwise each call of `read` loads the whole array
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()  # a name for each axis, where the format has them

    @property
    def shown_shape(self) -> tuple[int, ...]:
        return self.shape[::-1] if self.is_reversed else self.shape

    def whole(self) -> np.ndarray:
        return self.read(0, 0, self.shape[0])


def contiguous_chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The `chunks` of an array in one piece: any axis but the slowest is spread over the whole file."""
    return (1, *shape[1:])


def along(axis: int, start: int, stop: int) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(start, stop))


def slab_reader(read_slab: Callable[[int, int], np.ndarray], shape: tuple[int, ...], dtype: np.dtype) -> RangeReader:
    """Read ranges of any axis in bounded memory, given a function that reads ranges of the slowest."""
    step = max(1, SLAB_BYTES // max(1, math.prod(shape[1:]) * dtype.itemsize))

    def read(axis: int, start: int, stop: int) -> np.ndarray:
        if axis == 0:
            return read_slab(start, stop)
        values = np.empty((*shape[:axis], stop - start, *shape[axis + 1 :]), dtype)
        for first in range(0, shape[0], step):
            values[first : first + step] = read_slab(first, min(first + step, shape[0]))[along(axis, start, stop)]
        return values

    return read


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn a library's failure into an InputError. A damaged file can make a parser raise almost anything."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"this {kind} file is damaged or cut short ({cause}).") from None
