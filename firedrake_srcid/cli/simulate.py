"""srcid simulate."""

import argparse
import time

import numpy as np

from ..forward.channels import Channels
from ..forward.patch import Patch
from ..outputs import folder, wording
from ..outputs.store import open_store
from ..outputs.tables import Columns, long_form, write_csv
from ..problemfile.build import Built
from ..problemfile.case import Case
from ..problemfile.schema import Data
from ..readers.tables.cells import unit_in_name
from ..readers.tables.log import seconds_per_unit
from . import writing
from .display import Display


def run(arguments: argparse.Namespace, case: Case, _: object) -> int:
    built, data = Built(case), case.keys.data
    geometry, levels = built.model._equation.geometry, case.grid.steps + 1
    points = None
    if data and data.boundary:
        patch = Patch(geometry, case.data_boundary, True)
        channels, points = Channels.at_vertices(geometry, patch.vertices), patch.points
    else:
        channels = Channels.at_points(
            geometry, {n: s.position for n, s in data.sensors.items()} if data else {}, "sensor"
        )
    readings, probes = (
        channels.recorder(levels),
        Channels.at_points(geometry, case.keys.probes, "probe").recorder(levels),
    )
    summary = writing.describe_problem(built, "simulate", folder.SIMULATED, arguments.output)
    with (
        Display(arguments.quiet or geometry.comm.rank > 0) as display,
        writing.staging(arguments.output, built) as place,
    ):
        built.model._march.heartbeat = lambda step: display.show(
            "Simulating", f"step {step + 1}", (step + 1) / (levels - 1)
        )
        with open_store(place, built.model) as store:
            summary["hottest"] = store.put_state([], [readings, probes])
            summary["sources"] = {name: writing.put_given_source(store, built, name) for name in built.sources}
            store.put("probes", probes.readings())
        values = readings.readings()
        if place:
            if data:
                values += arguments.noise * np.random.default_rng(arguments.seed).standard_normal(values.shape)
                write_csv(place / folder.READINGS, _columns(case, data, values, points))
                summary["simulated_readings"] = folder.digest(place / folder.READINGS)
            writing.write_derived(place, summary)
            seconds = round(time.monotonic() - arguments.began, 3)
            writing.write_summary(
                place, summary | {"noise": arguments.noise, "seed": arguments.seed, "seconds": seconds}
            )
    if geometry.comm.rank == 0:
        if data and (foreign := data.given("interval", "decimal", "delimiter", "encoding", "header_line")):
            print(f"Warning: readings.csv is plain CSV; to solve from it, remove {', '.join(foreign)} from [data].")
        print(
            *wording.answer(summary),
            f"Wrote {arguments.output / folder.READINGS if data else arguments.output}",
            sep="\n",
        )
    return 0


def _columns(case: Case, data: Data, values: np.ndarray, points: np.ndarray | None) -> Columns:
    """The readings as the [data] table will read them: in its time's name and unit, with offsets and logged series."""
    name, levels = data.time or "t", case.grid.levels
    times = levels / seconds_per_unit(data.time_unit, unit_in_name(name), [])
    if points is None:
        columns = [
            (name, times),
            *((sensor, v + keys.offset) for (sensor, keys), v in zip(data.sensors.items(), values.T)),
        ]
    else:
        columns = [*long_form(times, points, name), ("value", values.ravel())]
    repeats = len(columns[0][1]) // len(levels)
    logged = [(column, np.repeat(series.evaluate(levels), repeats)) for column, series in case.data_columns.items()]
    return columns + [column for column in logged if column[0] not in dict(columns)]
