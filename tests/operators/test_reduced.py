import sys

import firedrake as fd
import numpy as np
import pytest
from operators import boards
from support import plate, process

import firedrake_srcid as srcid
from firedrake_srcid import study, t
from firedrake_srcid.timestepping import krylov, low_rank
from firedrake_srcid.timestepping.stepper import TimeStepper

HISTORY = srcid.Source(varies="time")


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"substeps": 1},
        {"substeps": 2, "damped_start": True},
        {"scheme": "paper", "varies": "space"},
        {"substeps": 1, "linear": srcid.LinearOptions(petsc={"pc_type": "icc", "pc_factor_levels": 4})},
    ],
    ids=["plain", "substeps", "from the sensors", "iterative"],
)
def test_it_equals_time_stepping(options, monkeypatch):
    boards.always_reduce(monkeypatch.setattr)
    errors, solves = boards.differences(**options)
    assert solves and len(errors) == 14 and max(errors.values()) < 1e-6, errors


@pytest.mark.slow
def test_it_equals_time_stepping_on_two_ranks():
    done = process("mpiexec", "-n", 2, sys.executable, boards.__file__)
    assert done.returncode == 0, done.stderr


def heated(steps, **values):
    model = plate(40, steps, **values)
    x, y = fd.SpatialCoordinate(model.mesh)
    source = srcid.Source(varies="time", factor=fd.exp(-20 * ((x - 0.3) ** 2 + y**2)))
    sensors = [srcid.Sensor("T", (0.5, 0), model.time.levels, np.sin(model.time.levels))]
    return srcid.InverseProblem(model, sensors, source, probes={"p": (0.5, 0.5)}, discretisation=False)


def test_a_long_record_takes_few_solves_and_no_time_stepping(monkeypatch, tmp_path):
    problem = heated(4000, boundaries={"all": srcid.Boundary(transfer=1, ambient=20)}, initial=20)
    monkeypatch.setattr(TimeStepper, "forward", None)
    srcid.save(problem.solve(1e-3), tmp_path, levels=3)
    assert problem.experiment.solver.reduced.loads == 1, "a body at rest adds no load"
    assert 0 < problem.model.solver.counter.solves < 300


@pytest.mark.parametrize("seed", range(5))
def test_a_thinned_callback_is_shown_its_levels_and_the_hottest_but_few_others(seed):
    random, stepper = np.random.default_rng(seed), plate(4, 500).solver.stepper
    amounts = np.cumsum(random.standard_normal((stepper.stages.count + 1, 3)), axis=0)
    field, stored = low_rank.LowRankField(amounts, random.standard_normal((3, 25))), np.arange(0, 501, 25)
    states, shown = low_rank.at_levels(stepper, amounts) @ field.shapes, {}
    low_rank.show(stepper, field, [low_rank.Thinned(lambda level, state: shown.update({level: state.copy()}), stored)])
    assert {*stored, np.argmax(states.max(axis=1))} <= set(shown) and len(shown) < 250
    assert np.array(list(shown.values())) == pytest.approx(states[list(shown)])


def test_multigrid_leaves_no_false_modes_at_fixed_values():
    def problem(method, convolution):
        model = plate(60, 600, boundaries={1: srcid.Boundary(value=t)}, linear=srcid.LinearOptions(method), substeps=1)
        sensor = srcid.Sensor("T", (1, 1), model.time.levels, model.time.levels)
        return srcid.InverseProblem(model, sensor, HISTORY, convolution=convolution)

    reduced, marched = problem("iterative", True), problem("direct", False)
    assert reduced.discrete.baseline[0] == pytest.approx(marched.discrete.baseline[0], abs=1e-8)
    assert reduced.experiment.solver.reduced.loads


def test_it_gives_way_to_time_stepping(monkeypatch):
    expected = heated(2000).solve(1e-3)
    assert expected.experiment.solver.counter.solves
    monkeypatch.setattr(krylov, "room", lambda _: 12)
    problem = heated(2000)
    assert problem.solve(1e-3).source.values == pytest.approx(expected.source.values, rel=1e-6, abs=1e-6)
    assert not problem.experiment.solver.reduced.loads and problem.model.solver.counter.solves < 20


@pytest.mark.parametrize(
    "values", [{"conductivity": 1 + t}, {"velocity": [1, 0]}, {}], ids=["changing", "flow", "short"]
)
def test_it_is_not_tried_where_it_cannot_serve_or_pay(values, monkeypatch):
    if values:
        boards.always_reduce(monkeypatch.setattr)
    model = plate(4, 10, **values)
    sensors = study.sensor_data(model.simulate(t), [(1, 1)], model.time.levels, 1e-3)
    assert srcid.InverseProblem(model, sensors, HISTORY).solve(1e-3).converged and not model.solver.counter.solves
