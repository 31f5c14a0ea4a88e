"""The [film] tables of a problem file: their files, their times, and the `Film` that each one states."""

from functools import cached_property
from pathlib import Path

import numpy as np

from ...common.errors import InputError, located
from ...common.timegrid import TimeGrid
from ...observations.films.film import MISSING_CODE, Film, Tags
from ..readers.films.opening import film_paths, frame_times, open_film, read_mask
from ..readers.films.stack import FilmFormat, FrameStack
from ..readers.meshes.body import Body
from . import schema
from .readings import Logs

ROOM = np.array([0.0, 60.0])  # °C: the cool parts of a first frame nearly always lie in this range
FIRST_FRAMES = 12  # enough to get past a closed shutter at the start
SIMULATED_SIZE = 160, 120  # the columns and rows of a simulated film, if nothing else gives them


class CheckedFilm:
    """One [film] table. Its frames are opened when first needed, since a simulation may do without them.

    `where` is the table's name in messages. `tags` are those of its boundary or region, and None for the default.
    """

    def __init__(self, keys: schema.Film, name: str, where: str, tags: Tags | None, logs: Logs) -> None:
        self.keys = keys
        self.name = name
        self.where = where
        self.tags = tags
        self.logs = logs
        self.paths: list[Path] = []  # the files that have been read

    @property
    def exists(self) -> bool:
        try:
            return all(path.exists() for path in film_paths(self.logs.folder, self.keys.file or ())) and bool(
                self.keys.file
            )
        except InputError:
            return False

    @cached_property
    def stack(self) -> FrameStack:
        keys = self.keys
        calibration = (keys.calibration[0], keys.calibration[1]) if keys.calibration else None
        with located(f"{self.where}.file"):
            if keys.file is None:
                raise InputError("this is missing.")
            paths = film_paths(self.logs.folder, keys.file)
            stack = open_film(paths, FilmFormat(keys.variable, keys.axes, keys.width, keys.unit, calibration))
        if stack.unit is None and self.logs.unit:
            self._warn_of_other_unit(np.asarray(stack[0]), self.logs.unit)
        stack = stack.in_unit(self.logs.unit)
        if self.logs.unit is None and stack.unit:
            self.logs.unconverted[self.name] = stack.unit
        self.paths += paths
        self.logs.notes += [f"{self.name}: {note}" for note in stack.notes]
        return stack

    def _warn_of_other_unit(self, frame: np.ndarray, unit: str) -> None:
        """Warn if a film that states no unit would show a room's temperature in the other one."""
        present = frame[frame > MISSING_CODE]
        other, (low, high) = ("K", ROOM + 273) if unit == "C" else ("C", ROOM)
        if len(present) and low < (coolest := np.quantile(present, 0.05)) < high:
            self.logs.warnings.append(
                f"{self.name} states no unit and is taken to be in {unit}, but its cool parts read {coolest:.4g}. "
                f'Give it unit = "{other}", or unit = "{unit}" if that is right.'
            )

    @cached_property
    def mask(self) -> np.ndarray | None:
        if self.keys.mask is None:
            return None
        self.paths.append(self.logs.folder / self.keys.mask)
        with located(f"{self.where}.mask"):
            return read_mask(self.paths[-1])

    @cached_property
    def times(self) -> np.ndarray | None:
        """The frames' times. They are None only in a steady problem, which can do without."""
        stack = self.stack
        if self.logs.steady and stack.times is None and not self.keys.given("rate", "times"):
            return None
        with located(self.where):
            return frame_times(stack, self.keys.rate, self.keys.times) + self.keys.start

    @property
    def counted_times(self) -> np.ndarray | None:
        """The times up to `until`, where the default time span ends. If there are none, the solve will say so."""
        if self.times is None or self.keys.until is None or self.keys.until < self.times[0]:
            return self.times
        return self.times[self.times <= self.keys.until]

    def as_film(self) -> Film:
        return self._film(self.times, self.stack)

    def _film(self, times: np.ndarray | None, frames: FrameStack | np.ndarray) -> Film:
        keys = self.keys
        return Film(
            times,
            frames,
            corners=keys.corners,
            marks=[dict(mark) for mark in keys.marks] if keys.marks else None,
            boundary=self.tags if keys.boundary else None,
            region=self.tags if keys.region else None,
            crop=keys.crop,
            mask=self.mask,
            background=keys.background,
            since=keys.since,
            until=keys.until,
            noise=keys.noise,
            edge=keys.edge,
            screen=keys.screen,
            name=self.name,
        )

    def blank(self, grid: TimeGrid) -> Film:
        """The film that a simulation is to fill in. By default it has a frame at each time level."""
        keys = self.keys
        if keys.marks and not (keys.size or self.exists):
            raise InputError(f"{self.where}.size: to simulate a film with marks, give its [columns, rows].")
        width, height = (keys.crop or (0, 0, *SIMULATED_SIZE))[2:]
        if keys.size:
            width, height = keys.size
        elif self.exists:
            height, width = self.stack.shape[1:]
        elif len(keys.corners or ()) == 2 and not keys.crop:
            height = 1
        times = grid.levels[-1:] if grid.is_steady else grid.levels
        if keys.times and not grid.is_steady:
            times = np.array(keys.times) + keys.start
        elif keys.rate and not grid.is_steady:
            times = keys.start + np.arange(int((grid.end - keys.start) * keys.rate + 1e-6) + 1) / keys.rate
        return self._film(times, np.broadcast_to(0.0, (len(times), height, width)))

    def first_reading(self, body: Body, simplices: np.ndarray, grid: TimeGrid) -> tuple[float, float]:
        """The time and the mean temperature of the first good frame, over the pixels that see these simplices."""
        from ...observations.films.reduction import ReducedFilm  # slow to import
        from ...observations.films.surface import Surface

        with located(self.where):
            surface = Surface(body.points, body.cells, simplices)
            readings = ReducedFilm(self.as_film(), surface, grid, None, FIRST_FRAMES).readings
        return float(readings.times[0]), float(readings.overall(readings.means)[0])
