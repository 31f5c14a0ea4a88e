"""The readings of a problem file, from point sensors, from rows that give a field, and from films.

This module also derives what needs no model: the time span, the first readings, and warnings of damaged records.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...common.errors import InputError, located
from ...common.timegrid import LATE_START, RECORD_SLACK, TimeGrid, require_cover, usual_spacing, within
from ..screening.record import Record
from ..screening.screen import Screen
from . import schema
from .films import CheckedFilm
from .parse import key_path
from .readings import FieldReadings
from .scope import Scope
from .sensors import counted_span, read_records


class Measurements:
    """The readings that [data] and [film] name. They are read when first needed; a simulation may do without them."""

    def __init__(self, data: schema.Data | None, scope: Scope, dimension: int, films: Sequence[CheckedFilm]) -> None:
        self.data = data
        self.films = films
        self.scope = scope
        self.logs = scope.logs
        self.dimension = dimension
        self.sensors = data.sensors if data else {}
        self.screen = Screen("Sensor", self.logs.notes, self.logs.warnings)

    @cached_property
    def records(self) -> dict[str, Record]:
        if self.data is None and not self.films:
            raise InputError("this needs readings, but there is no [data] or [film] table.")
        return read_records(self.data, self.scope, self.screen) if self.data else {}

    @cached_property
    def has_field(self) -> bool:
        """Whether the data file has rows of a field. Beside a film, it may instead hold only series."""
        if self.data is None or self.sensors:
            return False
        if self.data.boundary or not self.logs.has_main:
            return bool(self.data.boundary or not self.films)
        with located("data.file"):
            has_values = "value" in map(str.lower, self.logs.main.table.columns)
        if not (has_values or self.films):
            raise InputError("data: give [data.sensors], or a file with the columns t, x, y, z and value.")
        return has_values

    @cached_property
    def field(self) -> FieldReadings | None:
        if not self.has_field:
            return None
        with located("data.file"):
            return self.logs.field_readings(self.dimension)

    def _film_times(self, simulating: bool = False) -> list[np.ndarray]:
        times = [film.counted_times for film in self.films if film.exists or not simulating]
        return [stamps for stamps in times if stamps is not None]

    def extent(self, simulating: bool) -> tuple[float, float, float | None] | None:
        """The first and the last stamp, and the usual spacing in the densest log or film; None if there is none."""
        extents = [(times[0], times[-1], usual_spacing(times)) for times in self._film_times(simulating)]
        has_logs = self.logs.has_main if simulating else bool(self.sensors or self.has_field)
        if has_logs:
            extents.append(self._extent_of_logs(simulating))
        if not extents:
            return None
        firsts, lasts, spacings = zip(*extents)
        return float(min(firsts)), float(max(lasts)), min(filter(None, spacings), default=None)

    def _extent_of_logs(self, simulating: bool) -> tuple[float, float, float | None]:
        own = [name for name, keys in self.sensors.items() if keys.file or self.scope.is_series(name)]
        stamps = []
        if simulating or not self.sensors or len(own) < len(self.sensors) or (self.data and self.data.file):
            with located("data.file"):
                times = self.logs.main.require_times()
            stamps.append(times[np.isfinite(times)])
        if simulating or not self.sensors:
            return float(stamps[0].min()), float(stamps[0].max()), usual_spacing(stamps[0])
        # Sensors that share a file but not their stamps would make it seem denser than any of them is.
        spacings = [spacing for record in self.records.values() if (spacing := usual_spacing(record.times))]
        stamps += [self.records[name].times for name in own if self.sensors[name].file or not stamps]
        first = min(float(times.min()) for times in stamps)
        last = max(float(times.max()) for times in stamps)
        counted = max(counted_span(keys, first, last)[1] for keys in self.sensors.values())
        counted_stamps = np.concatenate([record.times[record.times <= counted] for record in self.records.values()])
        last = float(counted_stamps.max()) if counted < last and len(counted_stamps) else last
        return first, last, min(spacings, default=None)

    def require_cover(self, grid: TimeGrid) -> None:
        all_times = [self.field.times] if self.field else [record.times for record in self.records.values()]
        all_times += self._film_times()
        if grid.is_steady:
            return
        times = np.unique(np.concatenate(all_times))
        with located("time"):
            slack = RECORD_SLACK * (usual_spacing(max(all_times, key=np.ptp)) or 0.0)
            what = (
                f"the record in {self.logs.main.table.path}" if self.logs.has_main and not self.films else "the record"
            )
            require_cover(grid, times, what, slack, may_begin_late=True)
        if times[0] - slack > grid.start:
            self.logs.notes.append(
                f"The model starts at t = {grid.start:.10g}, as `start` says, and the readings begin at "
                f"t = {times[0]:.10g}. Until then, the state rests on the initial value and the model alone."
            )
        for name, record in self.records.items():
            if not np.isfinite(record.values[within(grid, record.times)]).any():
                where = key_path("data", "sensors", name)
                causes = [f"{where}: it has no reading within the time span.", *dict.fromkeys(self.logs.warnings)]
                raise InputError(" ".join(causes))
        if outside := int(np.sum(~within(grid, times))):
            self.logs.notes.append(f"{outside} time stamp(s) lie outside the time span and are not used.")

    def warn_of_damage(self, grid: TimeGrid, surroundings: Sequence[float] | None) -> None:
        """Warn of stretches of the records that are probably wrong.

        `surroundings` are the temperatures that a detached sensor would read, or None if the model has a quench.
        """
        if grid.is_steady:
            return
        records = {name: record for name, record in self.records.items() if self.logs.screens(self.sensors[name])}
        # A stated start before the whole record is no gap in it.
        start = max(grid.start, min((record.times[0] for record in self.records.values()), default=grid.start))
        spans = {name: counted_span(self.sensors[name], start, grid.end) for name in records}
        self.screen.judge(records, spans, surroundings)

    def first_readings(self, grid: TimeGrid, of_films: Sequence[tuple[float, float]]) -> dict[str | int, float]:
        """The first reading of each sensor (by name), field point or film that was read from the start.

        The points are numbered up from 0, and the films down from −1.
        `of_films` has each film's first time and mean.
        """
        records: dict[str | int, Record] = {name: record for name, record in self.records.items()}
        if self.field:
            records |= {point: Record(self.field.times, values) for point, values in enumerate(self.field.values.T)}
        records |= {-number: Record(*np.transpose([first])) for number, first in enumerate(of_films, 1)}
        if grid.is_steady:
            return {key: float(np.nanmean(record.values)) for key, record in records.items()}
        usable = {key: r.only(within(grid, r.times) & np.isfinite(r.values)) for key, r in records.items()}
        usable = {key: record for key, record in usable.items() if len(record)}
        if not usable:
            raise InputError("there is no reading within the time span.")
        earliest = min(record.times[0] for record in usable.values())
        slack = LATE_START * grid.span
        if earliest > grid.start + slack:
            self.logs.warnings.append(
                f"The first reading is at t = {earliest:.10g}, but serves as the state at t = {grid.start:.10g}. "
                "Give that state as a number, or let [time] start at that reading."
            )
        return {key: float(record.values[0]) for key, record in usable.items() if record.times[0] <= earliest + slack}
