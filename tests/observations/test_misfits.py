import firedrake as fd
import numpy as np
import pytest
from support import plate, rod

import firedrake_srcid as srcid
from firedrake_srcid import study
from firedrake_srcid.common.noise import estimate_noise


def misfit(model, data):
    """Under f = 1, for which an insulated body has u = t."""
    problem = srcid.InverseProblem(model, data, srcid.Source(varies="time"))
    return float(problem.misfit(problem.function(1.0)))


@pytest.mark.parametrize("scheme, modelled", [("midpoint", [0.1, 0.3, 0.7]), ("paper", [0.25, 0.5, 0.75])])
def test_sensors_are_compared_at_their_own_stamps(scheme, modelled):
    sensor = srcid.Sensor("T", 0.3, [0.7, 0.5, 0.1, 0.3, 5.0], [3, np.nan, 3, 3, 3], offset=1.0)
    assert misfit(rod(3, 4, boundaries={}, scheme=scheme), sensor) == pytest.approx(
        0.2 * np.sum((np.array(modelled) - 2) ** 2)
    )


def test_unequal_noise_gives_weights_of_mean_one():
    sensors = [srcid.Sensor("a", 0, [0, 1], [0, 2], noise=1.0), srcid.Sensor("b", 1, [0, 1], [0, 4], noise=2.0)]
    assert misfit(rod(3, 4, boundaries={}), sensors) == pytest.approx(1.6 * 1 + 0.4 * 9)


@pytest.mark.parametrize("between, expected", [("linear", 1 / 3 * 1 / 3), ("hold", None)])
def test_a_fields_misfit_is_the_exact_integral(between, expected):
    times, points = np.array([0, 0.37, 1]), np.array([[0, 0], [0.3, 0], [1, 0]])
    field = srcid.BoundaryField(times, points, np.outer(times, 1 + points[:, 0]), boundary=3, between=between)
    s, x = np.meshgrid((np.arange(2000) + 0.5) / 2000, (np.arange(500) + 0.5) / 500)
    expected = expected or np.mean((s - np.where(s < 0.37, 0.37, 1) * (1 + x)) ** 2)
    assert misfit(plate(boundaries={}), field) == pytest.approx(expected, rel=2e-3)


def test_a_field_with_many_points_on_an_axis():
    model = plate(16, boundaries={})
    assert misfit(model, study.boundary_data(model.simulate(), model)) == pytest.approx(4 / 3)


def test_a_missing_value_of_a_field_is_left_out():
    model = plate(boundaries={})
    field = study.boundary_data(model.simulate(), model, 3, between="hold")
    whole = misfit(model, field)
    field.values[-1, 2] = np.nan  # the middle vertex, on the last step: half of the edge
    assert whole - misfit(model, field) == pytest.approx(0.5 * (1 - 0.75**3) / 3)


def test_a_field_must_cover_its_boundary_and_the_time_span():
    model = plate()
    bottom = study.boundary_data(model.simulate(), model, 3)
    with pytest.raises(srcid.InputError, match="do not cover the chosen boundary"):
        misfit(model, srcid.BoundaryField(bottom.times, bottom.points, bottom.values))
    with pytest.raises(srcid.InputError, match="does not cover the time span"):
        misfit(model, srcid.BoundaryField(bottom.times / 2, bottom.points, bottom.values, boundary=3))


def test_sensors_keep_their_order_on_corners_and_curved_boundaries():
    mesh = fd.UnitDiskMesh(2)
    x, y = fd.SpatialCoordinate(mesh)
    model = srcid.HeatModel(mesh, srcid.TimeGrid(1, 1), initial=x + 2 * y)
    angles = np.array([3.0, 0.0, 1.0, np.pi / 4, 5.0])
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    assert model.simulate().sample(points)[0] == pytest.approx(points @ [1, 2], abs=0.015)
    sensors = [srcid.Sensor(f"T{n}", point, [0, 1], [0, 0]) for n, point in enumerate(points)]
    moved = [w for w in srcid.InverseProblem(model, sensors).solve(1.0).warnings if "moved" in w]
    assert [warning.split("'")[1] for warning in moved] == ["T0", "T2", "T4"]
    with pytest.raises(srcid.InputError, match="sensor 'far'.*outside the body"):
        srcid.InverseProblem(model, srcid.Sensor("far", (0.75, 0.75), [0, 1], [0, 0]))


@pytest.mark.parametrize("seed", range(5))
def test_noise_is_estimated_beside_kinks_gaps_and_uneven_stamps(seed):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.5, 1.5, 2000))
    signal = 50 * np.sin(times / 40) + np.abs(times - 700) / 5 + 9 * (times > 1200)
    assert estimate_noise(times, signal + 0.02 * random.standard_normal(2000)) == pytest.approx(0.02, rel=0.12)


def test_noise_is_at_least_that_of_the_last_digit():
    times = np.arange(500.0)
    assert estimate_noise(times, np.round(20 + times / 400, 1)) == pytest.approx(0.1 / np.sqrt(12))
