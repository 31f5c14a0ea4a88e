"""Solves the forward problem with a problem file's exact sources, and writes a result folder with synthetic readings.

The readings are what the file's sensors or boundary field would show at every time level, lags and offsets included,
plus white Gaussian noise. Each film is written to a file of its own.
"""

import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import numpy as np
from pyadjoint import no_annotations

from ..common.errors import InputError
from ..common.files import FilePath, digest
from ..common.progress import Monitor
from ..common.progress_bar import monitor_for
from ..io.problemfile.schema import Data
from ..io.problemfile.simulated import readings_table
from ..io.storage.folder import READINGS, SIMULATED, Summary, film_files, simulated_names
from ..io.storage.store import open_store
from ..io.storage.tables import write_csv
from ..model.geometry import Place
from ..model.observation_matrix import ObservationMatrix
from ..model.patch import Patch
from ..observations.sensors import SensorObservation, SensorRecords
from ..timestepping.coarseness import coarseness_warnings
from ..uncertainty.error_budget import Estimated
from . import writing
from .building import ProblemObjects
from .result import Result, load
from .simulated_film import Camera


@no_annotations
def simulate(built: ProblemObjects, folder: FilePath, noise: float, seed: int, progress: bool | Monitor) -> Result:
    if not 0 <= noise < np.inf:
        raise InputError(f"the noise must be finite and not negative, not {noise}.")
    began = time.monotonic()
    monitor = monitor_for(progress)
    provenance = built.provenance()
    outputs, shown, points = _readout(built)
    file = built.file
    data = file.keys.data
    model = built.model
    cameras = [Camera(film, model) for film in file.films]
    solver = built.solver_to_simulate(ObservationMatrix.stacked([outputs, *(camera.outputs for camera in cameras)]))
    of_films = [camera.outputs.recorder(model.time.steps + 1) for camera in cameras]
    readings = outputs.recorder(model.time.steps + 1)
    probes = ObservationMatrix.at_points(model.geometry, file.keys.probes, "probe").recorder(model.time.steps + 1)
    summary: Summary = {"command": "simulate", "files": list(SIMULATED), "noise": float(noise), "seed": int(seed)}
    summary["warnings"] = [*provenance.warnings, *_warnings(data), *coarseness_warnings(solver.conditions)]
    summary["parameters"] = {p.name: asdict(Estimated(p.value, 0.0, False)) for p in built.symbols.parameters.values()}
    summary["warnings"] += [warning for camera in cameras for warning in camera.warnings]
    names = simulated_names(data is not None, len(cameras))
    comm = model.mesh.comm
    with solver.counter.watched_by(monitor), writing.staging(folder, names, provenance, comm) as place:
        monitor.begin("Simulating")
        summary |= writing.describe_problem(model, solver, provenance, file.keys.probes)
        with open_store(place, model.geometry, model.time) as store:
            state_solver = solver.state_solver(file.keys.solver.convolution)
            summary["hottest"] = store.put_state(
                state_solver, [], [readings, probes, *of_films], provenance.stored_levels
            )
            stated = provenance.sources.items()
            summary["sources"] = {name: writing.put_stated_source(store, solver, source) for name, source in stated}
            store.put("probes", probes.readings())
        values = shown(readings.readings())
        random = np.random.default_rng(seed)
        values += noise * random.standard_normal(values.shape)

        def write_files(place: Path | None = place) -> None:
            assert place is not None
            if data:
                write_csv(place / READINGS, readings_table(file, data, values, points, summary["warnings"]))
                summary["simulated_readings"] = digest(place / READINGS)
            summary["simulated_films"] = {}
            for name, camera, recorder in zip(film_files(len(cameras)), cameras, of_films):
                camera.write(place / name, recorder.readings(), noise, random)
                summary["simulated_films"][name] = digest(place / name)
            writing.write_derived(place, summary)
            writing.write_summary(place, summary | {"seconds": round(time.monotonic() - began, 3)})

        writing.on_first_rank(comm, write_files)
    return load(folder)


def _readout(built: ProblemObjects) -> tuple[ObservationMatrix, Callable[[np.ndarray], np.ndarray], np.ndarray | None]:
    """How the [data] table observes the state.

    Returns the outputs, a function from their values at the time levels to the readings (which applies the sensors'
    lags and offsets), and the points of a field, or None if there is no field.
    """
    model = built.model
    data = built.file.keys.data
    if data is None or not (data.sensors or built.file.measurements.has_field):
        return ObservationMatrix.of_sums(model.geometry, []), np.asarray, None
    if not data.sensors:
        patch = Patch.of(model.geometry, Place(built.file.data_boundary, bool(data.boundary)))
        return ObservationMatrix.at_vertices(model.geometry, patch.vertices), np.asarray, patch.points
    levels = model.time.levels
    records = SensorRecords([built.sensor(name, levels, 0 * levels) for name in data.sensors], model.time)
    sensors = SensorObservation(model.solver.equation, records)
    offsets = [mounting.offset for mounting in sensors.mountings]
    return sensors.outputs, lambda rows: sensors.after_lag(rows) + offsets, None


def _warnings(data: Data | None) -> list[str]:
    """A warning if [data] has format keys that would misread the CSV file that is written."""
    foreign = data.given("interval", "decimal", "delimiter", "encoding", "header_line") if data else []
    return [f"{READINGS} is plain CSV; to solve from it, remove {', '.join(foreign)} from [data]."] if foreign else []
