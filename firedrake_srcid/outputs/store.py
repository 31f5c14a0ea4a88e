"""Writing result.h5 from all ranks. Fields pass through the first rank a few rows at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..forward.couplings import Feed
from ..forward.march import Watcher
from ..forward.model import HeatModel
from ..unknowns.spaces import SourceSpace
from .folder import FORMAT_VERSION

BLOCK_VALUES = 10**6


class Store:
    """All ranks call every method. `file` is None on all but the first."""

    def __init__(self, file: h5py.File | None, model: HeatModel) -> None:
        self.file, self.model, self.geometry = file, model, model._equation.geometry
        self._block = max(1, BLOCK_VALUES // len(self.geometry.points))

    def put(self, key: str, array: Any) -> None:
        """An array that every rank holds."""
        if self.file is not None:
            self.file[key] = array

    def _writer(self, key: str, rows: int) -> Callable[[int, np.ndarray], np.ndarray]:
        dataset = None if self.file is None else self.file.create_dataset(key, (rows, len(self.geometry.points)), "f8")

        def write(start: int, mine: np.ndarray) -> np.ndarray:
            whole = self.geometry.gather(mine, root_only=True)
            if dataset is not None:
                dataset[start : start + len(whole)] = whole
            return whole

        return write

    def put_source(self, key: str, space: SourceSpace, rows: np.ndarray) -> None:
        if space.uniform:
            self.put(key, rows[:, 0])
        elif space.source.varies == "space":
            self.put(key, self.geometry.gather(space.everywhere(rows)[0], root_only=True))
        else:
            write = self._writer(key, len(rows))
            for start in range(0, len(rows), self._block):
                write(start, space.everywhere(rows[start : start + self._block]))

    def put_state(self, feeds: Sequence[Feed], watchers: Sequence[Watcher]) -> dict[str, Any]:
        """March, write each level, and return the hottest point (on the first rank)."""
        levels = self.model.time.levels
        write, waiting = (
            self._writer("state", len(levels)),
            np.empty((min(self._block, len(levels)), len(self.geometry.owned))),
        )
        hottest = {"value": -np.inf}

        def keep(level: int, state: np.ndarray) -> None:
            row = level % len(waiting)
            waiting[row] = state
            if row == len(waiting) - 1 or level == len(levels) - 1:
                whole = write(level - row, waiting[: row + 1])
                if whole.size and whole.max() > hottest["value"]:
                    when, where = np.unravel_index(np.argmax(whole), whole.shape)
                    hottest.update(
                        value=whole.max(),
                        time=levels[level - row + when],
                        position=self.geometry.points[where].tolist(),
                    )

        self.model._march.forward(feeds, [keep, *watchers])
        return hottest


@contextmanager
def open_store(folder: Path | None, model: HeatModel) -> Iterator[Store]:
    """`folder` is None on all ranks but the first."""
    if folder is None:
        yield Store(None, model)
        return
    # Through a Python file, a full disk is an ordinary OSError, where HDF5's own driver may crash on closing.
    with (folder / "result.h5").open("w+b") as stream, h5py.File(stream, "w") as file:
        geometry = model._equation.geometry
        file.attrs["format_version"] = FORMAT_VERSION
        file["points"], file["cells"], file["times"] = (
            geometry.points,
            geometry.cells.astype(np.int64),
            model.time.levels,
        )
        yield Store(file, model)
