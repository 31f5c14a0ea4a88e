"""Nonlinear models and flows, against exact solutions."""

import firedrake as fd
import numpy as np
import pytest
import ufl
from scipy import optimize, special

import firedrake_srcid as srcid
from firedrake_srcid import study, t, u

SIGMA = 5.670374419e-8


@pytest.mark.parametrize(("units", "zero"), [("K", 0.0), ("C", 273.15)])
@pytest.mark.parametrize("initial", ["steady", 1000])
def test_nafems_t2(units, zero, initial):
    ends = {1: srcid.Boundary(value=1000 - zero), 2: srcid.Boundary(emissivity=0.98, surroundings=300 - zero)}
    start = initial if initial == "steady" else initial - zero
    values = {"capacity": 1e3, "conductivity": 55.6, "initial": start, "boundaries": ends, "units": units}
    state = srcid.HeatModel(fd.IntervalMesh(10, 0.1), srcid.TimeGrid(1, 100), **values).simulate()
    assert state.sample([0.1])[-1, 0] + zero == pytest.approx(927.0, abs=0.05)


def manufactured_error(cells, steps, dimension):
    """With k(u), c(u), a velocity, and radiation from the face x = 1."""
    part = srcid.grid_mesh(*[srcid.Axis([0, 1], cells)] * dimension)
    x, time = fd.SpatialCoordinate(part.mesh), fd.variable(t)
    exact = 500 + 200 * fd.sin(sum(x) + 2 * time)
    velocity = fd.as_vector([0.7, -0.4][:dimension])

    def capacity(temperature):
        return 20 + 10 * fd.exp(-temperature / 300)

    def conductivity(temperature):
        return 5 + 0.02 * temperature

    flux = conductivity(exact) * fd.grad(exact)
    source = capacity(exact) * (fd.diff(exact, time) + fd.dot(velocity, fd.grad(exact))) - fd.div(flux)
    radiating = srcid.Boundary(emissivity=0.5, surroundings=300, flux=flux[0] + 0.5 * SIGMA * (exact**4 - 300**4))
    model = srcid.HeatModel(
        part.mesh,
        srcid.TimeGrid(1, steps),
        capacity=capacity(u),
        conductivity=conductivity(u),
        velocity=velocity,
        initial=exact,
        boundaries={part.boundaries["right"]: radiating, "all": srcid.Boundary(value=exact)},
        known_sources=[srcid.KnownSource(ufl.algorithms.expand_derivatives(source))],
        units="K",
        substeps=1,
    )
    error = model.simulate().at(steps) - (500 + 200 * fd.sin(sum(x) + 2))
    return fd.assemble(error**2 * fd.dx(degree=4)) ** 0.5


@pytest.mark.parametrize(
    ("dimension", "grids"), [(1, [(8, 200), (16, 200)]), (1, [(600, 20), (600, 40)]), (2, [(8, 8), (16, 16)])]
)
def test_the_order_is_two_in_space_and_in_time(dimension, grids):
    errors = [manufactured_error(*grid, dimension) for grid in grids]
    assert study.orders([2, 1], errors) == pytest.approx(2, abs=0.15)


PEAKS = {  # a sensible capacity of 1, and a latent heat of 10 within some hundredths of u = 0
    "gaussian": 1 + 10 / (0.01 * np.pi**0.5) * fd.exp(-((u / 0.01) ** 2)),
    "box": 1 + fd.conditional(abs(u) < 0.01, 500.0, 0.0),
    "table": srcid.table([(-0.02, 1), (0, 501), (0.02, 1)]),
}


@pytest.mark.parametrize("peak", PEAKS)
def test_one_step_crosses_a_latent_heat_without_losing_it(peak):
    model = srcid.HeatModel(fd.UnitIntervalMesh(2), srcid.TimeGrid(1, 1), capacity=PEAKS[peak], initial=-3)
    assert model.simulate(17.0).values[-1] == pytest.approx(-3 + 17 - 10, rel=1e-8)


def test_a_melting_front_follows_neumanns_solution():
    def balance(ratio):  # of the liquid's flux against the solid's and the latent heat
        fluxes = 1 / special.erf(ratio) - 0.5 / special.erfc(ratio)
        return fluxes * np.exp(-(ratio**2)) / np.pi**0.5 - 10 * ratio

    ratio, mesh = optimize.brentq(balance, 0.01, 1), srcid.grid_mesh(srcid.Axis([0, 0.6, 6], [100, 40], [1, 1.1])).mesh
    values = {"capacity": PEAKS["box"], "initial": -0.5}
    values["boundaries"] = {"all": srcid.Boundary(value=fd.conditional(fd.SpatialCoordinate(mesh)[0] < 1, 1.0, -0.5))}
    x = np.linspace(0, 0.6, 601)
    profile = srcid.HeatModel(mesh, srcid.TimeGrid(1, 250), **values).simulate().sample(x)[-1]
    assert x[np.argmin(np.abs(profile))] == pytest.approx(2 * ratio, rel=0.02)
    assert profile[:300] == pytest.approx(1 - special.erf(x[:300] / 2) / special.erf(ratio), abs=0.015)


def test_energy_balances():
    mesh, grid = fd.UnitSquareMesh(4, 4), srcid.TimeGrid(1, 6)
    model = srcid.HeatModel(
        mesh, grid, capacity=2 + u + u**2, conductivity=1 + u**2, initial=0.2, substeps=2, damped_start=True
    )
    source = srcid.SourceFunction(model, srcid.Source(boundary=1, varies="time", factor=3 - u), 2 + t)
    first, last = (model.simulate(source).at(level) for level in (0, 6))
    stored = fd.assemble(sum(sign * (2 * w + w**2 / 2 + w**3 / 3) for sign, w in ((1, last), (-1, first))) * fd.dx)
    assert grid.step * source.power().sum() == pytest.approx(stored, rel=1e-9)


def test_a_table_is_linear_between_its_rows_and_constant_beyond():
    mesh, rows = fd.UnitIntervalMesh(200), [(1, 1), (2, 3), (3, 2)]
    ends = {1: srcid.Boundary(value=0), 2: srcid.Boundary(value=4)}
    model = srcid.HeatModel(
        mesh, srcid.TimeGrid(1, 1), conductivity=srcid.table(rows), initial="steady", boundaries=ends
    )
    # Kirchhoff's integral of the conductivity is linear in x. It is 1, 3, 5.5 and 7.5 at u = 1, 2, 3 and 4.
    assert model.simulate().sample(np.array([1, 3, 5.5]) / 7.5)[0] == pytest.approx([1, 2, 3], abs=1e-3)
    assert "from 0 to 4 where the table for the conductivity has the range 1 to 3" in model.solver.all_notes()[0]


def test_a_property_that_turns_negative_is_placed():
    heated = {1: srcid.Boundary(flux=1)}
    model = srcid.HeatModel(
        fd.UnitIntervalMesh(10), srcid.TimeGrid(4, 40), conductivity=50 * (2 - u), boundaries=heated
    )
    with pytest.raises(
        srcid.InputError, match=r"conductivity: .* near \(0.\d+\) at the temperature 2.* from t = 1\.\d"
    ):
        model.simulate()


def test_a_runaway_is_placed():
    model = srcid.HeatModel(fd.UnitIntervalMesh(4), srcid.TimeGrid(2, 20))
    with pytest.raises(srcid.SolverError, match=r"from t = 0.9, near \(.*temperature was 2\."):
        model.simulate(fd.exp(u))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"boundaries": {1: srcid.Boundary(emissivity=0.5, ambient=20)}}, "needs the unit"),
        ({"boundaries": {1: srcid.Boundary(emissivity=5, ambient=20)}, "units": "C"}, "between 0 and 1"),
        ({"initial": u}, "initial: this cannot depend on the temperature"),
        ({"velocity": [1, 2]}, "does not fit a 1D mesh"),
    ],
)
def test_bad_values(values, message):
    with pytest.raises(srcid.InputError, match=message):
        srcid.HeatModel(fd.UnitIntervalMesh(2), srcid.TimeGrid(1, 1), **values)
