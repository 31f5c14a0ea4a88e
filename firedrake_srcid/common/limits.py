"""The limits on the size of the input. Larger input is refused before any memory is allocated for it."""

from pathlib import Path

from .errors import InputError

PROBLEM_FILE_BYTES = 10**7
TABLE_BYTES = 2 * 10**9
WORKBOOK_MEMORY = 4 * TABLE_BYTES  # a cell takes more room in memory than in the file
MESH_BYTES = 8 * 10**9
FILM_BYTES = 10**11  # of one file; a film is streamed, so this bounds the time and not the memory
FILM_VALUES = 2 * 10**10  # an hour of 640 × 480 pixels at 18 frames a second, which takes minutes to go through
FILM_FRAMES = 10**7  # each frame's time is held in memory
FRAME_PIXELS = 2**24  # three times the largest infrared detectors
HELD_ARRAY_BYTES = 2 * 10**9  # of an array that cannot be streamed, or that a script asks for whole
EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 100
STEPS = 10**7
VERTICES = 2 * 10**7
STEPS_TIMES_VERTICES = 10**10
NONSMOOTH_UNKNOWNS = 2 * 10**6  # the values of all controls together, under tv, l1 or bounds
H2_STEPS_IN_SPACE = 4000  # for a source that varies in space too, whose modes in time are held as a dense matrix


def require_file(path: Path, most_bytes: int) -> None:
    try:
        if path.is_dir():
            raise InputError("this is a folder, not a file.")
        size = path.stat().st_size
        path.open("rb").close()
    except FileNotFoundError:
        raise InputError("the file does not exist.") from None
    except OSError as error:
        raise InputError(f"the file cannot be read ({error.strerror}).") from None
    if size == 0:
        raise InputError("the file is empty.")
    if size > most_bytes:
        raise InputError(f"the file has {size / 1e6:,.0f} MB; the limit is {most_bytes / 1e6:,.0f} MB.")


def require_unpacked_table(size: int) -> None:
    if size > TABLE_BYTES:
        raise InputError(f"the file unpacks to more than the limit of {TABLE_BYTES / 1e6:,.0f} MB.")


def require_film_size(frames: int, height: int, width: int) -> None:
    if height * width > FRAME_PIXELS:
        raise InputError(f"a frame of {width:,} × {height:,} pixels is too large; the limit is {FRAME_PIXELS:,}.")
    if frames > FILM_FRAMES:
        raise InputError(f"{frames:,} frames are too many; the limit is {FILM_FRAMES:,}.")
    if frames * height * width > FILM_VALUES:
        raise InputError(
            f"{frames:,} frames of {width:,} × {height:,} pixels are too many; the limit is {FILM_VALUES:,} values."
        )


def require_held_array(size: int, advice: str) -> None:
    if size > HELD_ARRAY_BYTES:
        raise InputError(
            f"the whole array would take {size / 1e6:,.0f} MB of memory; the limit is "
            f"{HELD_ARRAY_BYTES / 1e6:,.0f} MB. {advice}"
        )


def require_size(steps: int = 1, vertices: int = 1) -> None:
    if steps > STEPS:
        raise InputError(f"{steps:,} steps are too many; the limit is {STEPS:,}.")
    if vertices > VERTICES:
        raise InputError(f"{vertices:,} vertices are too many; the limit is {VERTICES:,}.")
    if steps * vertices > STEPS_TIMES_VERTICES:
        raise InputError(
            f"{steps:,} steps × {vertices:,} vertices is too large; the limit is {STEPS_TIMES_VERTICES:,}."
        )
