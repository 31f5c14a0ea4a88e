"""Reads FLIR's FFF frames: alone, one after another in a SEQ file, or within a radiometric JPEG.

A frame begins with a directory of records. One record holds the counts, and another the calibration and the time.
ExifTool's table of FLIR tags describes the layout.
"""

import io
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image

from ....common.errors import InputError, located
from ..arrays.stored import reading
from ..tables.units import FREEZING
from .meanings import EXPORT_ADVICE
from .pictures import opened_picture
from .radiometry import Radiometry
from .stack import FrameStack, require_same_size

SIGNATURE = b"FFF\0"
HEADER = "20xIII"  # the version, and the offset and the length of the directory
VERSIONS = range(100, 200)  # only one byte order gives a version among these
ENTRY = "H10xII12x"  # a record's type, offset and length
COUNTS_RECORD = 1
CAMERA_RECORD = 32
COUNTS_HEADER_BYTES = 32
CAMERA = "32x6f4xf24x3f12x5f644xif116xII"  # the fields of Radiometry, then the time's seconds and milliseconds
JPEG_PREFIX = b"FLIR\0"
JPEG_HEADER_BYTES = 8  # the prefix, a version, the segment's number, and the number of the last segment
MOST_PADDING = 2**16  # bytes that are searched for the next frame; recorders pad to a block of the disk at most


class _CutShort(Exception):
    pass


@dataclass(frozen=True, slots=True)
class _Frame:
    offset: int  # of the counts
    length: int
    order: str
    size: tuple[int, int]
    radiometry: Radiometry
    stamp: float


def embedded_frame(path: Path) -> bytes:
    """The FFF frame that a radiometric JPEG spreads over its segments. It is empty for any other JPEG."""
    with opened_picture(path) as picture:
        segments = [data for marker, data in picture.applist if marker == "APP1" and data.startswith(JPEG_PREFIX)]
        segments.sort(key=lambda data: data[6])
        if segments and [data[6] for data in segments] != list(range(segments[0][7] + 1)):
            raise InputError("part of the radiometric data is missing. Use the file as the camera wrote it.")
    return b"".join(data[JPEG_HEADER_BYTES:] for data in segments)


def open_flir(path: Path, is_jpeg: bool) -> FrameStack:
    def opened() -> BinaryIO:
        return io.BytesIO(embedded_frame(path)) if is_jpeg else path.open("rb")

    notes: list[str] = []
    with reading("FLIR"), opened() as stream:
        frames = _frames(stream, notes, is_sequence=not is_jpeg)

    def read(index: int) -> np.ndarray:
        frame = frames[index]
        with located(path), reading("FLIR"), opened() as stream:
            return frame.radiometry.celsius(_counts(_bytes_at(stream, frame.offset, frame.length), frame))

    settings = {(frame.radiometry.emissivity, frame.radiometry.reflected_temperature) for frame in frames}
    for emissivity, reflected in sorted(settings):
        notes.append(
            f"Temperatures follow the camera's settings: an emissivity of {emissivity:.3g}, and a reflected "
            f"temperature of {reflected - FREEZING:.1f} °C."
        )
    stamps = np.array([frame.stamp for frame in frames])
    return FrameStack((len(frames), *frames[0].size), read, [path], stamps=stamps, unit="C", notes=notes)


def _bytes_at(stream: BinaryIO, offset: int, length: int) -> bytes:
    if offset + length > stream.seek(0, io.SEEK_END):
        raise _CutShort("a record lies beyond its end")
    stream.seek(offset)
    return stream.read(length)


def _frames(stream: BinaryIO, notes: list[str], is_sequence: bool) -> list[_Frame]:
    frames: list[_Frame] = []
    start = 0
    while True:
        try:
            frame, end = _frame(stream, start, frames[-1] if frames else None)
        except _CutShort:
            if not frames:
                raise
            notes.append(f"The file is cut short within frame {len(frames)}, which was left out.")
            return frames
        frames.append(frame)
        require_same_size(frame.size, frames[0].size, f"frame {len(frames) - 1}")
        stream.seek(end)
        following = stream.read(MOST_PADDING) if is_sequence else b""
        padding = following.find(SIGNATURE)
        if len(following) == MOST_PADDING and padding < 0 or padding >= frame.length:
            raise InputError(f"the file is damaged after frame {len(frames) - 1}: no frame follows it.")
        if padding < 0:
            return frames
        start = end + padding


def _frame(stream: BinaryIO, start: int, previous: _Frame | None) -> tuple[_Frame, int]:
    """The frame that begins at `start`, and where it ends."""
    header = _bytes_at(stream, start, struct.calcsize(HEADER))
    order = "<" if struct.unpack("<" + HEADER, header)[0] in VERSIONS else ">"
    version, directory, count = struct.unpack(order + HEADER, header)
    if version not in VERSIONS:
        raise InputError(f"the FLIR frame at byte {start:,} is damaged, or of an unknown version.")
    listing = _bytes_at(stream, start + directory, count * struct.calcsize(order + ENTRY))
    entries = [entry for entry in struct.iter_unpack(order + ENTRY, listing) if entry[0]]
    records = {kind: (start + offset, length) for kind, offset, length in reversed(entries)}
    if COUNTS_RECORD not in records:
        raise InputError(f"this FLIR file holds a picture, but no radiometric data. {EXPORT_ADVICE}")
    end = start + max(offset + length for _, offset, length in entries)
    _bytes_at(stream, end, 0)
    radiometry = previous.radiometry if previous else None
    stamp = np.nan
    if CAMERA_RECORD in records:
        camera = _bytes_at(stream, *records[CAMERA_RECORD])
        *settings, seconds, milliseconds = struct.unpack_from(_order_of(camera) + CAMERA, camera)
        radiometry = Radiometry(*settings)
        stamp = seconds + (milliseconds & 0xFFFF) / 1000
    if radiometry is None or not radiometry.is_calibrated:
        raise InputError(f"this FLIR file holds raw counts without a calibration. {EXPORT_ADVICE}")
    offset, length = records[COUNTS_RECORD]
    head = _bytes_at(stream, offset, COUNTS_HEADER_BYTES)
    width, height = struct.unpack_from(_order_of(head) + "2xHH", head)
    offset += COUNTS_HEADER_BYTES
    return _Frame(offset, length - COUNTS_HEADER_BYTES, _order_of(head), (height, width), radiometry, stamp), end


def _order_of(record: bytes) -> str:
    """A record has its own byte order, in which it begins with the number 2."""
    return ">" if record.startswith(b"\0\2") else "<"


def _counts(data: bytes, frame: _Frame) -> np.ndarray:
    if data.startswith(b"\x89PNG"):
        with Image.open(io.BytesIO(data), formats=["PNG"]) as picture:
            require_same_size(picture.size[::-1], frame.size, "the counts")
            counts = np.asarray(picture).astype(np.uint16)
        # Most cameras, but not all, swap the bytes against PNG's rule. In the wrong order, noise is 256 times as large.
        return min(counts.byteswap(), counts, key=lambda values: np.abs(np.diff(values.astype(np.int32))).sum())
    pixels = frame.size[0] * frame.size[1]
    if len(data) // pixels != 2 or data.startswith(b"\xff\xd8\xff"):
        raise InputError(
            "the frames are compressed, as in a CSQ file, or are not of 16 bits. Export them from FLIR's software "
            "as SEQ, or their temperatures as CSV."
        )
    return np.frombuffer(data, frame.order + "u2", pixels).reshape(frame.size)
