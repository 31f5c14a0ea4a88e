"""A result folder, loaded again. This needs no Firedrake."""

import io
import json
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError, located, match_name
from .folder import COMMITTED, FORMAT_VERSION, SUMMARY, finish_commit


@dataclass(frozen=True)
class Band:
    """Values, with their standard deviations if these are known."""

    values: np.ndarray
    std: np.ndarray | None


@dataclass(frozen=True)
class Fit:
    """`readings[time, place]` less any offset, and the model's values beside them."""

    names: list[str]
    positions: np.ndarray
    times: np.ndarray
    readings: np.ndarray
    model: np.ndarray


class Result:
    """What `srcid solve` or `srcid simulate` wrote. Arrays are read when they are asked for."""

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self.folder, self.summary = folder, summary
        self.points, self.cells, self.times = (self._read(key) for key in ("points", "cells", "times"))

    def _read(self, key: str, index: Any = ()) -> Any:
        """A dataset of result.h5 or a part of it; None if there is none."""
        with h5py.File(self.folder / "result.h5", "r", locking=False) as stored:
            return stored[key][index] if key in stored else None

    def _name(self, name: str | None) -> str:
        return (
            next(iter(self.summary["sources"])) if name is None else match_name(name, self.summary["sources"], "source")
        )

    @cached_property
    def state(self) -> np.ndarray:
        """A row per time level, a column per point."""
        return self._read("state")

    def source(self, name: str | None = None) -> Band:
        """The unknown of a source, by default the first: (steps, points), (steps,) or (points,)."""
        return Band(self._read(f"source/{self._name(name)}"), self._read(f"source_std/{self._name(name)}"))

    def power(self, name: str | None = None) -> Band:
        """The integral of a source on each step."""
        return Band(self._read(f"power/{self._name(name)}"), self._read(f"power_std/{self._name(name)}"))

    def determined(self, name: str | None = None) -> np.ndarray | None:
        """The share of each of a source's values that the data determined, if that is known."""
        return self._read(f"determined/{self._name(name)}")

    @cached_property
    def probes(self) -> dict[str, Band]:
        values, std = self._read("probes"), self._read("probes_std")
        return {
            name: Band(values[:, i], None if std is None else std[:, i])
            for i, name in enumerate(self.summary["probes"])
        }

    @cached_property
    def fit(self) -> Fit | None:
        if self._read("fit/times") is None:
            return None
        return Fit(
            list(self.summary["sensors"]),
            *(self._read(f"fit/{key}") for key in ("positions", "times", "readings", "model")),
        )

    def plot(self, figure: Any = None) -> Any:
        """Draw an overview on a matplotlib figure, by default a new one, and return the figure."""
        from .picture import draw

        if figure is None:
            from matplotlib import pyplot

            figure = pyplot.figure()
        return draw(self, figure)

    def _repr_png_(self) -> bytes:
        from .picture import write_picture

        write_picture(self, stream := io.BytesIO())
        return stream.getvalue()

    def __repr__(self) -> str:
        return (
            f"<Result in {str(self.folder)!r}: {list(self.summary['sources'])}, "
            f"{len(self.times) - 1} steps, {len(self.points)} points>"
        )


def require_format(version: Any) -> None:
    if not isinstance(version, int | np.integer) or version < 1:
        raise InputError("it states no format version, so it is not a result of this program.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has the format {version}, which is newer than this release's {FORMAT_VERSION}. "
            f"Upgrade firedrake-srcid."
        )


def load(folder: str | PathLike[str]) -> Result:
    """Open the folder that `srcid solve` or `srcid simulate` wrote."""
    path = Path(folder)
    with located(path):
        try:
            if (path / COMMITTED).exists():
                finish_commit(path)
            summary = json.loads((path / SUMMARY).read_bytes())
            require_format(summary.get("format_version"))
            with h5py.File(path / "result.h5", "r", locking=False) as stored:
                require_format(stored.attrs.get("format_version"))
        except InputError:
            raise
        except (OSError, ValueError, AttributeError) as error:
            raise InputError(f"there is no readable result here ({error}).") from None
    return Result(path, summary)
