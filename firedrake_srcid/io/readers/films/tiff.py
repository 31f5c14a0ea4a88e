"""Opens a TIFF stack as a stored array, whose pages are decoded when they are asked for."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ....common import limits
from ....common.errors import InputError
from ....common.extras import command_for, require_library
from ..arrays.npy import file_bytes, flat_array
from ..arrays.stored import StoredArray, along, contiguous_chunks, reading, slab_reader
from .meanings import FALSE_COLOURS
from .stack import require_same_size

PLAIN_COMPRESSIONS = (1, 8, 32773, 32946)  # none, Deflate and PackBits, which tifffile decodes by itself
FLOAT_PREDICTOR = 3
GREYS = (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.MINISWHITE)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Open the file, and fail on damage. tifffile only logs a broken chain of pages, and gives the first few."""
    errors: list[str] = []

    def record(entry: logging.LogRecord) -> bool:
        if entry.levelno >= logging.ERROR:
            errors.append(entry.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(record)
    try:
        with reading("TIFF"), tifffile.TiffFile(path) as file:
            yield file
            if errors:
                raise ValueError(errors[0])
    finally:
        logger.removeFilter(record)


def open_tiff(path: Path) -> StoredArray:
    with _opened(path) as file:
        first = file.pages.first
        # tifffile itself labels any array with an axis of 3 or 4 as colours, but colours are never floats.
        if first.photometric not in GREYS and first.dtype.kind != "f":
            raise InputError(FALSE_COLOURS)
        if first.compression not in PLAIN_COMPRESSIONS or first.predictor == FLOAT_PREDICTOR:
            require_library("imagecodecs", "a TIFF file with this compression", command_for("tiff"))
        array = _array(path, file)
        no_data = first.tags.valueof("GDAL_NODATA")
        return array if no_data is None else replace(array, attributes={"_FillValue": float(no_data)})


def _array(path: Path, file: Any) -> StoredArray:
    series, *further = file.series
    if not further and series.dataoffset is not None:  # ImageJ's large stacks list only their first page
        if series.dataoffset + series.nbytes > path.stat().st_size:
            raise InputError("this TIFF file is cut short.")
        dtype = series.dtype.newbyteorder(file.byteorder)
        array = flat_array(path.stem, file_bytes(path), series.dataoffset, series.shape, dtype)
    elif not further and (series.keyframe.ndim > 2 or series.ndim > 3):
        limits.require_held_array(series.nbytes, "Save it with one frame to a page, or without compression.")

        def read(axis: int, start: int, stop: int) -> np.ndarray:
            with _opened(path) as again:
                return again.asarray()[along(axis, start, stop)]

        array = StoredArray(path.stem, series.shape, series.dtype, read, series.shape, is_streamed=False)
    else:
        return _pages(path, file)
    has_bands = series.axes == "YXS" and not file.is_shaped  # as GIS programs store a stack
    return replace(array, dimensions=("y", "x", "frame")) if has_bands else array


def _pages(path: Path, file: Any) -> StoredArray:
    pages = [page for page in (each.aspage() for each in file.pages) if not page.is_reduced]  # but no thumbnails
    for number, page in enumerate(pages):
        if page.ndim != 2 or page.dtype != pages[0].dtype:
            raise InputError(f"page {number} is not a plain frame like the first. Export the temperatures alone.")
        require_same_size(page.shape, pages[0].shape, f"page {number}")
    offsets = [page.offset for page in pages]
    shape = (len(pages), *pages[0].shape)
    dtype = pages[0].dtype

    def read_slab(start: int, stop: int) -> np.ndarray:
        frames = []
        with _opened(path) as again:
            for index in range(start, stop):
                again.filehandle.seek(offsets[index])  # by its number, a page is found only by way of all earlier ones
                frames.append(tifffile.TiffPage(again, index=index).asarray(maxworkers=1))
        return np.stack(frames)

    return StoredArray(path.stem, shape, dtype, slab_reader(read_slab, shape, dtype), contiguous_chunks(shape))
