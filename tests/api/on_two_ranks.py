"""The API where ranks could disagree. test_ranks.py runs this under MPI."""

import gc
import os
import sys
from pathlib import Path

import firedrake as fd
import numpy as np
from pyadjoint import MinimizationProblem, TAOSolver

import firedrake_srcid as srcid
from firedrake_srcid import study


def a_cellwise_value_keeps_its_heat():
    mesh = fd.UnitSquareMesh(8, 8)
    left = fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.5, 1.0, 0.0)
    hot = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(left)
    heat = fd.assemble(srcid.HeatModel(mesh, srcid.TimeGrid(1.0, 2), initial=hot).simulate().at(2) * fd.dx)
    assert abs(heat - 0.5) < 1e-12, heat


def other_optimisers_agree_with_solve_and_the_answer_is_saved():
    model = srcid.HeatModel(fd.UnitIntervalMesh(6), srcid.TimeGrid(1.0, 6))
    sensor = srcid.Sensor("T", 1.0, model.time.levels, model.time.levels**2)
    for varies in ("time", "space-time"):
        problem = srcid.InverseProblem(model, sensor, srcid.Source(varies=varies))
        solution = problem.solve(1e-2)
        tao = TAOSolver(MinimizationProblem(problem.reduced_functional(1e-2)), {"tao_type": "lmvm", "tao_gatol": 1e-7})
        for found in (tao.solve(), srcid.conjugate_gradient(problem.reduced_functional(1e-2)).minimiser):
            assert found.distance(solution.source) < 1e-4
    assert srcid.save(solution, sys.argv[1]).source().values.shape == (6, 7)


def fits_and_bands_agree_with_one_rank():
    def solved(comm):
        mesh = fd.UnitSquareMesh(4, 4, comm=comm)
        k, h = srcid.Parameter("k", 2.0, fit=True), srcid.Parameter("h", 1.0, 0.1)
        faces = {1: srcid.Boundary(value=1), 2: srcid.Boundary(transfer=h, capacity=0.1)}
        model = srcid.HeatModel(mesh, srcid.TimeGrid(1, 12), conductivity=k, boundaries=faces)
        times, rise = model.time.levels, 1 - np.exp(-2 * model.time.levels)
        sensors = [
            srcid.Sensor("a", (0.3, 0), times, rise**0.5, lag=0.05, noise=0.01),
            srcid.Sensor("b", None, times, 0.6 * rise**1.5, boundary=2, noise=0.01),
        ]
        solution = srcid.InverseProblem(model, sensors, srcid.Source(varies="time", boundary=3)).solve(1e-3)
        assert solution.converged and solution.experiment.solver.notes
        found = solution.parameters["k"]
        return [found.value, found.std, *solution.uncertainty().budget["source"].values()]

    np.testing.assert_allclose(solved(fd.COMM_WORLD), solved(fd.COMM_SELF), rtol=1e-5)


def a_nonlinear_solve_agrees_with_one_rank():
    def solved(comm):
        faces = {1: srcid.Boundary(value=1)}
        values = {"conductivity": 1 + srcid.u, "initial": 1, "boundaries": faces, "substeps": 1}
        model = srcid.HeatModel(fd.UnitIntervalMesh(8, comm=comm), srcid.TimeGrid(1, 8), **values)
        sensor = srcid.Sensor("T", 0.7, model.time.levels, 1 - 0.3 * model.time.levels, noise=0.01)
        source = srcid.Source(varies="time", boundary=2, factor=-srcid.u)
        solution = srcid.InverseProblem(model, sensor, source, discretisation=False).solve(1e-4)
        return [*solution.source.power(), solution.uncertainty().total_std["source"]]

    np.testing.assert_allclose(solved(fd.COMM_WORLD), solved(fd.COMM_SELF), rtol=1e-5)


def repeated_solves_free_their_memory():
    model = srcid.HeatModel(fd.UnitSquareMesh(32, 32), srcid.TimeGrid(1.0, 20))
    problem, megabytes = srcid.InverseProblem(model, study.boundary_data(model.simulate(srcid.t), model)), []
    for _ in range(15):
        problem.solve(1e-2, "h1", max_iterations=1)
        gc.collect()
        megabytes.append(int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6)
    assert megabytes[-1] - megabytes[4] < 20, megabytes


assert fd.COMM_WORLD.size == 2
a_cellwise_value_keeps_its_heat()
other_optimisers_agree_with_solve_and_the_answer_is_saved()
fits_and_bands_agree_with_one_rank()
a_nonlinear_solve_agrees_with_one_rank()
repeated_solves_free_their_memory()
