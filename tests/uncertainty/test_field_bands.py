"""The bands of fields that are too large for the exact posterior, against the exact one on small problems."""

import firedrake as fd
import numpy as np
import pytest
from films.scenes import plate_film, plate_model, plate_problem
from support import rod, rod_readings

import firedrake_srcid as srcid
from firedrake_srcid import t
from firedrake_srcid.common import cost_model
from firedrake_srcid.uncertainty import posterior

SCALES = {"time_scale": 2.0, "length_scale": 0.01}


@pytest.fixture
def costly(monkeypatch):
    """Makes every problem seem too large for the exact method and for many samples."""
    monkeypatch.setattr(posterior, "EXACT_UP_TO", 0)
    monkeypatch.setattr(cost_model, "OPTIONAL_SECONDS", 0.0)


def compared(solution, name="source"):
    """The default bands, and the ratios of their deviations of the values and the powers to the exact ones."""
    exact = solution.uncertainty("exact")
    rough = solution.uncertainty()
    assert rough.total_std[name] == pytest.approx(exact.total_std[name], rel=2e-3)
    return rough, rough.std[name].values / exact.std[name].values, rough.power_std[name] / exact.power_std[name]


@pytest.mark.slow
@pytest.mark.parametrize(("penalty", "weight"), [("l2", 1e-9), ("matern", 1e-12)])
@pytest.mark.parametrize("heated", ["foil", "far"])
def test_the_spectral_bands_of_a_film_are_near_the_exact_ones(costly, heated, penalty, weight):
    model = plate_model((10, 8, 2), 20, heated)
    film = plate_film(40, 30, 21, heated)
    problem = plate_problem(
        model, *film, heated, discretisation=False, from_fit=False, probes={"P": model.geometry.points[5]}
    )
    rough, values, powers = compared(problem.solve(weight, penalty, **SCALES))
    assert rough.method == "spectral" and (rough.probe_std["P"][2:] > 0).all()
    assert np.quantile(values, [0.05, 0.95]) == pytest.approx(1, abs=0.3)
    assert np.median(powers) == pytest.approx(1, abs=0.3)


@pytest.mark.slow
def test_the_part_that_the_camera_does_not_see_is_undetermined(costly):
    mask = np.indices((30, 40))[1] < 24
    model = plate_model((16, 12), 10, "foil")
    problem = plate_problem(model, *plate_film(40, 30, 11, "foil"), "foil", film={"mask": mask}, discretisation=False)
    solution = problem.solve(1e-9)
    bands = solution.uncertainty()
    x = solution.source.points[:, 0]
    shares = bands.determined["source"].values
    assert bands.method == "samples" and shares[:, x < 0.05].mean() > 0.9 and shares[:, x > 0.09].mean() < 0.2
    assert bands.total_std["source"] > 0


@pytest.mark.parametrize(
    ("keys", "penalty"),
    [({}, "l2"), ({}, "matern"), ({"factor": 1 + t}, "h1"), ({"varies": "space"}, "l2"), ({}, "tv")],
)
def test_a_few_pooled_samples_and_one_solve_for_the_total_are_near_the_exact_bands(costly, keys, penalty):
    model = rod(12, 40, substeps=2, damped_start=True)
    sources = [srcid.Source(**keys), srcid.Source("end", varies="time", boundary=1)]
    problem = srcid.InverseProblem(model, rod_readings(model), sources, discretisation=False, from_fit=False)
    solution = problem.solve(1e-5, penalty)
    rough, values, powers = compared(solution)
    compared(solution, "end")
    assert rough.method == "samples" and rough.samples == (32 if "varies" in keys else 8)
    assert np.median(values) == pytest.approx(1, abs=0.25) and np.median(powers) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("keys", [{}, {"along": ["x"]}, {"varies": "space"}, {"varies": "time"}, {"boundary": 1}])
def test_the_gradient_of_the_total_gives_the_total(keys):
    model = srcid.HeatModel(fd.UnitSquareMesh(3, 3), srcid.TimeGrid(2.0, 4), substeps=2, damped_start=True)
    x, y = fd.SpatialCoordinate(model.mesh)
    f = srcid.SourceFunction(model, srcid.Source(factor=t + fd.exp(-y * t) + x, **keys))
    f.values[...] = np.random.default_rng(0).normal(size=f.values.shape)
    assert np.vdot(f.term.total_gradient(), f.rows) == pytest.approx(0.5 * f.power().sum())
