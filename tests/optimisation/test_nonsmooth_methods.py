"""Newton's method and splitting, each against the other, on a plate. There the lengths of `tv` are true cones."""

from itertools import product
from unittest.mock import patch

import firedrake as fd
import numpy as np
import pytest
from support import paper_plate

import firedrake_srcid as srcid
from firedrake_srcid import study, t
from firedrake_srcid.operators.least_squares import gathered

POSITIONS = [(-1, 0), (1, 0.5), (0, 1), (0.5, -1), (1, 1)]
POSITIVE = (0, np.inf)


@pytest.fixture(scope="module")
def plate():
    model, fine = paper_plate(6, 8), paper_plate(12, 16)
    x, y = fd.SpatialCoordinate(fine.mesh)
    state = fine.simulate(fd.conditional(x + y > 2 * t, 5.0, 0.0))
    return model, study.sensor_data(state, POSITIONS, model.time.levels, 0.002)


def by_newton(plate, bounds, weight, penalty, **settings):
    return srcid.InverseProblem(*plate, srcid.Source(bounds=bounds)).solve(weight, penalty, **settings)


def by_splitting(*arguments, **settings):
    with patch.object(gathered, "DENSE_NEWTON", 0):
        return by_newton(*arguments, **settings)


def least(solution):
    assert solution.converged
    return solution.history[-1].objective


@pytest.mark.slow
@pytest.mark.parametrize("penalty, bounds, weight", list(product(("tv", "l1"), (None, POSITIVE), (1e-6, 1e-4, 1e4))))
def test_both_find_the_same_minimum(plate, penalty, bounds, weight):
    problem = plate, bounds, weight, penalty
    assert least(by_splitting(*problem)) == pytest.approx(least(by_newton(*problem)), rel=1e-3)


@pytest.mark.parametrize("bounds", [None, POSITIVE])
def test_splitting_is_as_exact_as_it_is_asked_to_be(plate, bounds):
    problem, rtol = (plate, bounds, 1e-4, "tv"), 1e-13
    expected = least(by_newton(*problem))
    assert least(by_splitting(*problem, rtol=rtol)) == pytest.approx(expected, rel=10 * np.sqrt(rtol))


def test_splitting_does_not_claim_a_minimum_that_its_ridge_keeps_it_from(plate):
    assert not by_splitting(plate, None, 1e9, "tv", max_iterations=100).converged


@pytest.mark.parametrize("level, weight", [(0.0, 1e-4), (2.0, 1e-4), (2.0, 1e3)])
def test_splitting_ends_where_the_least_objective_is_zero(level, weight):
    model = paper_plate(6, 8)
    sensors = study.sensor_data(model.simulate(level), POSITIONS, model.time.levels)
    solution = by_splitting((model, sensors), None, weight, "tv")
    assert solution.converged and solution.source.values == pytest.approx(level, abs=1e-4)


@pytest.mark.parametrize("penalty", ["tv", "l1"])
def test_newton_does_not_jam_between_kinks_and_bounds_at_a_small_weight(plate, penalty):
    solution = by_newton(plate, (0, 8), 1e-9, penalty)
    assert solution.converged and solution.iterations < 60
