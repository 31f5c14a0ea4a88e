"""Bands that hold when the mesh, the steps or the model are wrong."""

import firedrake as fd
import numpy as np
import pytest
from inverse import draws, slabs
from scipy.integrate import quad
from support import CHECKOUT, EXAMPLES, ROD, simulated

import firedrake_srcid as srcid
from firedrake_srcid.model.geometry import Geometry, Place
from firedrake_srcid.model.nodes import HigherNodes

SPOT = quad(lambda x: np.exp(-8 * (x - 0.5) ** 2), -1, 1)[0] * quad(lambda y: np.exp(-8 * (y + 0.4) ** 2), -1, 1)[0]
MEASURES = {"battery": np.pi * 0.0129**2 * 0.06545, "wall": 1, "chips": 1, "coldplate": 1}


def true_totals(name, case):
    if name == "plate":
        return {"spot": 2 * SPOT}
    if name == "film":  # the torch stays on the plate, and sin² has the mean 1/2 over its 18 s
        return {"torch": 6e4 * np.pi * 0.009**2 * 9}
    times = np.linspace(0, case.file.grid.end, 200_001)
    middles = (times[1:] + times[:-1]) / 2
    return {s.name: MEASURES[name] * times[1] * s.exact.evaluate({"t": middles}).sum() for s in case.file.keys.source}


@pytest.mark.slow
@pytest.mark.parametrize("name", [path.name for path in sorted(EXAMPLES.iterdir()) if path.name != "quench"])
def test_each_example_has_its_true_totals_within_its_bands(name, srcid_command, tmp_path):
    status, screen, _ = srcid_command("solve", EXAMPLES / name / "problem.toml", "-o", tmp_path)
    summary = srcid.load(tmp_path).summary
    for source, truth in true_totals(name, srcid.read_problem(EXAMPLES / name / "problem.toml")).items():
        found = summary["sources"][source]
        assert abs(found["total"] - truth) <= 2 * found["total_std"] < 0.04 * truth
    said = {
        "chips": "for cpu, memory and regulator is the error of the mesh; refine the mesh",
        "plate": "interpolation",
    }.get(name, "largest")
    assert status == 0 and said in screen and said in (tmp_path / "report.html").read_text().replace("&#39;", "'")
    assert ("taken as exact" in screen) == (name != "coldplate") and (summary["problem"]["substeps"] > 1) == (
        name == "coldplate"
    )
    assert not summary["warnings"]


def test_a_residual_that_follows_the_power_at_one_sensor_is_named():
    (warning,) = srcid.read_problem(EXAMPLES / "chips/problem.toml").solve(penalty="l2").warnings
    assert "'T1' is patterned" in warning


def slab_total(cells, steps=200, **options):
    sensors = slabs.sensors(1e-3)
    model = srcid.HeatModel(
        fd.IntervalMesh(cells, slabs.THICKNESS), srcid.TimeGrid(30, steps), capacity=3.9e6, conductivity=15
    )
    solution = srcid.InverseProblem(model, sensors[:1], slabs.FLUX, **options).solve(penalty="h1")
    truth = slabs.flux(slabs.FINE[slabs.FINE < 30] + slabs.FINE[1] / 2).sum() * slabs.FINE[1]
    return abs(model.time.step * solution.source.power().sum() - truth), solution.uncertainty()


@pytest.mark.parametrize(("cells", "steps", "cause"), [(2, 120, "mesh"), (6, 120, "mesh"), (300, 8, "steps")])
def test_the_error_of_the_mesh_or_the_steps_is_found_and_named(cells, steps, cause):
    error, bands = slab_total(cells, steps)
    parts = bands.discretisation_parts["flux"]
    assert max(parts, key=parts.get) == cause and error < 2 * bands.total_std["flux"]
    assert bands.budget["flux"]["discretisation"] < 2 * error or cause == "steps"
    assert "discretisation" not in slab_total(cells, steps, discretisation=False)[1].budget["flux"]


def test_a_mesh_that_misses_a_boundary_layer_is_refined_until_it_does_not():
    """The heat goes a tenth of a cell deep, so that one refinement would see little of the error."""
    grid = srcid.TimeGrid(1, 20)
    surface = 2 * np.sqrt(grid.levels / (np.pi * 1e-3))  # of a half space under a flux of 1
    model = srcid.HeatModel(fd.UnitIntervalMesh(3), grid, conductivity=1e-3)
    solution = srcid.InverseProblem(model, srcid.Sensor("T", 0.0, grid.levels, surface, noise=0.01), slabs.FLUX).solve()
    error = abs(grid.step * solution.source.power().sum() - 1)
    assert 1 < error < 2 * solution.uncertainty().total_std["flux"]


@pytest.mark.parametrize(("dimension", "degree"), [(1, 8), (2, 3), (3, 2)])
def test_higher_elements_read_polynomials_exactly(dimension, degree):
    mesh = srcid.grid_mesh(*[srcid.Axis([0, 1], 2)] * dimension).mesh
    geometry, point = Geometry(mesh, None, 1.0), np.array([0.31, 0.77, 0.1][:dimension])
    nodes, at, face = HigherNodes(geometry, degree), geometry.locator.inside(point), Place(None, True)
    values = fd.Function(nodes.space).interpolate(sum(fd.SpatialCoordinate(mesh)) ** degree).dat.data_ro
    outputs = nodes.outputs([(at.vertices, at.weights)])
    assert outputs.combine(values[None, outputs.local]).item() == pytest.approx(point.sum() ** degree)
    assert nodes.on(face).tolist() == sorted(fd.DirichletBC(nodes.space, 0, "on_boundary").nodes)


def test_a_check_that_would_take_long_is_left_out_and_can_be_asked_for(srcid_command, tmp_path, monkeypatch):
    monkeypatch.setattr("firedrake_srcid.uncertainty.discretisation.BUDGET", 0.0)
    problem = simulated(srcid_command, tmp_path, ROD.replace("discretisation = false", ""))
    screen = srcid_command("solve", problem, "-o", tmp_path / "out")[1]
    assert "was not checked" in screen and "`discretisation = true`" in screen
    problem.write_text(ROD.replace("= false", "= true"))
    assert "covers the noise, and the error of the mesh" in srcid_command("solve", problem, "-o", tmp_path / "out")[1]


def test_a_wrong_model_opens_the_bands(srcid_command, tmp_path):
    assert (
        "times the noise"
        in srcid_command("solve", CHECKOUT / "tests/uncertainty/wrong_model.toml", "-o", tmp_path / "out")[1]
    )
    result = srcid.load(tmp_path / "out")
    inside = np.abs(result.source().values - 2000) <= 2 * result.source().std
    assert inside.mean() >= 0.8 and inside[-1] and np.median(result.source().values - 2 * result.source().std) > 1000
    assert 540 < result.summary["sources"]["flux"]["undetermined_since"] < 600
    assert 'class="undetermined"' in (tmp_path / "out/report.html").read_text()


def test_the_band_opens_to_the_answers_size_where_the_readings_end():
    solution = srcid.InverseProblem(slabs.model(), slabs.sensors(depths=[0.008]), slabs.FLUX).solve()
    size = np.sqrt(np.mean(solution.source.values**2))
    assert solution.uncertainty().std["flux"].values[-1] > 0.95 * size


def test_samples_agree_with_the_exact_method_under_correlated_noise():
    solution = srcid.InverseProblem(
        slabs.model(), slabs.sensors(0.3, correlation=0.9), slabs.FLUX, discretisation=False
    ).solve()
    exact, sampled = solution.uncertainty("exact"), solution.uncertainty("samples", 400)
    assert sampled.total_std["flux"] == pytest.approx(exact.total_std["flux"], rel=0.12)
    assert np.mean(sampled.std["flux"].values / exact.std["flux"].values) == pytest.approx(1, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_totals_are_covered_over_draws_of_the_noise(correlation):
    assert draws.covered("exact constants", correlation, range(30))["total"] >= 0.85
