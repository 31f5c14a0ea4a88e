"""Readings made from a problem file's exact sources, and the folder that holds them."""

import time
from pathlib import Path

import numpy as np
from pyadjoint import no_annotations

from ..errors import InputError
from ..files import FilePath, digest
from ..forward.channels import Channels
from ..forward.geometry import Place
from ..forward.patch import Patch
from ..problemfile.checked import CheckedFile
from ..problemfile.schema import Data
from ..progress import Monitor
from ..progress_bar import monitor_for
from ..readers.tables.cells import unit_in_name
from ..readers.tables.log import seconds_per_unit
from ..storage.folder import READINGS, SIMULATED, simulated_names
from ..storage.store import open_store
from ..storage.tables import Columns, long_form, write_csv
from . import writing
from .building import Built
from .result import Result, load


@no_annotations
def simulate(built: Built, folder: FilePath, noise: float, seed: int, progress: bool | Monitor) -> Result:
    if not 0 <= noise < np.inf:
        raise InputError(f"the noise must be finite and not negative, not {noise}.")
    began, monitor, provenance = time.monotonic(), monitor_for(progress), built.provenance()
    file, model, data = built.file, built.model, built.file.keys.data
    channels, points = _channels(built)
    readings = channels.recorder(model.time.steps + 1)
    probes = Channels.at_points(model.geometry, file.keys.probes, "probe").recorder(model.time.steps + 1)
    summary = writing.describe_problem(model, provenance, file.keys.probes)
    summary |= {"command": "simulate", "files": list(SIMULATED), "noise": float(noise), "seed": int(seed)}
    summary["warnings"] = _warnings(data)
    names, comm = simulated_names(data is not None), model.mesh.comm
    with model.march.watched_by(monitor), writing.staging(folder, names, provenance, comm) as place:
        monitor.begin("Simulating")
        with open_store(place, model) as store:
            summary["hottest"] = store.put_state([], [readings, probes])
            stated = provenance.sources.items()
            summary["sources"] = {name: writing.put_stated_source(store, model, source) for name, source in stated}
            store.put("probes", probes.readings())
        values = readings.readings()
        values += noise * np.random.default_rng(seed).standard_normal(values.shape)

        def write_files(place: Path | None = place) -> None:
            assert place is not None
            if data:
                write_csv(place / READINGS, _columns(file, data, values, points))
                summary["simulated_readings"] = digest(place / READINGS)
            writing.write_derived(place, summary)
            writing.write_summary(place, summary | {"seconds": round(time.monotonic() - began, 3)})

        writing.on_first_rank(comm, write_files)
    return load(folder)


def _channels(built: Built) -> tuple[Channels, np.ndarray | None]:
    """Where the [data] table reads the state, and for a field its points."""
    geometry, data = built.model.geometry, built.file.keys.data
    if data and data.boundary:
        patch = Patch(geometry, Place(built.file.data_boundary, True))
        return Channels.at_vertices(geometry, patch.vertices), patch.points
    positions = {name: sensor.position for name, sensor in data.sensors.items()} if data else {}
    return Channels.at_points(geometry, positions, "sensor"), None


def _warnings(data: Data | None) -> list[str]:
    foreign = data.given("interval", "decimal", "delimiter", "encoding", "header_line") if data else []
    return [f"{READINGS} is plain CSV; to solve from it, remove {', '.join(foreign)} from [data]."] if foreign else []


def _columns(file: CheckedFile, data: Data, values: np.ndarray, points: np.ndarray | None) -> Columns:
    """The readings as the [data] table will read them: in its time's name and unit, with offsets and logged series."""
    name, levels = data.time or "t", file.grid.levels
    times = levels / seconds_per_unit(data.time_unit, unit_in_name(name), [])
    if points is None:
        read = [(sensor, exact + keys.offset) for (sensor, keys), exact in zip(data.sensors.items(), values.T)]
        columns = [(name, times), *read]
    else:
        columns = [*long_form(times, points, name), ("value", values.ravel())]
    repeats = len(columns[0][1]) // len(levels)
    logged = [(column, np.repeat(series.evaluate(levels), repeats)) for column, series in file.data_columns.items()]
    return columns + [column for column in logged if column[0] not in dict(columns)]
