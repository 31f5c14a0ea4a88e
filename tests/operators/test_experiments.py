"""Problems of several experiments, and experiments with several kinds of observation."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from scipy.optimize import least_squares
from support import DenseRod, columns, plate, rod, rod_readings

import firedrake_srcid as srcid
from firedrake_srcid import study, t
from firedrake_srcid.api.provenance import Provenance
from firedrake_srcid.api.solution import BandOptions, solve
from firedrake_srcid.common.progress import Monitor
from firedrake_srcid.inverse.linear_solve import SolveOptions
from firedrake_srcid.inverse.regularisation import Scales
from firedrake_srcid.operators.experiment_setup import ExperimentSetup
from firedrake_srcid.operators.problem import build_problem
from firedrake_srcid.optimisation.minimum import Stopping

HISTORY = srcid.Source("heat", varies="time")
# Two walls of one material: the thickness, the heat flux, the record's length and steps, and the noise.
WALLS = [(0.01, 5e4, 20.0, 40, 0.02), (0.03, 2e4, 150.0, 25, 0.2)]


def solved(setups, weight="auto", penalty="l2", bands=None):
    options = SolveOptions(weight, penalty, Scales(), Stopping(rtol=1e-11))
    return solve(build_problem(setups), options, Monitor(), Provenance(), bands or BandOptions(None, True))


def wall(number, conductivity, finer=1):
    thickness, flux, end, steps, _ = WALLS[number]
    mesh, grid = fd.IntervalMesh(60 * finer, thickness), srcid.TimeGrid(end, steps * finer)
    heated = {1: srcid.Boundary(flux=flux)}
    return srcid.HeatModel(mesh, grid, capacity=4e6, conductivity=conductivity, boundaries=heated, substeps=8)


def wall_sensor(number):
    thickness, _, end, steps, noise = WALLS[number]
    times = np.linspace(0, end, steps + 1)
    (sensor,) = study.sensor_data(wall(number, 16.0, finer=2).simulate(), [thickness / 5], times, noise, number)
    return replace(sensor, noise=noise)


@pytest.mark.slow
def test_one_parameter_is_fitted_to_two_experiments():
    conductivity, sensors = srcid.Parameter("k", 8.0, fit=True), [wall_sensor(0), wall_sensor(1)]
    setups = [ExperimentSetup(wall(number, conductivity), [sensor]) for number, sensor in enumerate(sensors)]

    def whitened(k):
        fits = [wall(number, k[0]).simulate().sample([s.position])[:, 0] for number, s in enumerate(sensors)]
        return np.concatenate([(fit - sensor.values) / sensor.noise for fit, sensor in zip(fits, sensors)])

    solution, peer = solved(setups, bands=BandOptions(False, True)), least_squares(whitened, [10.0], xtol=1e-10)
    found, deviation = solution.parameters["k"], 1 / np.linalg.norm(peer.jac)
    assert solution.converged and found.value == pytest.approx(peer.x[0], abs=0.05 * deviation)
    assert found.std == pytest.approx(deviation, rel=0.3) and len(solution.fit) == 2
    with_the_mesh = solved(setups).parameters["k"]
    assert with_the_mesh.value == pytest.approx(16, abs=2 * with_the_mesh.std)


@pytest.mark.parametrize("penalty", ["l2", "h1", "h2"])
@pytest.mark.parametrize("route", ["taped", "hand"])
def test_experiments_that_share_a_source_are_one_experiment_with_all_their_sensors(penalty, route):
    dense, model = DenseRod(4, 6, "time"), rod(4, 6)
    table = dense.readings.reshape(-1, 3).T
    sensors = [srcid.Sensor(str(x), x, model.time.levels, values, noise=0.003) for x, values in zip((0, 0.5, 1), table)]
    probes = {"quarter": 0.25}
    setups = [
        ExperimentSetup(model, sensors[:1], [HISTORY], probes, route),
        ExperimentSetup(model, sensors[1:], [HISTORY]),
    ]
    solution = solved(setups, 1e-4, penalty, BandOptions(False, False))
    assert solution.source.values == pytest.approx(dense.minimiser(1e-4, penalty), abs=1e-7)
    one = srcid.InverseProblem(model, sensors, HISTORY, probes=probes, discretisation=False, from_fit=False)
    expected, found = one.solve(1e-4, penalty).uncertainty(), solution.uncertainty()
    assert found.total_std == pytest.approx(expected.total_std)
    assert found.probe_std["quarter"] == pytest.approx(expected.probe_std["quarter"])


@pytest.mark.parametrize("penalty", ["h2", "auto"])
def test_experiments_with_their_own_sources_and_steps_share_a_doubtful_constant(penalty):
    capacity, setups = srcid.Parameter("c", 1.0, std=0.05), []
    for name, steps, history in (("a", 40, fd.sin(np.pi * t) ** 2), ("b", 55, 3 * t)):
        model = rod(20, steps, capacity=capacity)
        source, probes = replace(HISTORY, name=name), {f"in {name}": 0.3}
        setups.append(ExperimentSetup(model, rod_readings(model, history=history), [source], probes))
    solution = solved(setups, penalty=penalty)
    bands = solution.uncertainty()
    for name, steps, total in (("a", 40, 0.5), ("b", 55, 1.5)):
        assert solution.sources[name].power().mean() == pytest.approx(total, rel=0.01)
        assert bands.power_std[name].shape == (steps,) and bands.probe_std[f"in {name}"].shape == (steps + 1,)
        assert solution.probes[f"in {name}"].shape == (steps + 1,)
        assert 0.01 < bands.budget[name]["c"] / total < 0.1
    assert not any("told apart" in warning for warning in solution.warnings)


def test_a_shared_source_needs_the_same_steps():
    setups = [ExperimentSetup(model, rod_readings(model), [HISTORY]) for model in (rod(8, 10), rod(8, 12))]
    with pytest.raises(srcid.InputError, match="share 'heat' need the same Source, mesh and steps"):
        build_problem(setups)


def test_probes_of_different_experiments_need_different_names():
    model = rod(8, 10)
    with pytest.raises(srcid.InputError, match="each probe needs its own name"):
        build_problem(2 * [ExperimentSetup(model, rod_readings(model), [HISTORY], {"middle": 0.5})])


@pytest.fixture(scope="module")
def filmed():
    """A plate with a precise sensor inside, and a noisy field on one edge."""
    model, state = plate(6, 12), plate(12, 24).simulate(1 + fd.sin(3 * t))
    (sensor,) = study.sensor_data(state, [(0.5, 0.5)], np.linspace(0, 1, 31), noise=1e-3)
    field = study.boundary_data(state, model, boundary=1)
    noisy = field.values + 5e-3 * np.random.default_rng(0).standard_normal(field.values.shape)
    return model, replace(field, values=noisy, noise=5e-3), replace(sensor, noise=1e-3)


def test_sensors_and_a_field_are_weighed_by_their_noise(filmed):
    model, field, sensor = filmed
    together, *alone = (srcid.InverseProblem(model, data, HISTORY) for data in ([field, sensor], sensor, field))
    histories = [together.function(value) for value in (0.0, 1.0, 5 * t)]
    misfits = np.array([[problem.misfit(f) for problem in (together, *alone)] for f in histories])
    weights = (misfits[:, 0] - misfits[:, 1]) / misfits[:, 2]
    # Each reading counts by 1/σ². The sensor's misfit has 1/30 for each, and the field's about 1/12 × 1/6.
    assert weights == pytest.approx(weights[0]) == pytest.approx((1e-3 / 5e-3) ** 2 * 12 * 6 / 30, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["taped", "stepwise", "hand"])
def test_sensors_and_a_field_have_the_right_gradient(filmed, route):
    model, field, sensor = filmed
    assert srcid.check_gradient(srcid.InverseProblem(model, [field, sensor], gradient=route)).passed


def test_sensors_and_a_field_together_give_a_narrower_band_and_are_saved(filmed, tmp_path):
    model, field, sensor = filmed
    options = {"discretisation": False, "from_fit": False}
    together, alone = (srcid.InverseProblem(model, data, HISTORY, **options) for data in ([field, sensor], sensor))
    bands = [problem.solve(1e-6, "h1").uncertainty().total_std["heat"] for problem in (together, alone)]
    assert bands[0] < 0.99 * bands[1]
    result = srcid.save(srcid.InverseProblem(model, [field, sensor], HISTORY).solve(penalty="auto"), tmp_path)
    heat = result.summary["sources"]["heat"]
    assert (
        heat["total"] == pytest.approx(1 + (1 - np.cos(3)) / 3, abs=2 * heat["total_std"]) and heat["total_std"] < 0.05
    )
    assert result.fit.names == ["T1", *(f"point {number}" for number in range(1, 8))]
    table = columns(tmp_path / "fit.csv")
    assert table["T1"][np.isfinite(table["T1"])] == pytest.approx(sensor.values)
