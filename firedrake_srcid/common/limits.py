"""The limits on the size of the input. Larger input is refused before any memory is allocated for it."""

from pathlib import Path

from .errors import InputError

PROBLEM_FILE_BYTES = 10**7
TABLE_BYTES = 2 * 10**9
WORKBOOK_MEMORY = 4 * TABLE_BYTES  # a cell takes more room in memory than in the file
MESH_BYTES = 8 * 10**9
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


def require_size(steps: int = 1, vertices: int = 1) -> None:
    if steps > STEPS:
        raise InputError(f"{steps:,} steps are too many; the limit is {STEPS:,}.")
    if vertices > VERTICES:
        raise InputError(f"{vertices:,} vertices are too many; the limit is {VERTICES:,}.")
    if steps * vertices > STEPS_TIMES_VERTICES:
        raise InputError(
            f"{steps:,} steps × {vertices:,} vertices is too large; the limit is {STEPS_TIMES_VERTICES:,}."
        )
