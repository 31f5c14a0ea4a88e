import sys
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from support import CHECKOUT, DenseRod, rod, rod_readings

import firedrake_srcid as srcid
from firedrake_srcid import study, t

sys.path.append(str(CHECKOUT / "scripts"))
import weight_study  # noqa: E402

HISTORY = srcid.Source(varies="time")


def test_the_curve_is_that_of_dense_solves():
    dense = DenseRod(4, 10, "space-time")
    curve = dense.problem().solve("gcv").curve
    for index in range(200, len(curve.weights), 40):
        f = dense.minimiser(curve.weights[index])
        assert curve.misfit[index] == pytest.approx(dense.misfit(f), rel=0.02)
        assert curve.penalty[index] == pytest.approx(f @ dense.gram["l2"] @ f, rel=0.02)


@pytest.mark.slow
def test_auto_is_near_the_best_weight_in_hindsight():
    ratios = weight_study.error_ratios("white", ["auto"])
    assert len(ratios) >= 30 and np.mean(ratios <= 1.5) >= 0.9


@pytest.mark.parametrize("penalty", ["l2", "h1"])
@pytest.mark.parametrize("rule, most", [("discrepancy", 2), ("lcurve", 2), ("auto", 6)])
def test_a_rule_costs_few_marches_and_its_weight_gives_the_same_answer(rule, most, penalty):
    model = rod(20, 100)
    problem = srcid.InverseProblem(model, rod_readings(model), HISTORY, convolution=False)
    chosen = problem.solve(rule, penalty)
    again = problem.solve(chosen.weight, penalty)
    assert chosen.marches <= most * again.marches
    assert again.source.distance(chosen.source) == 0


def test_discrepancy_fits_down_to_the_noise():
    model = rod(20, 100)
    sensors = [replace(sensor, noise=0.0012) for sensor in rod_readings(model)]
    assert srcid.InverseProblem(model, sensors, HISTORY).solve("discrepancy").residual_rms == pytest.approx(
        0.0012, rel=0.03
    )


@pytest.mark.parametrize("rule", ["auto", "discrepancy", "lcurve"])
def test_a_model_that_cannot_fit_does_not_drive_the_weight_to_zero(rule):
    model = rod(20, 100, conductivity=1.3)
    solution = srcid.InverseProblem(model, rod_readings(model, noise=1e-4), HISTORY).solve(rule)
    assert solution.source.distance(fd.sin(fd.pi * t) ** 2) < 0.15


@pytest.mark.parametrize("flaw", ["correlated", "quantised"])
def test_auto_does_not_fit_coloured_or_quantised_noise(flaw):
    model, truth = rod(20, 300), fd.sin(fd.pi * t) ** 2
    (sensor,) = rod_readings(model, [1.0], noise=0.0)
    spoiled = replace(sensor, values=weight_study.spoiled(sensor.values, 0.005, flaw, seed=0))
    problem = srcid.InverseProblem(model, spoiled, HISTORY)
    best = min(problem.solve(weight).source.distance(truth) for weight in np.geomspace(1e-2, 1e-6, 13))
    assert problem.solve().source.distance(truth) < 2 * best


@pytest.mark.parametrize("steps", [6, 12])
@pytest.mark.parametrize("seed", range(3))
def test_auto_fits_a_short_record_whose_singular_values_are_all_alike(steps, seed):
    model = rod(10, steps, end=50.0)
    (sensor,) = study.sensor_data(model.simulate(1 + fd.sin(t / 5)), [1.0], model.time.levels, 1e-3, seed)
    assert srcid.InverseProblem(model, replace(sensor, noise=1e-3), HISTORY).solve().residual_rms < 2e-3


def test_exact_readings_and_readings_of_nothing():
    model = rod(10, 20)
    for value in (1 + t, 0.0):
        sensors = study.sensor_data(model.simulate(value), [0.0, 1.0], model.time.levels)
        solution = srcid.InverseProblem(model, sensors, HISTORY).solve()
        assert solution.converged and solution.source.distance(value) < 1e-3


@pytest.mark.parametrize("penalty", ["tv", "l1"])
def test_rough_penalties_choose_a_weight_that_beats_l2(penalty):
    model = rod(20, 100)
    pulse = fd.conditional(abs(t - 0.4) < (0.2 if penalty == "tv" else 0.02), 3.0, 0.0)
    problem = srcid.InverseProblem(model, rod_readings(model, noise=0.003, history=pulse), HISTORY)
    solution = problem.solve(penalty=penalty)
    assert solution.converged and solution.source.distance(pulse) < 0.7 * problem.solve().source.distance(pulse)
    assert problem.solve(solution.weight, penalty).source.distance(solution.source) < 1e-9


@pytest.mark.parametrize("penalty", ["l2", "h1", "tv"])
def test_units_do_not_change_the_answer(penalty):
    """A volume source and a flux at once, in metres and seconds and in millimetres and hours."""
    readings, powers = rod_readings(rod(), boundary=1), []
    for length, second in ((1.0, 1.0), (1000.0, 1 / 3600)):
        cooled = {"all": srcid.Boundary(transfer=1 / length**2 / second, flux=0.4 / length**2 / second)}
        model = srcid.HeatModel(
            fd.IntervalMesh(20, length),
            srcid.TimeGrid(second, 40),
            capacity=length**-3,
            conductivity=1 / length / second,
            boundaries=cooled,
            extent=length**2,
        )
        sensors = [replace(s, position=s.position * length, times=s.times * second) for s in readings]
        sources = [srcid.Source("body", varies="time"), srcid.Source("flux", varies="time", boundary=1)]
        found = srcid.InverseProblem(model, sensors, sources).solve(penalty=penalty).sources
        powers.append(np.array([source.power() * second for source in found.values()]))
    assert powers[1] == pytest.approx(powers[0], abs=1e-4)
    assert powers[0].mean(axis=1) == pytest.approx([0, 0.5], abs=0.03)


def test_a_given_balance_is_used():
    model = rod()
    sources = [srcid.Source("a", varies="time", balance=2.0), srcid.Source("b", varies="time", balance=6.0)]
    solution = srcid.InverseProblem(model, rod_readings(model), sources).solve(1e-3)
    assert solution.balances == {"a": 2.0, "b": 6.0}
    assert solution.sources["a"].values == pytest.approx(3 * solution.sources["b"].values)


@pytest.mark.parametrize("penalty", ["l2", "h1", "matern", "auto"])
def test_sensors_that_disagree_do_not_smooth_away_what_both_show(penalty):
    """Two sensors at one place err by opposite amounts, so their mean is right and no source explains the rest."""
    model = rod(20, 100)
    switched = fd.conditional(t < 0.5, 2.0, 0.5)
    agreeing = rod_readings(model, (0.5, 0.5), history=switched)
    disagreeing = [
        replace(sensor, values=sensor.values + sign * 0.2 * sensor.times) for sensor, sign in zip(agreeing, (1, -1))
    ]
    errors = [
        srcid.InverseProblem(model, sensors, srcid.Source(varies="time"))
        .solve(penalty=penalty)
        .source.distance(switched)
        for sensors in (agreeing, disagreeing)
    ]
    assert errors[1] < 1.5 * errors[0] + 0.01
