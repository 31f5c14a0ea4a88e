"""Writes result.h5 from all ranks. Fields pass through the first rank a few rows at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import ArrayLike

from ...common.simplices import right_way_round
from ...common.timegrid import TimeGrid, evenly_spaced
from ...controls.spaces import SourceSpace
from ...model.geometry import Geometry
from ...timestepping.loads import LoadTerm
from ...timestepping.low_rank import Thinned
from ...timestepping.reduced import StateSolver
from ...timestepping.stepper import LevelCallback
from .folder import FORMAT_VERSION, THINNED_LEVELS, THINNED_STATE, Summary

BLOCK_VALUES = 10**6  # this many values are gathered at once


class Store:
    """The writer of result.h5. Every method is collective, and `file` is None on all ranks but the first."""

    def __init__(self, geometry: Geometry, time: TimeGrid) -> None:
        self.geometry = geometry
        self.time = time
        self.file: h5py.File | None = None
        self.failure: OSError | None = None
        self._block = max(1, BLOCK_VALUES // len(self.geometry.points))

    @contextmanager
    def deferring_failure(self) -> Iterator[None]:
        """On several ranks, a full disk is reported at the end: the others still wait for this rank's part."""
        try:
            yield
        except OSError as error:
            if self.geometry.comm.size == 1:
                raise
            self.failure = self.failure or error
            self.file = None

    def put(self, key: str, array: ArrayLike) -> None:
        """Write an array that is the same on every rank."""
        if self.file is not None:
            with self.deferring_failure():
                self.file[key] = array

    def _writer(self, key: str, rows: int) -> Callable[[int, np.ndarray], None]:
        """A function that takes a first row and this rank's part of the rows from there on, and writes them."""

        def write(start: int, mine: np.ndarray) -> None:
            whole = self.geometry.gather(mine, root_only=True)
            if self.file is not None:
                with self.deferring_failure():
                    dataset = self.file.require_dataset(key, (rows, whole.shape[1]), "f8")
                    dataset[start : start + len(whole)] = whole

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

    def put_state(
        self,
        state_solver: StateSolver,
        load_terms: Sequence[LoadTerm],
        callbacks: Sequence[LevelCallback],
        most_levels: int | None,
    ) -> Summary:
        """Step through time, write all levels or at most `most_levels`, and return the hottest point of all levels."""
        times = self.time.levels
        geometry = self.geometry
        stored = evenly_spaced(len(times), most_levels or len(times))
        if len(stored) < len(times):
            self.put(THINNED_LEVELS, stored)
        write = self._writer(THINNED_STATE if len(stored) < len(times) else "state", len(stored))
        waiting = np.empty((min(self._block, len(stored)), len(geometry.owned)))
        rows = {level: row for row, level in enumerate(stored)}
        hottest = (np.inf, 0, 0)  # minus the value, the level and the point: the least wins, whatever the ranks

        def keep(level: int, state: np.ndarray) -> None:
            nonlocal hottest
            if len(state) and -(value := float(state.max())) < hottest[0]:
                hottest = (-value, level, int(geometry.owned[state == value].min()))
            if (row := rows.get(level)) is not None:
                waiting[place := row % len(waiting)] = state
                if place == len(waiting) - 1 or row == len(stored) - 1:
                    write(row - place, waiting[: place + 1])

        state_solver.forward(load_terms, [Thinned(keep, stored), *callbacks])
        value, level, point = min(geometry.comm.allgather(hottest))
        return {"value": -value, "time": times[level], "position": geometry.points[point].tolist()}


@contextmanager
def open_store(folder: Path | None, geometry: Geometry, time: TimeGrid) -> Iterator[Store]:
    """Open result.h5 in `folder`, which is None on all ranks but the first. A failure to write is raised on all."""
    store = Store(geometry, time)
    with ExitStack() as stack:
        if folder is not None:
            with store.deferring_failure():
                # Through a Python file, a full disk is an ordinary OSError; HDF5's own driver may crash on closing.
                stream = stack.enter_context((folder / "result.h5").open("w+b"))
                store.file = stack.enter_context(h5py.File(stream, "w"))
                store.file.attrs["format_version"] = FORMAT_VERSION
        store.put("points", geometry.points)
        store.put("cells", right_way_round(geometry.points, geometry.cells).astype(np.int64))
        store.put("times", time.levels)
        yield store
        with store.deferring_failure():
            stack.close()
    if failure := geometry.comm.bcast(store.failure):
        raise failure
