"""Pooling the runs' constants, against the textbook formulas and draws from the model itself."""

import numpy as np
import pytest

from firedrake_srcid.api.runs.pooling import constants_without, outlier_warnings, pooled_parameters
from firedrake_srcid.uncertainty.random_effects import Gaussian, RandomEffects

NAMES = ["c", "h"]
SIZES = np.array([4e6, 10.0])


def entries(fitted=True, **values_and_stds):
    return {
        name: {"value": value, "std": std, "fitted": fitted, "correlations": {}}
        for name, (value, std) in values_and_stds.items()
    }


@pytest.mark.parametrize("count", [3, 6])
def test_precise_runs_give_their_mean_and_the_textbook_prediction_variance(count):
    values = SIZES * (1 + 0.05 * np.random.default_rng(count).normal(size=(count, 2)))
    found = RandomEffects([Gaussian(NAMES, own, np.diag((1e-6 * SIZES) ** 2)) for own in values]).predictive()
    assert found.values == pytest.approx(values.mean(axis=0), rel=1e-8)
    assert found.covariance == pytest.approx((1 + 1 / count) * np.cov(values.T), rel=1e-5)


def test_one_run_is_returned_as_it_is():
    run = Gaussian(NAMES, SIZES, np.outer(SIZES, SIZES) * [[1e-4, -9e-5], [-9e-5, 1e-4]])
    found = RandomEffects([run]).predictive()
    assert found.values == pytest.approx(run.values) and found.covariance == pytest.approx(run.covariance)


def test_runs_that_agree_get_one_runs_variance_and_the_priors():
    run = Gaussian(NAMES, SIZES, np.diag((0.01 * SIZES) ** 2))
    prior = 2 * 0.5**2 / (3 - 1) * (1 + 1 / 3)
    assert RandomEffects([run] * 3).predictive().covariance == pytest.approx((1 + prior) * run.covariance, rel=0.02)


def test_a_run_that_hardly_determines_a_constant_has_no_say_in_it():
    runs = [entries(h=(10.0, 0.1)), entries(h=(10.1, 0.1)), entries(h=(250.0, 200.0))]
    found = pooled_parameters(dict(zip("abc", runs)), [])["h"]
    assert found["value"] == pytest.approx(10.05, abs=0.01) and found["std"] < 0.2
    assert not list(outlier_warnings(dict(zip("abc", runs)), []))


def test_a_doubt_that_all_runs_share_keeps_its_correlation_and_hides_no_scatter():
    """Each fit follows the gauge's error of 10 % one for one, and the runs scatter by 1 % besides."""
    covariance = np.array([[0.01 + 1e-10, 0.01], [0.01, 0.01]])
    runs = [Gaussian(["c", "gauge"], np.array([value, 1.0]), covariance) for value in (0.99, 1.0, 1.01)]
    found = RandomEffects(runs, ["gauge"]).predictive().covariance
    assert found[0, 1] == pytest.approx(0.01) and found[0, 0] - 0.01 == pytest.approx(4 / 3 * 1e-4, rel=1e-3)


def test_ten_runs_predict_a_further_one():
    random = np.random.default_rng(0)
    between, within = np.array([[1.0, 0.6], [0.6, 1.0]]), np.array([[0.1, -0.05], [-0.05, 0.1]])
    covered = []
    for _ in range(60):
        true = random.multivariate_normal([0, 0], between, 11)
        runs = [Gaussian(NAMES, random.multivariate_normal(own, within), within) for own in true[:10]]
        found = RandomEffects(runs).predictive()
        covered.append(abs((true[10] - found.values).sum()) < 2 * np.sqrt(found.covariance.sum()))
    assert 0.85 <= np.mean(covered) < 1  # Student's t with 9 degrees of freedom gives 0.92


def test_only_the_rigs_fitted_constants_come_from_the_other_runs():
    runs = {
        name: entries(h=(h, 0.01), T0=(start, 0.01)) | entries(False, q=(q, 0.0), rho=(7.0, 0.0))
        for name, h, start, q in [("a", 10.0, 20.0, 1.0), ("b", 12.0, 25.0, 2.0), ("c", 14.0, 21.0, 3.0)]
    }
    assert constants_without("a", runs, ["T0"]) == pytest.approx({"h": 13, "T0": 20, "q": 1, "rho": 7})
    pooled = pooled_parameters(runs, ["T0"])
    assert [name for name, entry in pooled.items() if entry["per_run"]] == ["T0", "q"]


def test_a_constant_that_one_run_alone_fits_is_that_runs():
    runs = {"a": entries(h=(10.0, 0.1), k=(2.0, 0.3)), "b": entries(h=(11.0, 0.1)) | entries(False, k=(5.0, 0.0))}
    found = pooled_parameters(runs, [])["k"]
    assert (found["value"], found["std"], found["by_run"]) == (pytest.approx(2), pytest.approx(0.3), {"a": 2.0})


@pytest.mark.parametrize(("last", "named"), [(14.0, True), (10.5, False)])
def test_a_run_that_stands_apart_is_named(last, named):
    runs = {name: entries(h=(value, 0.05)) for name, value in zip("abcd", [10.0, 10.3, 9.8, last])}
    assert ["'d' stands apart" in warning for warning in outlier_warnings(runs, [])] == [True] * named


@pytest.mark.parametrize("count", [3, 20])
def test_a_scatter_near_the_runs_own_deviation_is_the_moment_estimate(count):
    values = np.linspace(-1, 1, count)
    runs = [Gaussian(["h"], np.array([1.8 * value / values.std(ddof=1)]), np.eye(1)) for value in values]
    assert RandomEffects(runs).between.item() == pytest.approx(1.8**2 - 1 + 0.5 / (count - 1), rel=1e-4)


def test_the_mean_stays_on_a_bound_on_which_all_runs_end():
    runs = {name: entries(h=(h, 0.1), lag=(0.0, 1.0)) for name, h in zip("abc", [10.0, 10.3, 9.9])}
    for run, correlation in zip(runs.values(), [-0.5, 0.9, 0.0]):
        run["h"]["correlations"], run["lag"]["correlations"] = {"lag": correlation}, {"h": correlation}
    assert pooled_parameters(runs, [])["lag"]["value"] == 0
