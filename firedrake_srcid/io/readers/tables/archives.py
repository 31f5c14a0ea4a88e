"""Unpacks compressed files and zip archives, within the limit on a file's size."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import PurePosixPath

from ....common import limits
from ....common.errors import InputError, match_name

ZIP = b"PK\x03\x04"
COMPRESSIONS = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ\0": lzma}
WORKBOOK_MEMBERS = {"[Content_Types].xml", "content.xml"}
TABLE_SUFFIXES = (".csv", ".tsv", ".dat", ".lvm", ".xls", ".xlsx", ".ods", ".parquet", ".tdms", ".gz")
DEEPEST = 3  # levels of archives within archives; a limit is needed since some contain themselves
CHUNK = 2**24
DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def unpacked(data: bytes, member: str | None, notes: list[str]) -> tuple[bytes, str | None]:
    """Return the innermost file, and `member` again unless it was used to choose that file. A workbook stays whole."""
    for _ in range(DEEPEST + 1):
        library = next((library for mark, library in COMPRESSIONS.items() if data.startswith(mark)), None)
        if library:
            try:
                data = _within_limit(library.open(io.BytesIO(data)))
            except InputError:
                raise
            except DAMAGE:
                raise InputError("this compressed file is damaged or cut short.") from None
        elif data.startswith(ZIP) and not _is_workbook(data):
            data, member = _from_zip(data, member, notes)
        elif data[257:262] == b"ustar":
            raise InputError("this is a tar archive. Unpack it, and name the log within.")
        elif not data:
            raise InputError("the packed file is empty.")
        else:
            return data, member
    raise InputError("this holds archives within archives. Unpack it, and name the log within.")


def choose_part(names: Sequence[str], likely: Sequence[str], chosen: str | None, what: str, notes: list[str]) -> str:
    """Choose one of a file's sheets, groups or members. `likely` are those that hold a table."""
    if not names:
        raise InputError(f"the file holds no {what}.")
    if chosen:
        return match_name(chosen, names, what)
    if len(likely) > 1:
        raise InputError(f"the {what}s {list(likely)} all hold tables. Choose one with the key `sheet`.")
    found = (likely or names)[0]
    if len(names) > 1:
        notes.append(f"The table is in the {what} {found!r}.")
    return found


def _within_limit(stream: io.BufferedIOBase) -> bytes:
    """The content of a stream. It is measured first, so that one that is too large takes no memory."""
    size = 0
    while chunk := stream.read(CHUNK):
        size += len(chunk)
        limits.require_unpacked_table(size)
    stream.seek(0)
    return stream.read()


def _opened(data: bytes) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (*DAMAGE, NotImplementedError):
        raise InputError("this is not a readable .xlsx, .ods or .zip file: it is damaged or cut short.") from None
    limits.require_unpacked_table(sum(entry.file_size for entry in archive.infolist()))
    return archive


def _is_workbook(data: bytes) -> bool:
    return bool(WORKBOOK_MEMBERS & set(_opened(data).namelist()))


def _from_zip(data: bytes, member: str | None, notes: list[str]) -> tuple[bytes, str | None]:
    archive = _opened(data)
    files = [PurePosixPath(entry.filename) for entry in archive.infolist() if not entry.filename.endswith("/")]
    names = [str(file) for file in files if not file.name.startswith(".")]
    likely = [name for name in names if name.lower().endswith(TABLE_SUFFIXES)] or names
    chooses = len(names) > 1 and (len(likely) > 1 or member in names)
    name = choose_part(names, likely, member if chooses else None, "file", notes)
    try:
        return archive.read(name), None if chooses else member
    except (*DAMAGE, KeyError):
        raise InputError(f"{name!r} in this archive is damaged.") from None
    except RuntimeError:
        raise InputError(f"{name!r} is encrypted, or packed in an unusual way. Unpack it first.") from None
