"""The functional among pyadjoint's own tools, and the mistakes that are easily made with them."""

import gc
import tracemalloc

import firedrake as fd
import numpy as np
import pyadjoint as adjoint
import pytest
from support import DenseRod, in_order, random_function, rod, rod_readings

import firedrake_srcid as srcid
from firedrake_srcid import study, t
from firedrake_srcid.common.taping import private_tape


@pytest.mark.parametrize("route", ["taped", "stepwise"])
def test_replays_are_right_away_from_the_taping_point(route):
    model = rod(4, 3, conductivity=1 + t)
    sensors = study.sensor_data(model.simulate(), [1.0], model.time.levels, noise=0.1)
    problem = srcid.InverseProblem(model, sensors, gradient=route)
    functional, far = problem.reduced_functional(0.0), 50 * random_function(problem, 1)
    fresh = model.simulate(far).sample([1.0])[:, 0]
    assert functional(far) == pytest.approx(model.time.step * np.sum((fresh - sensors[0].values) ** 2), rel=1e-11)
    assert adjoint.taylor_test(functional, far, 50 * random_function(problem, 2)) > 1.99


def test_replays_grow_neither_tape_nor_memory():
    model = rod(200, 50)
    problem = srcid.InverseProblem(model, rod_readings(model))
    functional, f = problem.reduced_functional(0.1), problem.function(1.0)
    blocks, used = len(functional.tape.get_blocks()), []
    tracemalloc.start()
    for _ in range(2):
        for _ in range(10):
            functional(f)
            functional.derivative(apply_riesz=True)
        gc.collect()
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert len(functional.tape.get_blocks()) == blocks < 6
    assert used[1] - used[0] < f.values.nbytes


@pytest.mark.parametrize("route", ["taped", "stepwise", "hand"])
def test_the_callers_tape_and_annotation_are_left_alone(route):
    def use_everything():
        model = rod(4, 3)
        problem = srcid.InverseProblem(model, rod_readings(model), gradient=route)
        problem.reduced_functional(0.1).derivative()
        solution = problem.solve(0.1, max_iterations=1)
        return solution.warnings, solution.state.at(1), solution.source.at(0), solution.probes

    use_everything()
    assert not adjoint.annotate_tape()
    with private_tape() as tape:
        use_everything()
        assert adjoint.annotate_tape() and adjoint.get_working_tape() is tape
        assert not tape.get_blocks()


def test_the_callers_objects_are_neither_written_nor_read_again():
    mesh = fd.UnitIntervalMesh(4)
    initial, reaction = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(2.0), fd.Constant(0.0)
    model = srcid.HeatModel(mesh, srcid.TimeGrid(1, 3), initial=initial, reaction=reaction)
    prior, readings = srcid.SourceFunction(model, value=0.5), np.array([2.0, 3.0, 3.0, 4.0])
    sensor = srcid.Sensor("T", 1.0, model.time.levels, readings, offset=1.0)
    srcid.InverseProblem(model, sensor, srcid.Source(prior=prior)).solve(0.1)
    assert (initial.dat.data_ro == 2).all() and (prior.values == 0.5).all() and readings.tolist() == [2, 3, 3, 4]
    reaction.assign(9.0)
    assert model.simulate().values == pytest.approx(2.0)


def test_the_objective_inside_the_users_own_tape():
    model = rod(6, 3)
    problem = srcid.InverseProblem(model, rod_readings(model))
    q, template = fd.Function(model.space).assign(0.7), problem.function()
    with private_tape():
        control = adjoint.Control(q)
        steps = [fd.Function(model.space).interpolate(fd.Constant(n + 1.0) * q**2) for n in range(3)]
        functional = adjoint.ReducedFunctional(problem.objective(template.from_functions(steps), 0.1) ** 2, control)
    rates = adjoint.taylor_to_dict(functional, q, fd.Function(model.space).assign(0.3))
    assert min(rates["R1"]["Rate"]) > 1.9 and min(rates["R2"]["Rate"]) > 2.9


@pytest.mark.parametrize("varies", ["time", "space-time"])
def test_pyadjoints_minimize_finds_the_minimiser(varies):
    dense = DenseRod(4, 5, varies)
    found = adjoint.minimize(dense.problem().reduced_functional(0.01), options={"gtol": 1e-12, "ftol": 1e-16})
    assert in_order(found) == pytest.approx(dense.minimiser(0.01), abs=1e-5)
