from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from scipy.signal import lfilter
from support import rod, rod_readings

import firedrake_srcid as srcid
from firedrake_srcid import study, t

HISTORY = srcid.Source(varies="time")
PLACES = (0.0, 0.25, 0.5, 0.75, 1.0)


def warnings_of(model, sensors, sources=HISTORY, **options):
    return " ".join(srcid.InverseProblem(model, sensors, sources).solve(**options).warnings)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [3e-4, 3e-3, 2e-2])
@pytest.mark.parametrize("places", [PLACES, (1.0,)])
def test_a_healthy_problem_is_quiet(places, noise, seed):
    # No flux: its sudden start is more than these steps resolve at the lowest noise, which rightly draws a warning.
    model, fine = (rod(20 * n, 100 * n, boundaries={"all": srcid.Boundary(transfer=1.0)}) for n in (1, 2))
    sensors = study.sensor_data(fine.simulate(fd.sin(fd.pi * t) ** 2), places, model.time.levels, noise, seed)
    assert warnings_of(model, sensors) == ""


def test_two_sources_that_sensors_tell_apart_are_quiet():
    model = rod(20, 100)
    sources = [srcid.Source("left", varies="time", boundary=1), srcid.Source("right", varies="time", boundary=2)]
    assert warnings_of(model, rod_readings(model, boundary=1), sources) == ""


def test_a_wrong_model():
    model = rod(20, 100, conductivity=2.0)
    assert "times the noise: the model may be wrong" in warnings_of(model, rod_readings(model, PLACES))


def test_a_patterned_residual():
    model, random = rod(20, 100), np.random.default_rng(0)
    sensors = [
        replace(s, values=s.values + lfilter([0.001], [1, -0.9], random.standard_normal(101)), noise=0.0023)
        for s in rod_readings(model, PLACES, noise=0.0)
    ]
    assert "strongly patterned" in warnings_of(model, sensors)


def test_a_sensor_that_disagrees():
    model = rod(20, 100)
    sensors = rod_readings(model, PLACES)
    sensors[3] = replace(sensors[3], values=sensors[3].values * 1.03)
    assert "Sensor 'T4' disagrees" in warnings_of(model, sensors)


def test_a_wrong_initial_value():
    model = rod(20, 100, initial=0.1)
    assert "initial value disagrees" in warnings_of(model, rod_readings(model))


@pytest.mark.parametrize("sources, weight", [(srcid.Source(), "auto"), (HISTORY, 100.0)])
def test_an_answer_that_is_mostly_prior(sources, weight):
    model = rod(20, 40)
    assert "is the prior" in warnings_of(model, rod_readings(model, (0.0, 1.0)), sources, weight=weight)


def test_sources_that_look_alike():
    model = rod(20, 100)
    sources = [srcid.Source("left", varies="time", boundary=1), srcid.Source("right", varies="time", boundary=2)]
    assert "'left' and 'right' cannot be told apart" in warnings_of(
        model, rod_readings(model, (0.5,), boundary=1), sources
    )


@pytest.mark.parametrize("penalty", ["l2", "h1"])
def test_an_end_that_the_sensor_never_sees(penalty):
    model = rod(20, 100)
    sensors = rod_readings(model, (1.0,), boundary=1)
    assert "last moments" in warnings_of(model, sensors, srcid.Source(varies="time", boundary=1), penalty=penalty)


def test_an_exact_initial_value_agrees_with_readings_that_begin_later():
    """A warm spot passes the middle sensor between its first two readings, which are therefore alike."""
    model, times = rod(40, 40), np.linspace(0.1, 1, 10)
    spot = {x: times * np.exp(-(((x - 0.5) / 0.2 - (times - 0.115) / 0.1) ** 2)) for x in (0.3, 0.5, 0.7)}
    sensors = [srcid.Sensor(str(x), x, times, values, noise=1e-4) for x, values in spot.items()]
    assert "initial value" not in warnings_of(model, sensors, srcid.Source(), weight=1e-8)
