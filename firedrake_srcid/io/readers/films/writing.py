"""Writes a simulated film, a frame at a time."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ....common.errors import InputError

STORED_TYPE = "<f4"  # resolves 0.1 mK at 1000 K, far below any camera's noise


def write_film(
    path: Path, times: Sequence[float] | np.ndarray | None, frames: Iterable[np.ndarray], shape: Sequence[int]
) -> None:
    """Write frames to an NPY file of the `shape` (frames, height, width). That format has no place for `times`."""
    if path.suffix.lower() != ".npy":
        raise InputError(f"{path}: a film can be written only to a file whose name ends in .npy.")
    count, height, width = map(int, shape)
    header = {"descr": STORED_TYPE, "fortran_order": False, "shape": (count, height, width)}
    unfinished = path.with_name(f".{path.name}.partial")
    try:
        with unfinished.open("wb") as stream:
            np.lib.format.write_array_header_1_0(stream, header)
            for _, frame in zip(range(count), frames, strict=True):
                if np.atleast_2d(frame).shape != (height, width):
                    raise ValueError(f"a frame has the shape {np.shape(frame)}, not {(height, width)}")
                stream.write(np.asarray(frame, STORED_TYPE).tobytes())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
