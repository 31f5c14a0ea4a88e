"""Second-order total generalised variation, against a general optimiser and on the packaged battery."""

import firedrake as fd
import numpy as np
import pytest
from scipy import optimize
from support import EXAMPLES, DenseRod, rod, rod_readings

import firedrake_srcid as srcid
from firedrake_srcid import t, u
from firedrake_srcid.controls.nonsmooth import BENDING
from firedrake_srcid.operators.least_squares import gathered

RAMP_AND_JUMP = 2 * t - fd.conditional(t > 0.6, 1.0, 0.0)
HISTORY = srcid.Source(varies="time")


@pytest.mark.parametrize("bounds", [None, (0.3, 1.0)])
def test_the_minimiser_is_that_of_a_general_optimiser(bounds):
    steps, weight, time_scale = 12, 2e-5, 0.4
    dense = DenseRod(8, steps, "time")
    middles = (np.arange(steps) + 0.5) / steps
    change = dense.matrix @ (2 * middles - (middles > 0.6)) + 2e-3 * np.random.default_rng(0).normal(size=39)
    model = rod(8, steps, substeps=1, damped_start=False)
    readings = (dense.free + change).reshape(-1, 3).T
    sensors = [srcid.Sensor(f"T{i}", i / 2, model.time.levels, own) for i, own in enumerate(readings)]
    problem = srcid.InverseProblem(model, sensors, srcid.Source(varies="time", bounds=bounds))
    solution = problem.solve(weight, "tgv", time_scale=time_scale)
    # The unknowns are f, the slopes w, and a bound on the size of each term.
    jumps = np.hstack([dense.jumps, -np.eye(steps - 1) / steps])
    bends = np.hstack([np.zeros((steps - 2, steps)), np.diff(np.eye(steps - 1), axis=0)])
    terms = np.vstack([time_scale * jumps, BENDING * time_scale**2 * bends])
    count = len(terms)

    def objective(z):
        return np.sum((dense.matrix @ z[:steps] - change) ** 2) / steps / weight + z[-count:].sum()

    sizes = optimize.LinearConstraint(np.block([[terms, np.eye(count)], [-terms, np.eye(count)]]), 0)
    limits = [bounds or (None, None)] * steps + [(None, None)] * (steps - 1 + count)
    best = optimize.minimize(
        objective, np.ones(len(limits)), bounds=limits, constraints=sizes, tol=1e-12, options={"maxiter": 2000}
    )
    assert solution.converged and solution.source.values == pytest.approx(best.x[:steps], abs=1e-3)
    assert solution.estimate.penalty(solution.source.values) == pytest.approx(best.x[-count:].sum(), rel=1e-2)


def test_the_solver_for_long_records_gives_the_same_answer_and_bands(monkeypatch):
    model = rod(20, 80)
    sensors = rod_readings(model, history=RAMP_AND_JUMP)
    sources = [HISTORY, srcid.Source("end", varies="time", boundary=1)]

    def solved():
        problem = srcid.InverseProblem(model, sensors, sources, discretisation=False)
        return problem.solve(1e-6, "tgv + 100*h1", time_scale=0.2)

    dense = solved()
    exact = dense.uncertainty("exact")
    monkeypatch.setattr(gathered, "DENSE_NEWTON", 0)
    large = solved()
    assert large.converged and large.sources["source"].values == pytest.approx(dense.sources["source"].values, abs=1e-3)
    sampled = large.uncertainty(samples=64).std["source"].values
    assert np.median(sampled / exact.std["source"].values) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("conductivity", [1.0, pytest.param(1 + 0.2 * u, marks=pytest.mark.slow)])
def test_a_ramp_is_no_staircase(conductivity):
    model = rod(20, 80, conductivity=conductivity, boundaries={})
    fine = rod(40, 160, conductivity=conductivity, boundaries={})
    state = fine.simulate(srcid.SourceFunction(fine, HISTORY, RAMP_AND_JUMP))
    problem = srcid.InverseProblem(model, srcid.study.sensor_data(state, [0.0, 1.0], model.time.levels, 1e-3), HISTORY)
    solution = problem.solve(penalty="tgv")
    assert solution.converged
    assert solution.source.distance(RAMP_AND_JUMP) < 0.75 * problem.solve(penalty="tv").source.distance(RAMP_AND_JUMP)


@pytest.mark.slow
def test_the_packaged_battery_is_within_its_target_and_its_humps_have_no_flat_treads(tmp_path):
    solution = srcid.read_problem(EXAMPLES / "battery/problem.toml").solve()
    (entry,) = srcid.save(solution, tmp_path).summary["sources"].values()
    print(solution.penalty, entry["relative_error"])
    assert solution.penalty == "tgv" and entry["relative_error"] < 0.027
    times = solution.source.source_space.time.midpoints[1:]
    on_flanks = (times < 800) & (np.abs(np.sin(np.pi * times / 200)) > 0.7)
    steepest = 6e4 * np.pi / 400 * (times[1] - times[0])
    slopes = np.abs(np.diff(solution.source.values))[on_flanks] / steepest
    assert slopes.min() > 0.3 and slopes.max() < 1.5


def test_a_field_is_refused():
    model = rod()
    with pytest.raises(srcid.InputError, match="varies in time only"):
        srcid.InverseProblem(model, rod_readings(model), srcid.Source()).solve(penalty="tgv")


def test_a_time_scale_of_zero_is_refused_and_left_out_of_auto():
    model = rod(10, 20)
    problem = srcid.InverseProblem(model, rod_readings(model), HISTORY)
    with pytest.raises(srcid.InputError, match="time scale above 0"):
        problem.solve(penalty="tgv", time_scale=0)
    assert "tgv" not in [candidate.penalty for candidate in problem.solve(penalty="auto", time_scale=0).candidates]
