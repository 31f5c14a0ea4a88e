"""Reads common pictures, such as PNG and JPEG: as masks, and as frames if they are grey."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, UnidentifiedImageError

from ....common import limits
from ....common.errors import InputError
from ..arrays.stored import StoredArray, along, reading
from .meanings import FALSE_COLOURS

FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")  # for some others, Pillow would start a program
GREY_TYPES = {"L": "u1", "I": "i4", "I;16": "u2", "I;16B": "u2", "F": "f4"}
JPEG_BLACK = 32  # of 255; lossy compression leaves ripples of up to about this beside a sharp edge


@contextmanager
def opened_picture(path: Path) -> Iterator[Any]:
    with reading("picture"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Pillow warns of large pictures and of odd metadata
        try:
            picture = Image.open(path, formats=FORMATS)
        except UnidentifiedImageError:
            raise InputError("this is not a picture that can be read. Save it as PNG.") from None
        with picture:
            yield picture


def grey_array(path: Path) -> StoredArray:
    with opened_picture(path) as picture:
        if picture.mode not in GREY_TYPES or getattr(picture, "n_frames", 1) > 1:
            raise InputError(FALSE_COLOURS)
        shape = (picture.height, picture.width)
        dtype = np.dtype(GREY_TYPES[picture.mode])

    def read(axis: int, start: int, stop: int) -> np.ndarray:
        with opened_picture(path) as again:
            return np.asarray(again)[along(axis, start, stop)]

    return StoredArray(path.stem, shape, dtype, read, shape, is_streamed=False)


def is_not_black(path: Path) -> np.ndarray:
    """Which pixels of a picture are not black. Transparent ones count as white, as a viewer shows them."""
    with opened_picture(path) as picture:
        limits.require_film_size(1, picture.height, picture.width)
        if picture.mode in GREY_TYPES and picture.mode != "L":  # converting these to colours would clip them
            return np.nan_to_num(np.asarray(picture)) != 0
        shown = Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture.convert("RGBA"))
        return np.asarray(shown)[..., :3].max(axis=-1) > (JPEG_BLACK if picture.format == "JPEG" else 0)
