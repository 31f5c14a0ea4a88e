import sys
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from support import CHECKOUT, ROD, DenseRod, rod, rod_readings, simulated

import firedrake_srcid as srcid
from firedrake_srcid import study, t
from firedrake_srcid.common.penalty_terms import Term, read_terms, write_terms
from firedrake_srcid.inverse.choice import penalty_choice, weight_choice
from firedrake_srcid.operators.least_squares import gathered

sys.path.append(str(CHECKOUT / "scripts"))
import penalty_study  # noqa: E402

HISTORY, FLUX = srcid.Source(varies="time"), srcid.Source(varies="time", boundary=1)
SMOOTH, SWITCHED = fd.sin(5 * t + 1) + 1, fd.conditional(abs(t - 0.45) < 0.2, 2.0, 0.5)


@pytest.mark.slow
def test_auto_halves_the_error_of_l2_and_its_bands_cover():
    """The first third of the study."""
    outcomes = [penalty_study.outcome(case, ("l2", "auto")) for case in penalty_study.cases("white", 0, 1)]
    ratios = [one.errors["auto"] / one.errors["l2"] for one in outcomes]
    assert penalty_study.geometric_mean(ratios) <= 0.5 and max(ratios) <= 1.5
    assert np.mean([one.covered["auto"] for one in outcomes]) >= 0.85
    for shape, suited in (("stepped", "tv"), ("smooth", "h2")):
        assert [one.chosen for one in outcomes if one.shape == shape].count(suited) >= 3  # of four


def two_ends(**left):
    """A smooth flux at one end of a rod, and a switched one at the other."""
    model, fine = rod(20, 100), rod(40, 200)
    sources = [srcid.Source("left", varies="time", boundary=1), srcid.Source("right", varies="time", boundary=2)]
    state = fine.simulate(*(srcid.SourceFunction(fine, *pair) for pair in zip(sources, (SMOOTH, SWITCHED))))
    sensors = study.sensor_data(state, [0.1, 0.9], model.time.levels, 0.003)
    return srcid.InverseProblem(model, sensors, [replace(sources[0], **left), sources[1]])


def test_each_source_gets_its_own_kind_and_the_summary_gives_the_same_answer(tmp_path):
    problem = two_ends()
    solution = problem.solve(penalty="auto")
    summary = srcid.save(solution, tmp_path).summary
    assert [source["penalty"] for source in summary["sources"].values()] == ["h2", "tv"]
    assert [entry["penalty"] for entry in summary["candidates"]][0] == summary["penalty"] == solution.penalty
    assert len(summary["candidates"]) == 7 and 'id="candidates"' in (tmp_path / "report.html").read_text()
    again, plain = problem.solve(summary["weight"], summary["penalty"]), problem.solve()
    for name, truth in (("left", SMOOTH), ("right", SWITCHED)):
        assert again.sources[name].distance(solution.sources[name]) == 0
        assert solution.sources[name].distance(truth) < plain.sources[name].distance(truth) / 2


def test_a_sources_own_penalty_is_kept_and_balanced_from_the_readings():
    problem = two_ends(penalty="h1")
    solution = problem.solve(penalty="tv")
    assert solution.penalty.startswith("h1 + ") and solution.penalty.endswith("*tv") and not solution.candidates
    assert solution.sources["left"].distance(SMOOTH) < 0.05 and solution.sources["right"].distance(SWITCHED) < 0.05
    assert problem.solve(solution.weight, "tv").penalty == solution.penalty
    assert all(candidate.penalty.startswith("h1") for candidate in problem.solve(penalty="auto").candidates)


def test_the_taped_objective_of_a_sum_is_least_at_the_answer():
    problem = two_ends()
    solution = problem.solve(1e-7, "h2 + 3e+04*l2", rtol=1e-10)
    functional = problem.reduced_functional(1e-7, solution.penalty)
    assert functional(list(solution.sources.values())) == pytest.approx(solution.history[-1].objective, rel=1e-6)
    assert solution.balances == {"left": 1, "right": 3e4} and srcid.check_gradient(problem, penalty="h2").passed


def test_terms_are_read_as_they_are_written():
    random = np.random.default_rng(0)
    for _ in range(100):
        terms = [Term(str(random.choice(["l2", "h2", "tv"])), 10 ** random.uniform(-30, 30)) for _ in range(3)]
        assert read_terms(write_terms([Term("l1", 1.0), Term("h1", 20.0), *terms]), 5)[2:] == terms


@pytest.mark.parametrize(
    "keys, message",
    [
        ('penalty = "h3"', "unknown penalty 'h3'"),
        ('penalty = "auto"\nweight = 1e-4', "cannot take a number"),
        ('penalty = "h1 + tv"', "one term for each of the 1"),
        ('penalty = "-2*tv"', "must be a positive number"),
        ('penalty = "2*auto"', "unknown penalty in a sum"),
        ("penalty = 2", "a name in quotes"),
    ],
)
def test_bad_penalties_are_refused(tmp_path, keys, message):
    (tmp_path / "problem.toml").write_text(f"{ROD}[regularization]\n{keys}\n")
    with pytest.raises(srcid.InputError, match=message):
        srcid.read_problem(tmp_path / "problem.toml")


def test_a_problem_file_chooses_or_overrides(srcid_command, tmp_path):
    problem = simulated(srcid_command, tmp_path, f'{ROD}[regularization]\npenalty = "auto"\n')
    status, screen, _ = srcid_command("solve", problem, "-o", tmp_path / "out")
    assert status == 0 and "was chosen by cross-validation" in screen and "the choice of the penalty" in screen
    problem.write_text(problem.read_text().replace('varies = "time"', 'varies = "time"\npenalty = "l1"'))
    assert srcid.read_problem(problem).solve().penalty == "l1"


def test_what_is_void_or_too_costly_is_not_tried(monkeypatch, tmp_path):
    problem = DenseRod(4, 5, "space").problem()
    assert {candidate.penalty for candidate in problem.solve(penalty="auto").candidates} == {"l2", "h1", "matern", "tv"}
    monkeypatch.setattr(penalty_choice, "BUDGET", 0.0)
    summary = srcid.save(problem.solve(penalty="auto"), tmp_path).summary
    assert (summary["penalty"], summary["untried_penalties"]) == ("l2", ["h1", "matern", "tv"])


def test_readings_of_nothing_and_exact_ones():
    model = rod(10, 20)
    for value in (1 + t, 1.0, 0.0):
        sensors = study.sensor_data(model.simulate(value), [0.0, 1.0], model.time.levels)
        solution = srcid.InverseProblem(model, sensors, HISTORY).solve(penalty="auto")
        assert solution.converged and solution.source.distance(value) < 1e-3


@pytest.mark.parametrize("penalty", ["h1", "h2"])
def test_a_few_solves_give_the_weight_that_lanczos_does(penalty, monkeypatch):
    model = rod(20, 100)
    problem = srcid.InverseProblem(model, rod_readings(model), HISTORY)
    by_lanczos = problem.solve(penalty=penalty)
    monkeypatch.setattr(weight_choice, "PATIENCE", 1)
    sampled = problem.solve(penalty=penalty)
    assert sampled.curve.weights[0] < by_lanczos.curve.weights[0]
    assert sampled.weight == pytest.approx(by_lanczos.weight, rel=0.11)  # two places of the grid


def test_a_long_history_takes_few_iterations():
    model = rod(10, 4000)
    problem = srcid.InverseProblem(model, rod_readings(model, [1.0], noise=1e-4), HISTORY)
    assert problem.solve(1e-14, "h1").iterations < 30


def test_splitting_traces_the_curve_that_newton_does(monkeypatch):
    model, fine = rod(8, 16), rod(16, 32)
    state = fine.simulate(fd.conditional(fd.SpatialCoordinate(fine.mesh)[0] > 0.5, SWITCHED, 0))
    sensors = study.sensor_data(state, np.linspace(0, 1, 9), model.time.levels, 0.003)
    by_newton = srcid.InverseProblem(model, sensors).solve(penalty="tv")
    monkeypatch.setattr(gathered, "DENSE_NEWTON", 0)
    solution = srcid.InverseProblem(model, sensors).solve(penalty="tv")
    places = slice(160, 260, 16)  # from 5 to 50 degrees of freedom, which one sample of noise gives to a third
    assert solution.converged and solution.curve.misfit[places] == pytest.approx(
        by_newton.curve.misfit[places], rel=0.03
    )
    assert solution.curve.freedom[places] == pytest.approx(by_newton.curve.freedom[places], rel=0.35)
    sampled, exact = solution.uncertainty(samples=60), solution.uncertainty("exact")
    assert sampled.total_std["source"] == pytest.approx(exact.total_std["source"], rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "penalty, bounds, truth",
    [
        ("tv", None, SWITCHED),
        ("tv", None, t + fd.conditional(t > 0.6, 1.0, 0.0)),
        ("l1", None, fd.conditional(abs(t - 0.4) < 0.02, 10.0, 0.0)),
        ("l2", (0, np.inf), fd.max_value(0, fd.sin(12 * t))),
        ("h2", (0, 1), fd.min_value(1, fd.max_value(0, 2 * fd.sin(7 * t)))),
    ],
)
def test_bands_under_kinks_and_bounds_cover_without_being_idle(penalty, bounds, truth):
    model, covered, errors, stds = rod(20, 100), [], [], []
    for seed in range(5):
        sensors = rod_readings(model, noise=0.003, seed=seed, history=truth)
        solution = srcid.InverseProblem(model, sensors, replace(HISTORY, bounds=bounds)).solve(penalty=penalty)
        bands, error = solution.uncertainty(), solution.source.values - solution.source.like(truth).values
        covered.append(np.mean(np.abs(error) <= 2 * bands.std["source"].values))
        errors.append(error), stds.append(bands.std["source"].values)
    assert np.mean(covered) >= 0.85 and np.linalg.norm(stds) < 4 * np.linalg.norm(errors)


def test_bands_open_along_stairs_but_not_on_the_flats_of_a_switch():
    model = rod(20, 200)
    sensors = rod_readings(model, noise=0.001, history=fd.min_value(3 * t, 1) * fd.conditional(t < 0.7, 1.0, 0.0))
    solution = srcid.InverseProblem(model, sensors, HISTORY).solve(penalty="tv")
    error = solution.source.values - np.minimum(3 * model.time.midpoints, 1)
    std, slope, flat = solution.uncertainty().std["source"].values, slice(5, 60), slice(90, 120)
    assert np.mean(np.abs(error[slope]) <= 2 * std[slope]) >= 0.9 and np.median(std[flat]) < np.median(std[slope]) / 2


def test_sampled_bands_under_tv_match_the_exact_ones(monkeypatch):
    model = rod(20, 100)
    sensors = rod_readings(model, noise=0.003, history=SWITCHED)
    exact = srcid.InverseProblem(model, sensors, HISTORY).solve(1e-5, "tv").uncertainty("exact")
    monkeypatch.setattr(gathered, "DENSE_NEWTON", 0)
    sampled = srcid.InverseProblem(model, sensors, HISTORY).solve(1e-5, "tv").uncertainty(samples=300)
    assert sampled.std["source"].values == pytest.approx(exact.std["source"].values, rel=0.15)


def test_the_bands_allow_for_plausible_rivals():
    model = rod(20, 100)
    problem = srcid.InverseProblem(model, rod_readings(model, [1.0], 0.01, history=SMOOTH, boundary=1), FLUX)
    chosen = problem.solve(penalty="auto")
    own, added = problem.solve(chosen.weight, chosen.penalty).uncertainty().std["source"].values, 0.0
    for rival in chosen.candidates[1:]:
        added += (
            rival.plausibility * (problem.solve(rival.weight, rival.penalty).source.values - chosen.source.values) ** 2
        )
    assert added.max() > 0.1 * np.median(own) ** 2
    assert chosen.uncertainty().std["source"].values == pytest.approx(np.sqrt(own**2 + added), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fitted", "nonlinear"])
def test_outer_iterations_choose_once_they_have_settled(kind):
    fitted = srcid.Parameter("k", 1.5, fit=True)
    true, assumed = (1.0, fitted) if kind == "fitted" else (1 + 0.3 * srcid.u,) * 2
    model, fine = rod(20, 40, conductivity=assumed), rod(40, 80, conductivity=true)
    state = fine.simulate(srcid.SourceFunction(fine, FLUX, SWITCHED))
    problem = srcid.InverseProblem(model, study.sensor_data(state, [0.1, 0.7], model.time.levels, 0.01), FLUX)
    solution = problem.solve(penalty="auto")
    assert solution.converged and solution.penalty == "tv" and len(solution.candidates) == 6
    assert solution.source.distance(SWITCHED) < 0.05
    assert problem.solve(solution.weight, "tv").source.distance(solution.source) < 1e-3
