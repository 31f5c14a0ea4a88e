from itertools import product
from unittest.mock import patch

import firedrake as fd
import numpy as np
import pytest
from scipy import optimize
from support import COOLED, KINDS, DenseRod, in_order, paper_plate, rod, rod_readings

import firedrake_srcid as srcid
from firedrake_srcid import study, t
from firedrake_srcid.controls import penalties
from firedrake_srcid.inverse import nonsmooth_methods
from firedrake_srcid.operators.least_squares import gathered


@pytest.mark.parametrize("varies, penalty, convolution", list(product(KINDS, ("l2", "h1", "h2"), (True, False))))
def test_quadratic_minimisers_equal_the_dense_ones(varies, penalty, convolution):
    dense = DenseRod(4, 5, varies)
    solution = dense.problem(convolution=convolution, prior=0.3).solve(1e-3, penalty, rtol=1e-12)
    expected = dense.minimiser(1e-3, penalty, prior=0.3)
    assert solution.converged
    assert in_order(solution.source) == pytest.approx(expected, abs=1e-8)
    objective = dense.misfit(expected) + 1e-3 * (expected - 0.3) @ dense.gram[penalty] @ (expected - 0.3)
    assert solution.history[-1].objective == pytest.approx(objective, rel=1e-8)


@pytest.mark.parametrize("penalty", ["h1", "h2"])
def test_modes_that_share_factorisations(monkeypatch, penalty):
    monkeypatch.setattr(penalties, "FACTORED_VERTICES", 0)
    dense = DenseRod(4, 30, "space-time")
    assert in_order(dense.problem().solve(1e-4, penalty, rtol=1e-12).source) == pytest.approx(
        dense.minimiser(1e-4, penalty), abs=1e-8
    )


@pytest.mark.parametrize("gradient", ["taped", "stepwise", "hand"])
def test_iterates_are_those_of_the_papers_algorithm(gradient):
    dense, weight, seen = DenseRod(4, 3, "space-time"), 1e-2, []
    solution = dense.problem(gradient=gradient, prior=0.3).solve(
        weight,
        max_iterations=3,
        callback=lambda iteration, sources: seen.append((iteration, in_order(sources["source"]))),
    )
    gram, hessian, best = dense.gram["l2"], dense.hessian(weight, "l2"), dense.minimiser(weight, prior=0.3)
    f, direction, last = np.zeros(len(gram)), 0.0, None
    for iteration, values in seen:
        g = np.linalg.solve(gram, 2 * hessian @ (f - best))
        assert values == pytest.approx(f, abs=1e-10)
        assert iteration.gradient_norm == pytest.approx(np.sqrt(g @ gram @ g))
        direction = -g + (0 if last is None else g @ gram @ (g - last) / (last @ gram @ last)) * direction
        f, last = f - direction @ hessian @ (f - best) / (direction @ hessian @ direction) * direction, g
    assert (solution.iterations, solution.converged, len(seen)) == (3, False, 4)


def test_the_stopping_rule():
    problem = DenseRod(4, 5, "space-time").problem()
    norms = [entry.gradient_norm for entry in problem.solve(1e-3, rtol=1e-3, atol=1e-4).history]
    assert norms[-1] <= 1e-4 + 1e-3 * norms[0] < min(norms[:-1])


def test_iterations_hardly_depend_on_the_mesh():
    counts = []
    for cells, grading in ((16, 1), (32, 1), (128, 1), (32, 2)):
        mesh = fd.UnitIntervalMesh(cells)
        mesh.coordinates.dat.data[:] **= grading
        model = srcid.HeatModel(mesh, srcid.TimeGrid(1, cells), boundaries=COOLED)
        data = study.boundary_data(model.simulate(fd.sin(3 * t) * fd.SpatialCoordinate(mesh)[0]), model)
        counts.append(srcid.InverseProblem(model, data, convolution=False).solve(1e-3, rtol=1e-6).iterations)
    assert max(counts) <= 1.25 * min(counts) and max(counts) < 30


@pytest.fixture(params=["dense Newton", "iterative Newton"])
def newton(request, monkeypatch):
    if request.param == "iterative Newton":
        monkeypatch.setattr(gathered, "DENSE_NEWTON", 0)
        monkeypatch.setattr(nonsmooth_methods, "ADMM", nonsmooth_methods.InteriorPoint)


@pytest.mark.parametrize("varies, penalty", list(product(KINDS, ("l2", "h1", "h2"))))
def test_bounds_match_bounded_least_squares_and_hold_exactly(varies, penalty, newton):
    dense, weight = DenseRod(4, 5, varies), 1e-5
    root = np.linalg.cholesky(dense.hessian(weight, penalty)).T
    expected = optimize.lsq_linear(
        root, root @ dense.minimiser(weight, penalty, 0.1), (0.3, 0.6), method="bvls", tol=1e-14
    ).x
    solution = dense.problem(bounds=(0.3, 0.6), prior=0.1).solve(weight, penalty, rtol=1e-10)
    found = in_order(solution.source)
    assert solution.converged and found.min() >= 0.3 and found.max() <= 0.6 and np.isin(found, (0.3, 0.6)).any()
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("varies, penalty, lower", list(product(KINDS, ("tv", "l1"), (None, 0.25))))
def test_rough_penalties_match_a_quadratic_programme(varies, penalty, lower, newton):
    assert_solves_the_quadratic_programme(varies, penalty, lower)


@pytest.mark.parametrize("penalty, lower", list(product(("tv", "l1"), (None, 0.25))))
def test_splitting_matches_a_quadratic_programme(penalty, lower, monkeypatch):
    monkeypatch.setattr(gathered, "DENSE_NEWTON", 0)
    monkeypatch.setattr(nonsmooth_methods, "InteriorPoint", None)
    assert_solves_the_quadratic_programme("space-time", penalty, lower, rtol=1e-12)


def assert_solves_the_quadratic_programme(varies, penalty, lower, **settings):
    dense, weight = DenseRod(4, 4, varies), 2e-4
    lumped = dense.mass.sum(axis=1)
    if penalty == "l1":
        rows = dense.tau * np.kron(np.eye(4), np.diag(lumped))
    else:
        rows = np.vstack([np.kron(dense.jumps, np.diag(lumped)), dense.tau * np.kron(np.eye(4), dense.difference)])
    rows = rows @ dense.embedding
    count, size = rows.shape
    # |rows @ f| ≤ s turns the penalty into the sum of s.
    limits = optimize.LinearConstraint(np.block([[rows, np.eye(count)], [-rows, np.eye(count)]]), 0)
    reference = optimize.minimize(
        lambda z: dense.misfit(z[:size]) / weight + z[size:].sum(),
        np.ones(size + count),
        method="SLSQP",
        constraints=limits,
        jac=lambda z: np.r_[
            2 * dense.tau / weight * (dense.matrix @ z[:size] + dense.free - dense.readings) @ dense.matrix,
            np.ones(count),
        ],
        bounds=[(lower, None)] * size + [(0, None)] * count,
        options={"ftol": 1e-13, "maxiter": 2000},
    )
    solution = dense.problem(bounds=(lower, np.inf) if lower else None).solve(weight, penalty, **settings)
    found = in_order(solution.source)
    assert solution.converged
    assert dense.misfit(found) / weight + np.abs(rows @ found).sum() == pytest.approx(reference.fun, rel=1e-4)
    assert dense.matrix @ found == pytest.approx(dense.matrix @ reference.x[:size], abs=1e-4)


@pytest.mark.parametrize("penalty", ["tv", "l1"])
def test_a_long_history_needs_few_products_for_each_newton_step(penalty):
    model = rod(10, 2000)
    pulse = fd.conditional(abs(t - 0.4) < 0.1, 1.0, 0.0)
    problem = srcid.InverseProblem(model, rod_readings(model, history=pulse), srcid.Source(varies="time"))
    with patch.object(gathered.GatheredMap, "normal", autospec=True, side_effect=gathered.GatheredMap.normal) as normal:
        solution = problem.solve(1e-6, penalty)
    assert solution.converged and normal.call_count < 25 * solution.iterations and solution.iterations < 30


@pytest.mark.parametrize("bounds", [None, (-1, 2)], ids=["free", "within idle bounds"])
def test_h2_is_right_at_40000_steps(bounds):
    """A lump with u_t + u = f, read exactly. On 400 steps, dense algebra has the digits to give the same minimiser."""
    weight, middles = 1e-9, (np.arange(400) + 0.5) / 400

    def readings(times):
        return (np.sin(9 * times) - 9 * np.cos(9 * times) + 9 * np.exp(-times)) / 82

    model = rod(1, 40_000, boundaries={}, reaction=1.0)
    sensor = srcid.Sensor("T", 0.0, model.time.levels, readings(model.time.levels))
    solution = srcid.InverseProblem(model, sensor, srcid.Source(varies="time", bounds=bounds)).solve(weight, "h2")
    times = (np.arange(4000)[:, None] + 0.5) / 4000
    since = np.maximum(times - np.arange(401) / 400, 0)
    roots = [np.sqrt(weight / 400) * 400**order * np.diff(np.eye(400), order, axis=0) for order in range(3)]
    stacked = np.vstack([np.diff(np.exp(-since), axis=1) / np.sqrt(4000), *roots])
    expected = np.linalg.lstsq(stacked, np.pad(readings(times[:, 0]) / np.sqrt(4000), (0, 1197)), rcond=None)[0]
    assert solution.converged and solution.iterations < 40
    assert np.abs(expected - np.sin(9 * middles)).max() > 0.05, "the penalty matters"
    assert solution.source.values.reshape(400, -1).mean(axis=1) == pytest.approx(expected, abs=2e-3)


@pytest.mark.slow
def test_tv_and_bounds_find_their_own_weights_on_the_papers_disc():
    def disc(model):
        x, y = fd.SpatialCoordinate(model.mesh)
        return fd.conditional(x**2 + y**2 < 0.25, 0.5, 0)

    model, fine = paper_plate(32, 40), paper_plate(64, 80)
    exact = study.boundary_data(fine.simulate(disc(fine)), model, between="hold")
    data = study.add_noise(exact, model, 0.00125, distribution="gaussian")

    def error(penalty, bounds=None):
        found = srcid.InverseProblem(model, data, srcid.Source(varies="space", bounds=bounds)).solve(penalty=penalty)
        return found.source.distance(disc(model)) / found.source.like(0.0).distance(disc(model))

    errors = error("l2"), error("tv"), error("l2", (0, np.inf))
    print("l2, tv, bounds:", *errors)
    assert errors[1] <= 0.30 and errors[2] <= 0.34
