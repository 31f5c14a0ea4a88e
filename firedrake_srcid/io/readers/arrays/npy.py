"""Opens NumPy's NPY and NPZ files. Only their headers are interpreted, so nothing is ever unpickled.

Values are read with plain calls, since the pages of a memory map would count as resident memory.
"""

import math
import struct
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO

import numpy as np

from ....common.errors import InputError
from .stored import StoredArray, contiguous_chunks, reading, slab_reader

ByteReader = Callable[[int, int], bytes]  # called with an offset and a count
ZIP_ENTRY = struct.Struct("<26xHH")  # a member's local header ends in the lengths of its name and its extra field


def file_bytes(path: Path, origin: int = 0) -> ByteReader:
    def read(offset: int, count: int) -> bytes:
        with path.open("rb") as stream:
            stream.seek(origin + offset)
            return stream.read(count)

    return read


class _PackedMember:
    """Reads a compressed member. Its stream stays open, so that reading in order unpacks each byte once."""

    def __init__(self, path: Path, member: zipfile.ZipInfo) -> None:
        self._path = path
        self._member = member
        self._stream: IO[bytes] | None = None

    def __call__(self, offset: int, count: int) -> bytes:
        if self._stream is None:
            with zipfile.ZipFile(self._path) as archive:
                self._stream = archive.open(self._member.filename)
        self._stream.seek(offset)
        data = self._stream.read(count)
        if offset + count >= self._member.file_size:  # a long list of files must not use up the handles
            self._stream.close()
            self._stream = None
        return data


def flat_array(
    name: str, read_bytes: ByteReader, offset: int, shape: tuple[int, ...], dtype: np.dtype, is_reversed: bool = False
) -> StoredArray:
    """An array whose values follow each other from `offset`, the last axis fastest."""
    stride = math.prod(shape[1:]) * dtype.itemsize

    def read_slab(start: int, stop: int) -> np.ndarray:
        data = read_bytes(offset + start * stride, (stop - start) * stride)
        return np.frombuffer(data, dtype).reshape(stop - start, *shape[1:])

    return StoredArray(name, shape, dtype, slab_reader(read_slab, shape, dtype), contiguous_chunks(shape), is_reversed)


def _array(name: str, stream: IO[bytes], size: int, read_bytes: ByteReader) -> StoredArray:
    formats = np.lib.format
    is_first_version = formats.read_magic(stream) == (1, 0)
    read_header = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
    shape, is_fortran, dtype = read_header(stream)
    needed = stream.tell() + math.prod(shape) * dtype.itemsize
    if size < needed and not dtype.hasobject:
        raise InputError(f"the file is cut short: an array of shape {shape} needs {needed:,} bytes, and has {size:,}.")
    stored_shape = (shape[::-1] if is_fortran else shape) or (1,)
    return flat_array(name, read_bytes, stream.tell(), stored_shape, dtype, is_fortran)


def open_npy(path: Path) -> list[StoredArray]:
    with reading("NPY"), path.open("rb") as stream:
        return [_array(path.stem, stream, path.stat().st_size, file_bytes(path))]


def open_npz(path: Path) -> list[StoredArray]:
    arrays = []
    with reading("NPZ"), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as stream:
                    name = member.filename.removesuffix(".npy")
                    arrays.append(_array(name, stream, member.file_size, _member_bytes(path, member)))
    return arrays


def _member_bytes(path: Path, member: zipfile.ZipInfo) -> ByteReader:
    if member.compress_type != zipfile.ZIP_STORED:
        return _PackedMember(path, member)
    # zipfile would seek by reading all that lies between.
    lengths = ZIP_ENTRY.unpack(file_bytes(path)(member.header_offset, ZIP_ENTRY.size))
    return file_bytes(path, member.header_offset + ZIP_ENTRY.size + sum(lengths))


def is_npz(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.endswith(".npy") for name in archive.namelist())
    except (zipfile.BadZipFile, OSError):
        return path.suffix.lower() == ".npz"
