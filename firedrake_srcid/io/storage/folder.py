"""Replacing a folder's results all at once, and touching nothing else in it.

New files are written to a hidden folder. Renaming that folder is the commit; the files are then moved
out of it. If the run dies while they move, the next run or `load` finishes the moves.
"""

import fcntl
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from ...common.errors import InputError
from ...common.files import FilePath, digest, sync

Summary = dict[str, Any]  # summary.json, or a part of it

PROGRAM = "firedrake-srcid"
FORMAT_VERSION = 1
# A state with fewer levels has a name of its own, so that no reader can take its rows for all of them.
THINNED_STATE = "thinned/state"
THINNED_LEVELS = "thinned/levels"
SUMMARY = "summary.json"
READINGS = "readings.csv"
PARAMETERS = "parameters.toml"
RUNS_TABLE = "runs.csv"
SOLVED = ("source.csv", "probes.csv", "fit.csv", "result.h5", "result.xdmf", "result.png", "report.html", SUMMARY)
RESERVED_NAMES = (*SOLVED, PARAMETERS, RUNS_TABLE)
SIMULATED = ("source.csv", "probes.csv", "result.h5", "result.xdmf", SUMMARY)
FIT_HEADING = f"# Fitted by {PROGRAM}. Load these with `from` in another problem's [parameters]."
STAGING = ".srcid-writing"
COMMITTED = ".srcid-written"


def solved_names(with_fit: bool) -> tuple[str, ...]:
    return (*SOLVED, PARAMETERS) if with_fit else SOLVED


def common_names(with_fit: bool) -> tuple[str, ...]:
    """The files that several runs have in common."""
    return (RUNS_TABLE, "report.html", SUMMARY, *[PARAMETERS] * with_fit)


def film_files(count: int) -> list[str]:
    """The names of a simulation's films."""
    return ["film.npy"] if count == 1 else [f"film{number}.npy" for number in range(1, count + 1)]


def simulated_names(with_readings: bool, films: int = 0) -> tuple[str, ...]:
    return (*SIMULATED, *[READINGS] * with_readings, *film_files(films))


def require_format(version: object) -> None:
    if not isinstance(version, Integral) or int(version) < 1:
        raise InputError("it states no format version, so it is not a result of this program.")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"it has the format {version}, which is newer than this release's {FORMAT_VERSION}. "
            "Upgrade firedrake-srcid."
        )


def our_summary(folder: Path) -> Summary:
    """The summary of the result in a folder; empty if there is none that this program wrote."""
    for place in (folder / COMMITTED, folder):
        try:
            summary = json.loads((place / SUMMARY).read_bytes())
        except (OSError, ValueError):
            continue
        return summary if isinstance(summary, dict) and summary.get("program") == PROGRAM else {}
    return {}


def require_writable(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse a folder in which these names would replace a file that is not an earlier result."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest}: this is a file, so the results cannot go to {folder}.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest}: this folder cannot be written to.")
    summary = our_summary(folder)
    protected = {path.resolve() for path in inputs}
    if summary.get("format_version", 1) > FORMAT_VERSION:
        raise InputError(f"{folder}: it holds a result of a newer format. Choose another folder, or upgrade.")
    for name in names:
        path = folder / name
        if not os.path.lexists(path):
            continue
        if name not in RESERVED_NAMES:  # simulated readings may since have been replaced by measured ones
            written = {READINGS: summary.get("simulated_readings"), **(summary.get("simulated_films") or {})}
            ours = path.is_file() and written.get(name) == digest(path)
        else:
            left_by_a_fit = name == PARAMETERS and path.is_file() and path.read_bytes().startswith(FIT_HEADING.encode())
            ours = path.is_file() and (name in summary.get("files", ()) or left_by_a_fit)
            ours = ours and path.resolve() not in protected
        if not ours:
            raise InputError(
                f"{path}: this file is not an earlier result, and would be replaced. Move it, or choose another folder."
            )


def finish_commit(folder: Path) -> None:
    committed = folder / COMMITTED
    if not committed.is_dir():
        return
    if (committed / SUMMARY).exists():
        kept = our_summary(folder).get("files", ())
        try:
            earlier = json.loads((folder / SUMMARY).read_bytes())["files"]
        except (OSError, ValueError, KeyError):
            earlier = ()
        for name in set(earlier) & {*SOLVED, RUNS_TABLE} - set(kept):  # not an earlier fit, which problems may load
            (folder / name).unlink(missing_ok=True)
    for path in sorted(committed.iterdir(), key=lambda path: path.name == SUMMARY):
        path.replace(folder / path.name)
    committed.rmdir()
    sync(folder)


@dataclass(frozen=True)
class Claimed:
    """A folder that this run holds already. It serves wherever a path does."""

    path: Path

    def __fspath__(self) -> str:
        return str(self.path)


@contextmanager
def claimed(wanted: FilePath) -> Iterator[Claimed]:
    """Make the folder, and keep other runs out of it. It is removed again if it was new and stays empty."""
    if isinstance(wanted, Claimed):
        yield wanted
        return
    folder = Path(wanted)
    new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another run is writing to this folder.") from None
        except OSError:
            pass  # some network file systems have no locks
        finish_commit(folder)
        yield Claimed(folder)
    finally:
        os.close(descriptor)
        if new and not any(folder.iterdir()):
            folder.rmdir()


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """A place for new files, which replace the folder's results only if the block ends well."""
    staging = folder / STAGING
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir()
    try:
        yield staging
        for path in [*staging.iterdir(), staging]:
            sync(path)
        staging.rename(folder / COMMITTED)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    finish_commit(folder)
