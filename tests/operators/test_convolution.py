import firedrake as fd
import pytest
from support import plate, rod, rod_readings

import firedrake_srcid as srcid
from firedrake_srcid import study, t
from firedrake_srcid.operators.convolution import Convolution


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [("time",), ("time",) * 4, ("space",), ("space-time",), ("time", "space-time")])
@pytest.mark.parametrize("penalty", ["l2", "h1"])
def test_it_gives_the_answer_of_time_stepping_in_fewer_passes(kinds, penalty):
    model = rod(20, 300)
    (x,) = fd.SpatialCoordinate(model.mesh)
    sources = [
        srcid.Source(f"f{n}", varies=kind, factor=(1 + t) * fd.exp(fd.Constant(n) * x), prior=0.1 * n)
        for n, kind in enumerate(kinds)
    ]
    fast, marched = (
        srcid.InverseProblem(model, rod_readings(model), sources, convolution=on).solve(1e-3, penalty, rtol=1e-10)
        for on in (True, False)
    )
    for name, found in fast.sources.items():
        assert found.distance(marched.sources[name]) < 1e-6 * found.norm()
    assert fast.marches <= 5 < marched.marches


def test_it_chooses_the_same_weight_for_a_field():
    model = plate(6, 20)
    data = study.add_noise(study.boundary_data(plate(12, 40).simulate(t), model), model, 0.003, distribution="gaussian")
    fast, marched = (
        srcid.InverseProblem(model, data, srcid.Source(varies="time"), convolution=on).solve() for on in (True, False)
    )
    assert fast.weight == pytest.approx(marched.weight, rel=1e-8)
    assert fast.marches == 2


def test_it_is_not_used_when_coefficients_depend_on_time():
    model = rod(4, 10, conductivity=1 + t)
    problems = [
        srcid.InverseProblem(model, rod_readings(model), srcid.Source(varies="time"), convolution=allowed)
        for allowed in (True, False)
    ]
    allowed, marched = (problem.solve(1e-3, rtol=1e-10).source.values for problem in problems)
    assert not isinstance(problems[0].experiment.fastest, Convolution)
    assert allowed == pytest.approx(marched, rel=1e-6)


def test_a_long_record_with_shapes_that_die_out():
    model = plate(12, 700, boundaries={"all": srcid.Boundary(transfer=1.0), 1: srcid.Boundary(value=0.0)})
    sensors = study.sensor_data(model.simulate(t), [(1, 0.3), (0.4, 0), (0.5, 0.5)], model.time.levels, 1e-3)
    fast, marched = (srcid.InverseProblem(model, sensors, convolution=on) for on in (True, False))
    found = fast.solve(1e-2, rtol=1e-10).source
    assert len(fast.experiment.fastest.filters) == 2
    assert found.distance(marched.solve(1e-2, rtol=1e-10).source) < 1e-7 * found.norm()


def test_an_unstable_model_falls_back_to_time_stepping():
    mesh = fd.UnitIntervalMesh(8)
    model = srcid.HeatModel(mesh, srcid.TimeGrid(1, 200), reaction=-8 - fd.SpatialCoordinate(mesh)[0])
    problem = srcid.InverseProblem(model, study.sensor_data(model.simulate(1.0), [0.0], model.time.levels))
    assert problem.experiment.fastest is problem.experiment.time_stepped


def test_a_mildly_unstable_model_is_convolved_with_the_answer_of_marching():
    mesh = fd.UnitIntervalMesh(8)
    model = srcid.HeatModel(mesh, srcid.TimeGrid(1, 200), reaction=-4 - fd.SpatialCoordinate(mesh)[0])
    sensors = study.sensor_data(model.simulate(1.0), [0.0], model.time.levels)
    fast, marched = (
        srcid.InverseProblem(model, sensors, srcid.Source(varies="time"), convolution=on) for on in (True, False)
    )
    found = fast.solve(1e-2, rtol=1e-12).source
    assert isinstance(fast.experiment.fastest, Convolution)
    assert found.distance(marched.solve(1e-2, rtol=1e-12).source) < 1e-6 * found.norm()
