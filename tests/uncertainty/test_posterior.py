from dataclasses import replace
from itertools import product

import firedrake as fd
import numpy as np
import pytest
from support import KINDS, DenseRod, in_order, plate, rod, rod_readings

import firedrake_srcid as srcid
from firedrake_srcid import study, t
from firedrake_srcid.common import cost_model


@pytest.mark.slow
@pytest.mark.parametrize("varies, penalty", list(product(KINDS, ("l2", "h1"))))
@pytest.mark.parametrize("options, tolerance", [({"method": "exact"}, 1e-7), ({"samples": 600}, 0.12)])
def test_standard_deviations_match_the_dense_posterior(varies, penalty, options, tolerance):
    dense, weight, noise = DenseRod(4, 5, varies), 1e-4, 0.003
    found = dense.problem(noise).solve(weight, penalty).uncertainty(**options)
    covariance = noise**2 * dense.tau * np.linalg.inv(dense.hessian(weight, penalty))

    def std(rows):
        return pytest.approx(np.sqrt(np.einsum("ij,jk,ik->i", rows, covariance, rows)), rel=tolerance)

    powers = np.kron(np.eye(5), dense.mass.sum(axis=0)) @ dense.embedding
    assert in_order(found.std["source"]) == std(np.eye(len(covariance)))
    assert found.power_std["source"] == std(powers)
    assert [found.total_std["source"]] == std(dense.tau * powers.sum(axis=0, keepdims=True))
    assert found.probe_std["quarter"] == std(dense.states[:, :, 1].T)
    prior = noise**2 * dense.tau * np.linalg.inv(weight * dense.gram[penalty])
    assert in_order(found.determined["source"]) == pytest.approx(
        1 - covariance.diagonal() / prior.diagonal(), abs=tolerance
    )


@pytest.mark.slow
@pytest.mark.parametrize("varies", KINDS)
def test_two_sigma_covers_draws_from_the_prior(varies):
    dense, weight, noise, random, covered = DenseRod(4, 8, varies), 1e-4, 0.003, np.random.default_rng(0), []
    prior = noise**2 * dense.tau * np.linalg.inv(weight * dense.gram["l2"])
    for truth in random.multivariate_normal(np.zeros(len(prior)), prior, 60):
        dense.readings = dense.matrix @ truth + dense.free + noise * random.standard_normal(len(dense.free))
        solution = dense.problem(noise, from_fit=True).solve(weight)
        covered.append(np.abs(in_order(solution.source) - truth) <= 2 * in_order(solution.uncertainty().std["source"]))
    assert 0.90 <= np.mean(covered) <= 0.99


@pytest.mark.parametrize("penalty", ["l2", "h1"])
def test_bands_of_three_heaters_cover_the_truth_and_are_not_much_wider(penalty):
    def heaters(model):
        x, y = fd.SpatialCoordinate(model.mesh)
        centres = {"a": (0.25, 0.3), "b": (0.75, 0.35), "c": (0.5, 0.75)}
        return [
            srcid.Source(
                name, varies="time", factor=fd.exp(-40 * ((x - fd.Constant(a)) ** 2 + (y - fd.Constant(b)) ** 2))
            )
            for name, (a, b) in centres.items()
        ]

    model, fine = (
        plate(cells, steps, boundaries={"all": srcid.Boundary(transfer=1.0)}) for cells, steps in ((20, 60), (40, 120))
    )
    histories = [fd.sin(fd.pi * t) ** 2, fd.sin(2 * fd.pi * t) ** 2, fd.exp(-30 * (t - 0.4) ** 2)]
    state = fine.simulate(*(srcid.SourceFunction(fine, *pair) for pair in zip(heaters(fine), histories)))
    places = [place for s in (0.2, 0.5, 0.8) for place in ((s, 0), (1, s), (s, 1), (0, s))]
    sensors = study.sensor_data(
        state, places, model.time.levels, noise=0.01 * np.sqrt(np.mean(state.sample(places) ** 2))
    )
    solution = srcid.InverseProblem(model, sensors, heaters(model)).solve(penalty=penalty)
    errors = np.array([(f - f.like(history)).values for f, history in zip(solution.sources.values(), histories)])
    std = np.array([f.values for f in solution.uncertainty().std.values()])
    assert np.mean(np.abs(errors) <= 2 * std) >= 0.9
    assert np.sqrt(np.mean(std**2)) <= 3 * np.sqrt(np.mean(errors**2))
    assert solution.warnings == []


def test_a_fields_bands_are_on_the_safe_side_of_repeated_experiments():
    model = plate(6, 10)
    exact, random = study.boundary_data(model.simulate(1.0), model), np.random.default_rng(0)
    noisy = [
        replace(exact, values=exact.values + 0.01 * random.standard_normal(exact.values.shape), noise=0.01)
        for _ in range(60)
    ]
    solutions = [
        srcid.InverseProblem(model, data, srcid.Source(varies="time"), discretisation=False).solve(1e-7)
        for data in noisy
    ]
    totals = [model.time.step * solution.source.power().sum() for solution in solutions]
    # The integral misfit weighs rapid changes by as little as a third, which up to triples their variance.
    assert 1 <= solutions[0].uncertainty().total_std["source"] / np.std(totals) <= np.sqrt(3)


def test_where_there_are_no_bands_the_reason_is_given(monkeypatch):
    model = rod()
    problem = srcid.InverseProblem(model, rod_readings(model), srcid.Source(varies="time"))
    monkeypatch.setattr(cost_model, "OPTIONAL_SECONDS", 1e-3)
    cases = {
        "did not converge": problem.solve(1e-5, "tv", max_iterations=2),
        "above zero": problem.solve(0.0),
        "take long": problem.solve(1e-4),
    }
    for reason, solution in cases.items():
        with pytest.raises(srcid.UncertaintyUnavailable, match=reason):
            solution.uncertainty()
    assert cases["take long"].uncertainty(samples=5).samples == 5
