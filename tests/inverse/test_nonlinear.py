"""Derivatives and inversions of nonlinear models."""

import firedrake as fd
import numpy as np
import pyadjoint
import pytest
from scipy.optimize import least_squares
from support import EXAMPLES, ROD, columns, random_function, simulated

import firedrake_srcid as srcid
from firedrake_srcid import study, t, u
from firedrake_srcid.common.taping import private_tape
from firedrake_srcid.io.checkpoints.supervisor import Supervisor

STAMPS = np.linspace(0, 1, 7)


def hot_problem(route="taped", k=0.5, melting=0.6, **options):
    faces = {1: srcid.Boundary(value=0.3 + t), 2: srcid.Boundary(emissivity=0.9, surroundings=1, transfer=0.2 + u**2)}
    model = srcid.HeatModel(
        fd.UnitIntervalMesh(4),
        srcid.TimeGrid(1, 3),
        capacity=srcid.table([(0, 1), (melting, 3), (2, 1)]),
        conductivity=k + u**2,
        velocity=[0.3],
        initial=0.3,
        boundaries=faces,
        units="C",
        substeps=1,
        damped_start=True,
    )
    sensors = [srcid.Sensor(str(x), x, STAMPS, STAMPS) for x in (0.4, 1.0)]
    sources = [srcid.Source("f"), srcid.Source("h", varies="time", boundary=2, factor=2 - u)]
    return srcid.InverseProblem(model, sensors, sources, gradient=route, **options)


@pytest.mark.slow
def test_taylor_rates_and_the_two_routes_agree():
    parameters, found = [srcid.Parameter("k", 0.5), srcid.Parameter("melting", 0.6)], []
    for route in ("taped", "stepwise"):
        problem = hot_problem(route, *parameters)
        point = [problem.function(1.0), problem.function(0.5, "h"), *parameters]
        with private_tape():
            controls = [pyadjoint.Control(control) for control in point]
            functional = pyadjoint.ReducedFunctional(problem.objective(point[:2], 0.1), controls)
        by_f, by_h, *by_parameters = functional.derivative()
        found.append([functional(point), *by_f.rows.ravel(), *by_h.rows.ravel(), *by_parameters])
        along = [random_function(problem, 0), random_function(problem, 1, "h"), *(p.like(0.1) for p in parameters)]
        assert pyadjoint.taylor_test(functional, point, along) > 1.95
    assert found[0] == pytest.approx(found[1], rel=1e-8)
    assert srcid.check_gradient(hot_problem()).passed


def test_what_does_not_cover_it_says_so():
    with pytest.raises(srcid.InputError, match="hand-written adjoint .* neither"):
        hot_problem("hand")
    with pytest.raises(srcid.InputError, match="only first derivatives"):
        srcid.conjugate_gradient(hot_problem().reduced_functional(0.1))


def quenched(cells=8, steps=12, k=1.0, **values):
    return srcid.HeatModel(
        fd.UnitIntervalMesh(cells), srcid.TimeGrid(1, steps), conductivity=k * (1 + u), initial=1, substeps=1, **values
    )


def quench_problem(source=None, k=1.0, linear=None, places=(0.6,), **options):
    source = srcid.Source("h", boundary=2, varies="time", factor=-u, **source or {})
    fine = quenched(32, 48)
    state = fine.simulate(srcid.SourceFunction(fine, source, 1 + 2 * fd.sin(3 * t)))
    sensors = study.sensor_data(state, places, np.linspace(0, 1, 25), 1e-3)
    return srcid.InverseProblem(quenched(k=k, linear=linear), sensors, source, probes={"face": 1.0}, **options)


@pytest.mark.slow
def test_gauss_newton_finds_the_minimiser_and_its_bands():
    problem = quench_problem(discretisation=False, from_fit=False)
    solution, (sensor,), tau = (
        problem.solve(1e-5, rtol=1e-12),
        problem.experiment.observation.parts[0].records.sensors,
        1 / 12,
    )

    def total(h):
        return tau * problem.function(h).power().sum()

    def residual(h):
        at_levels = problem.model.simulate(problem.function(h)).sample([0.6])[:, 0]
        read = np.interp(sensor.times, problem.model.time.levels, at_levels)
        return np.concatenate([(read - sensor.values) / 24**0.5, (1e-5 * tau) ** 0.5 * h])

    peer = least_squares(residual, solution.source.values + 0.01, "3-point", diff_step=1e-4, gtol=None, max_nfev=5)
    assert solution.converged and solution.iterations < 10 and solution.source.values == pytest.approx(peer.x, rel=1e-4)
    covariance, bands = solution.noise**2 / 24 * np.linalg.inv(peer.jac.T @ peer.jac), solution.uncertainty()
    at_answer = total(peer.x)
    by_value = np.array([total(peer.x + 1e-5 * change) - at_answer for change in np.eye(12)]) / 1e-5
    assert bands.std["h"].values == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)
    assert bands.total_std["h"] == pytest.approx(np.sqrt(by_value @ covariance @ by_value), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"convolution": False}, {"linear": srcid.LinearOptions(memory=0)}], ids=str)
def test_marching_and_little_memory_give_the_same(options):
    usual, other = (quench_problem(discretisation=False, **more).solve(1e-4) for more in ({}, options))
    assert other.source.values == pytest.approx(usual.source.values, rel=1e-5)
    assert other.uncertainty().total_std == pytest.approx(usual.uncertainty().total_std, rel=1e-4)
    assert len(other.experiment.solver.stepper.matrices.step.kept) == (2 if "linear" in options else 12)


@pytest.mark.slow
@pytest.mark.parametrize(("penalty", "source"), [("h1", {}), ("tv", {}), ("l1", {}), ("l2", {"bounds": (0.5, 2.5)})])
def test_every_penalty_at_its_own_weight(penalty, source):
    problem = quench_problem(source)
    solution = problem.solve(penalty=penalty)
    found, truth = solution.source.values, 1 + 2 * np.sin(3 * problem.model.time.midpoints)
    if penalty == "l1":  # which does not smooth, and at a weight that fits lets neighbouring steps trade their heat
        found = np.repeat(found.reshape(-1, 2).mean(axis=1), 2)
    assert solution.converged and found[:-3] == pytest.approx(
        np.clip(truth, *source.get("bounds", (0, 9)))[:-3], rel=0.3
    )
    assert problem.solve(solution.weight, penalty).residual_rms == pytest.approx(solution.residual_rms, rel=0.01)


@pytest.mark.slow
def test_a_parameter_is_fitted_beside_the_source():
    solution = quench_problem(k=srcid.Parameter("k", 1.6, fit=True), places=(0.0, 0.7)).solve(penalty="h1")
    found = solution.parameters["k"]
    assert solution.converged and abs(found.value - 1) < 2 * found.std < 0.05


HOT_ROD = ROD.replace(
    "[data]", '[units]\ntemperature = "C"\n[model]\nconductivity = { table = [[0, 1], [0.5, 2]] }\n[data]'
)


@pytest.mark.slow
def test_the_commands_and_resuming(srcid_command, tmp_path, monkeypatch):
    problem = simulated(srcid_command, tmp_path, HOT_ROD)
    assert "Tangent against adjoint" in srcid_command("check", problem)[1]
    case, seen = srcid.read_problem(problem), []
    whole, settings = case.solve(), {"checkpoint": tmp_path / "out", "callback": lambda entry, _: seen.append(entry)}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Supervisor, "stop_request", lambda _: len(seen) == whole.iterations)
        patch.setattr(Supervisor, "stop", lambda *_: 1 / 0)
        case.solve(**settings)
    resumed = case.solve(**settings)
    assert (resumed.source.values == whole.source.values).all() and resumed.history == whole.history
    summary = srcid.save(resumed, tmp_path / "out").summary
    assert summary["rule"] == "auto" and "the table for the conductivity" in summary["notes"][0]


@pytest.mark.slow
def test_the_quenched_rod(srcid_command, tmp_path):
    status, screen, _ = srcid_command("solve", EXAMPLES / "quench/problem.toml", "-o", tmp_path / "out")
    text = (EXAMPLES / "quench/problem.toml").read_text().replace("cells = 40", "cells = 80")
    simulated(srcid_command, tmp_path, text + "[time]\nend = 40\nsteps = 800", noise=0)
    result, truth = srcid.load(tmp_path / "out"), srcid.load(tmp_path / "made")
    h, found = truth.source().values.reshape(-1, 2).mean(axis=1), result.summary["sources"]["h"]
    error = np.linalg.norm(result.source().values - h) / np.linalg.norm(h)
    surface = np.sqrt(np.mean((result.probes["surface"].values - truth.probes["surface"].values[::2]) ** 2))
    print(f"h within {error:.1%}, the surface within {surface:.2f} K")
    assert status == 0 and "Warning" not in screen and error < 0.08 and surface < 2.5
    assert abs(found["total"] - truth.summary["sources"]["h"]["total"]) < 2 * found["total_std"]
    assert columns(tmp_path / "out/source.csv")["h_temperature"] == pytest.approx(
        np.convolve(result.probes["surface"].values, [0.5, 0.5], "valid")
    )
    assert "Flux of h against its mean temperature" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(("velocity", "warned"), [(23, False), (25, True)])
def test_cells_that_are_too_coarse_for_a_flow_draw_a_warning(srcid_command, tmp_path, velocity, warned):
    problem = simulated(srcid_command, tmp_path, ROD + f"[model]\nvelocity = [{velocity}]")
    screen = srcid_command("solve", problem, "-o", tmp_path / "out")[1]
    assert ("Péclet number reaches 1.04" in screen) == warned == ("Péclet" in screen)
    assert srcid_command("check", problem)[0] == 0


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ('[model]\nconductivity = "0.005 + 1e-4*T"', "Did you mean 'u'"),
        ("[boundary.left]\nemissivity = 0.9\nambient = 20", r"needs \[units\]"),
        ('[units]\ntemperature = "K"\n[boundary.left]\nemissivity = 0.9', "needs surroundings"),
        ("[model]\ncapacity = { table = [[2, 1], [1, 2]] }", "must rise"),
        ("[model]\ncapacity = { table = [[1, 1], [2, -2]] }", r"positive, but it is -2 at u = \(2\)"),
        ('[model]\ninitial = "u"', "cannot depend on the temperature"),
        ("[model]\nvelocity = [1, 2]", "a list of 1 value"),
    ],
)
def test_bad_keys(tmp_path, added, message):
    (tmp_path / "problem.toml").write_text(ROD + added)
    with pytest.raises(srcid.InputError, match=message):
        srcid.read_problem(tmp_path / "problem.toml", simulating=True)
