"""Calibrations, joint fits and doubted constants."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from inverse import slabs
from inverse.slabs import CAPACITY, CONDUCTIVITY, FLUX
from scipy.optimize import least_squares

import firedrake_srcid as srcid
from firedrake_srcid import Parameter


def fitted(name, start, **more):
    return Parameter(name, start, fit=True, **more)


def calibrated(sensors=None, **values):
    solution = srcid.InverseProblem(slabs.model(known=True, **values), sensors or slabs.sensors(), []).solve()
    assert solution.converged
    return solution


def values_of(solution):
    return [found.value for found in solution.parameters.values()]


@pytest.mark.parametrize(("of_capacity", "of_conductivity"), [(2, 2), (0.5, 2), (2, 0.5), (0.5, 0.5), (10, 0.1)])
def test_a_calibration_finds_constants_from_bad_starts(of_capacity, of_conductivity):
    c, k = fitted("c", of_capacity * CAPACITY), fitted("k", of_conductivity * CONDUCTIVITY)
    solution = calibrated(capacity=c, conductivity=k)
    assert values_of(solution) == pytest.approx([CAPACITY, CONDUCTIVITY], rel=2e-3)
    assert solution.iterations <= 12 and not solution.warnings and not solution.sources


def test_it_is_plain_least_squares_in_any_units():
    sensors, mesh = slabs.sensors(), fd.IntervalMesh(12, slabs.THICKNESS)

    def residual(scaled):
        state = slabs.model(True, mesh, capacity=scaled[0] * 1e6, conductivity=scaled[1]).simulate()
        return (state.sample(slabs.DEPTHS).T - [sensor.values for sensor in sensors]).ravel()

    peer = least_squares(residual, [4.0, 14.0], xtol=1e-10).x
    solution = calibrated(sensors, mesh=mesh, capacity=1e18 * fitted("c", 2e-12), conductivity=fitted("k", 3e13) / 1e12)
    assert values_of(solution) == pytest.approx(peer * [1e-12, 1e12], rel=1e-5)


def test_starts_of_zero_and_a_sensors_own_constants():
    near, far = slabs.sensors(noise=0.02)
    fine = np.linspace(0, 50, 5001)
    lagging = [0.0]
    for value in np.interp((fine[1:] + fine[:-1]) / 2, near.times, slabs.exact(0.002)):
        lagging.append(value + (lagging[-1] - value) * np.exp(-fine[1] / 1.5))
    near = replace(near, values=near.values - slabs.exact(0.002) + lagging[::25], lag=fitted("lag", 0))
    far = replace(far, position=[fitted("depth", 0.004)], values=far.values + 0.7, offset=fitted("offset", 0))
    solution = calibrated([near, far], gain=fitted("gain", 0))
    assert values_of(solution) == pytest.approx([1.5, 0.008, 0.7, 1.0], rel=0.01) and not solution.warnings


def test_bounds_hold():
    solution = calibrated(capacity=fitted("c", 2e6), conductivity=fitted("k", 8, bounds=(5, 12)))
    assert solution.parameters["k"].value == 12 and "'k' ended on its bound 12" in solution.warnings[0]


def test_a_value_that_wants_to_be_negative_stays_valid_and_lets_the_others_fit():
    warm = srcid.Boundary(transfer=fitted("h", 20), ambient=0)
    hotter = [replace(s, values=s.values * (1 + 1e-4 * s.times)) for s in slabs.sensors()]  # as if h were negative
    solution = calibrated(hotter, boundaries={2: warm}, conductivity=fitted("k", 30))
    assert 0 <= solution.parameters["h"].value < 0.1
    assert solution.parameters["k"].value == pytest.approx(CONDUCTIVITY, rel=0.01)


def test_parameters_that_cannot_be_told_apart_are_named_and_stay_near_their_starts():
    solution = calibrated(capacity=fitted("rho", 7000) * fitted("cp", 450), conductivity=fitted("k", 20))
    (rho, cp, k), (warning,) = solution.parameters.values(), solution.warnings
    assert "'rho' and 'cp'" in warning and "'k'" not in warning
    assert rho.value * cp.value == pytest.approx(CAPACITY, rel=2e-3) and k.std < 0.01 * k.value
    assert 7000 < rho.value < 9000 and rho.std > 0.3 * rho.value and rho.correlations["cp"] < -0.99


def test_a_parameter_without_effect_is_named_and_stays():
    faint = srcid.Boundary(transfer=fitted("h", 1e-4))
    solution = calibrated(boundaries={2: faint}, conductivity=fitted("k", 20))
    assert solution.parameters["h"].value == pytest.approx(1e-4, rel=0.01)
    assert any("do not determine the parameter 'h'" in warning for warning in solution.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"penalty": "h1"}, {"penalty": "tv"}, {"weight": 1e-10}], ids=str)
def test_a_joint_fit_is_not_pulled_by_the_penalty(settings):
    c, k = fitted("c", CAPACITY, std=0.03 * CAPACITY), fitted("k", 1.27 * CONDUCTIVITY, std=0.3 * CONDUCTIVITY)
    solution = srcid.InverseProblem(slabs.model(capacity=c, conductivity=k), slabs.sensors(), FLUX).solve(**settings)
    c, k = solution.parameters.values()
    assert solution.converged and k.value / c.value == pytest.approx(CONDUCTIVITY / CAPACITY, rel=0.01)
    assert c.value == pytest.approx(CAPACITY, rel=0.005) and c.std == pytest.approx(0.03 * CAPACITY, rel=0.03)
    truth = slabs.flux(slabs.GRID.midpoints)
    assert np.linalg.norm(solution.source.values - truth) < 0.05 * np.linalg.norm(truth)
    assert any("'c' and 'k'" in warning for warning in solution.warnings)


@pytest.mark.parametrize("std", [None, 3.0])
def test_what_a_source_can_imitate_does_not_wander(std):
    model = slabs.model(conductivity=fitted("k", 19, std=std))
    solution = srcid.InverseProblem(model, slabs.sensors(depths=[0.002]), FLUX).solve()
    assert solution.converged and solution.parameters["k"].value == pytest.approx(19, rel=0.01)
    assert solution.parameters["k"].std >= 0.99 * (std or 19) and "'k'" in solution.warnings[0]


def test_the_budget_is_what_changing_each_constant_does():
    def solved(c=CAPACITY, h=500.0, gain=1.0, depth=0.002):
        model = slabs.model(capacity=c, boundaries={2: srcid.Boundary(transfer=h)})
        sensors = [replace(slabs.sensors()[0], position=[depth])]
        return srcid.InverseProblem(
            model, sensors, replace(FLUX, factor=gain), probes={"back": 0.012}, discretisation=False, from_fit=False
        ).solve(1e-11)

    stated = {"c": (CAPACITY, 1e5), "h": (500.0, 80.0), "gain": (1.0, 0.02), "depth": (0.00207, 2e-4)}
    at = {name: value for name, (value, _) in stated.items()}
    exact, doubted = solved(**at), solved(**{name: Parameter(name, *pair) for name, pair in stated.items()})
    plain, wide = exact.uncertainty(), doubted.uncertainty()
    variances = {"source": plain.std["flux"].values ** 2, "probe": plain.probe_std["back"] ** 2}
    for name, (value, std) in stated.items():
        other = solved(**at | {name: value + 0.01 * std})
        change = 100 * slabs.GRID.step * abs(np.sum(other.source.power() - exact.source.power()))
        pull_of_the_penalty = 1e-4 * slabs.TOTAL  # at a fixed weight it changes with the constants; the budget omits it
        assert wide.budget["flux"][name] == pytest.approx(change, rel=0.02, abs=pull_of_the_penalty), name
        variances["source"] += (100 * (other.source.values - exact.source.values)) ** 2
        variances["probe"] += (100 * (other.probes["back"] - exact.probes["back"])) ** 2
    assert wide.total_std["flux"] == pytest.approx(np.linalg.norm(list(wide.budget["flux"].values())))
    assert wide.std["flux"].values == pytest.approx(np.sqrt(variances["source"]), rel=0.1)
    assert wide.probe_std["back"] == pytest.approx(np.sqrt(variances["probe"]), rel=0.02, abs=1e-3)


def test_correlated_errors_add_as_they_should():
    def total_std(correlation):
        a, b = Parameter("a", 2e6, 1e5), Parameter("b", 1.9e6, 1e5, correlations={"a": correlation})
        solution = srcid.InverseProblem(slabs.model(capacity=a + b), slabs.sensors(depths=[0.002]), FLUX).solve(1e-11)
        return solution.uncertainty().total_std["flux"]

    assert total_std(1.0) == pytest.approx(2**0.5 * total_std(0.0), rel=0.01) and total_std(-1.0) < 0.05 * total_std(
        0.0
    )


def test_a_fitted_constant_follows_a_doubtful_one():
    gain = Parameter("gain", 1.0, 0.05)
    found = calibrated(capacity=fitted("c", 3e6), conductivity=fitted("k", 20), gain=gain).parameters
    assert found["gain"].value == 1 and found["c"].std / found["c"].value == pytest.approx(0.05, rel=0.01)
    assert found["c"].correlations["gain"] > 0.99


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Parameter("k", np.nan), "finite number"),
        (lambda: Parameter("k", 1, -1), "not negative"),
        (lambda: Parameter("k", 3, bounds=(0, 1)), "outside its bounds"),
        (lambda: Parameter("k", 3).assign(2), "keeps its value"),
        (lambda: calibrated(capacity=fitted("k", 1), conductivity=fitted("k", 2)), "two parameters are named 'k'"),
        (lambda: calibrated(capacity=Parameter("c", 1, 0.1)), "or a parameter to fit"),
        (lambda: calibrated(capacity=fitted("c", 0)), "capacity: it must be positive"),
        (lambda: calibrated([replace(slabs.sensors()[0], lag=srcid.t)]), "lag: .* parameters alone"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(srcid.InputError, match=message):
        make()


@pytest.mark.parametrize("start", [0.0, 1e-9, 0.01, 1e5])
def test_the_size_of_the_start_does_not_matter(start):
    def wall(transfer, cells):
        faces = {1: srcid.Boundary(flux=5e4), 2: srcid.Boundary(transfer=transfer)}
        values = {"capacity": 4e6, "conductivity": 16.0, "boundaries": faces}
        return srcid.HeatModel(fd.IntervalMesh(cells, 0.02), srcid.TimeGrid(100.0, 40), **values)

    true = wall(500.0, 60)
    sensors = srcid.study.sensor_data(true.simulate(), [[0.004], [0.012]], true.time.levels, noise=0.05)
    solution = srcid.InverseProblem(wall(fitted("h", start), 20), sensors, [], discretisation=False).solve()
    assert solution.converged and solution.parameters["h"].value == pytest.approx(500, abs=10)


@pytest.mark.parametrize(("of_capacity", "of_conductivity"), [(1, 1e-2), (1e-3, 1), (1e-2, 1e-2)])
def test_tiny_starts_of_the_materials_constants(of_capacity, of_conductivity):
    c, k = fitted("c", of_capacity * CAPACITY), fitted("k", of_conductivity * CONDUCTIVITY)
    assert values_of(calibrated(capacity=c, conductivity=k)) == pytest.approx([CAPACITY, CONDUCTIVITY], rel=2e-3)


def test_a_conflict_with_a_prior_is_named():
    (warning,) = calibrated(conductivity=fitted("k", 10.0, std=0.75)).warnings
    assert "'k' was fitted as 15" in warning and "6.7 standard deviations" in warning and "stays near" not in warning
    assert not calibrated(conductivity=fitted("k", 14.0, std=0.75)).warnings
