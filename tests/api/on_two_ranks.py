"""The API where ranks could disagree. test_ranks.py runs this under MPI."""

import gc
import os
import sys
from pathlib import Path

import firedrake as fd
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
repeated_solves_free_their_memory()
