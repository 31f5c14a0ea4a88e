"""The benchmark's cases for films. Each runs in a process of its own, and prints its figures as JSON."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import firedrake_srcid as srcid
from firedrake_srcid.model.geometry import BODY
from firedrake_srcid.model.patch import Patch
from firedrake_srcid.operators.least_squares.gathered import sparse_solver

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from films import scenes

MODES = 96, 128  # the rows and columns of cosines that the spot needs


def write(folder: str, columns: int, rows: int, frames: int, cells: list[int]) -> dict[str, Any]:
    """Write an exact film of the plate with noise, and its problem file."""
    film = np.lib.format.open_memmap(Path(folder, "film.npy"), "w+", np.float32, (frames, rows, columns))
    random = np.random.default_rng(0)
    modes = (min(rows, MODES[0]), min(columns, MODES[1]))
    for index, frame in enumerate(scenes.plate_frames(columns, rows, frames, modes=modes)):
        film[index] = frame + scenes.NOISE * random.standard_normal(frame.shape)
    Path(folder, "problem.toml").write_text(
        f"[mesh]\nbox = [[0, 0, 0], [{scenes.WIDTH}, {scenes.HEIGHT}, {scenes.DEPTH}]]\ncells = {cells}\n"
        f"[model]\ncapacity = {scenes.CAPACITY}\nconductivity = {scenes.CONDUCTIVITY}\ninitial = {scenes.START}\n"
        f'[film]\nfile = "film.npy"\nrate = {(frames - 1) / scenes.END}\ncorners = {scenes.CORNERS.tolist()}\n'
        '[source]\nboundary = "back"\n'
    )
    return {}


def _error(flux: np.ndarray, face: Patch, times: np.ndarray) -> float:
    """The relative L² error of a flux that is given as [step, vertex of the face]."""
    true = scenes.spot(*face.points.T[:2], (times[1:, None] + times[:-1, None]) / 2)
    return float(np.linalg.norm(face.mass_root @ (flux - true).T) / np.linalg.norm(face.mass_root @ true.T))


def parts(folder: str) -> dict[str, Any]:
    """The seconds for reading and placing the film and for one pass, and the error of the stored result."""
    case = srcid.read_problem(Path(folder, "problem.toml"))
    _ = case.model
    began = time.perf_counter()
    problem = case.problem
    reading = time.perf_counter() - began
    flux = problem.function(np.random.default_rng(0).random(problem.function().values.shape))
    problem.experiment.time_stepped.apply([flux.rows])
    began = time.perf_counter()
    problem.experiment.time_stepped.apply([flux.rows])
    one_pass = time.perf_counter() - began
    face = flux.source_space.patch
    result = srcid.load(Path(folder, "out"))
    error = _error(result.source().values[:, face.vertices], face, result.times)
    return {"reading": reading, "pass": one_pass, "error": error, "vertices": len(result.points)}


def direct(folder: str) -> dict[str, Any]:
    """The direct method: step through time with the face held at the film's temperatures, and read off its flux."""
    case = srcid.read_problem(Path(folder, "problem.toml"))
    geometry = case.model.geometry
    began = time.perf_counter()
    problem = case.problem
    readings = problem.experiment.observation.films[0].readings
    face = problem.function().source_space.patch
    on_face = face.vertices
    inside = np.setdiff1d(np.arange(len(geometry.points)), on_face)
    temperatures = splu(sparse.csc_array(readings.bins.of_vertices[:, on_face])).solve(readings.means.T).T
    body = Patch.of(geometry, BODY)
    storing = scenes.CAPACITY / case.model.time.step * body.mass
    implicit, explicit = (storing + sign * scenes.CONDUCTIVITY / 2 * body.stiffness for sign in (1, -1))
    solve = sparse_solver(implicit[inside][:, inside], 3)
    from_face = implicit[inside][:, on_face]
    into_face = implicit[on_face]
    state = np.full(len(geometry.points), scenes.START)
    loads = []
    for given in temperatures[1:]:
        carried = explicit @ state
        state[on_face] = given
        state[inside] = solve(carried[inside] - from_face @ given)
        loads.append(into_face @ state - carried[on_face])
    flux = splu(sparse.csc_array(face.mass)).solve(np.transpose(loads)).T
    return {"seconds": time.perf_counter() - began, "error": _error(flux, face, readings.times)}


if __name__ == "__main__":
    cases: dict[str, Callable[..., Any]] = {case.__name__: case for case in (write, parts, direct)}
    print(json.dumps(cases[sys.argv[1]](*json.loads(sys.argv[2]))))
