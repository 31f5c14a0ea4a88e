"""Substeps and the damped start: where they are chosen, and that they are right."""

import firedrake as fd
import numpy as np
import pyadjoint
import pytest
from measured import problems, rigs
from support import KINDS, needs_public_data, random_function, rod, rod_readings

import firedrake_srcid as srcid
from firedrake_srcid import study, t
from firedrake_srcid.common.taping import private_tape

METALS = {"copper": (3.44e6, 390.0), "aluminium": (2.43e6, 200.0), "steel": (3.9e6, 15.0)}


def plate_readings(metal, thickness, depth, flux):
    """From the exact modes of an insulated plate, under a flux that is constant on each second."""
    capacity, conductivity = METALS[metal]
    waves = np.pi * np.arange(1, 20_000) / thickness
    rates, seconds = conductivity / capacity * waves**2, np.arange(len(flux) + 1.0)
    modes = -np.expm1(-np.outer(seconds, rates)) @ (2 * np.cos(waves * depth) / rates)
    return np.convolve((seconds + modes) / (capacity * thickness), np.diff(flux, prepend=0))[: len(seconds)]


def recovered(metal, thickness, depth, **stepping):
    flux = 5e4 * ((np.arange(60) >= 10) & (np.arange(60) < 35)) + 2e4 * (np.arange(60) >= 45)
    material = dict(zip(("capacity", "conductivity"), METALS[metal]))
    model = srcid.HeatModel(fd.IntervalMesh(20, thickness), srcid.TimeGrid(60, 60), **material, **stepping)
    sensor = srcid.Sensor("T", depth, model.time.levels, plate_readings(metal, thickness, depth, flux), noise=1e-4)
    found = srcid.InverseProblem(model, sensor, srcid.Source(boundary=1, varies="time")).solve().source.values
    return np.abs(found - flux).max() / flux.max()


@pytest.mark.parametrize(
    ("metal", "thickness", "depth"),
    [
        ("copper", 3e-3, 3e-3),
        ("aluminium", 2e-3, 0),
        ("aluminium", 5e-3, 5e-3),
        ("steel", 1e-3, 1e-3),
        ("steel", 2e-3, 2e-3),
    ],
)
def test_a_switched_flux_on_a_thin_plate_is_recovered(metal, thickness, depth):
    assert recovered(metal, thickness, depth) < 0.01 < recovered(metal, thickness, depth, substeps=1)


@needs_public_data
def test_smooth_measured_readings_give_a_flux_that_does_not_alternate(tmp_path):
    flux = rigs.solved(problems.LINEAR_COPPER, tmp_path / "disc").source().values
    assert np.sqrt(np.mean((np.diff(flux, 2) / 4) ** 2)) < 0.003 * flux.mean()


def test_nafems_t4_does_not_overshoot():
    cooled = srcid.Boundary(transfer=750)
    values = {"capacity": 500, "conductivity": 52, "boundaries": {3: srcid.Boundary(value=100), (2, 4): cooled}}
    mesh, grid = fd.RectangleMesh(60, 100, 0.6, 1), srcid.TimeGrid(10, 400)
    state, plain = (srcid.HeatModel(mesh, grid, **values, **more).simulate() for more in ({}, {"substeps": 1}))
    assert state.values.max() < 101 < 140 < plain.values.max()
    assert state.sample([(0.6, 0.2)])[-1, 0] == pytest.approx(18.25, abs=0.02)


def test_a_later_quench_does_not_overshoot():
    bath = {1: srcid.Boundary(transfer=300, ambient=fd.conditional(t > 0.5, 1.0, 0.0))}
    assert rod(40, 20, boundaries=bath).simulate().values.max() < 1.01
    assert rod(40, 20, boundaries=bath, substeps=1).simulate().values.max() > 1.5


def test_problems_that_do_not_ring_are_left_alone():
    found = []
    for model in (rod(), rod(substeps=1)):
        solution = srcid.InverseProblem(model, rod_readings(model), srcid.Source(varies="time")).solve()
        found.append([*solution.source.values, *model.simulate().values[-1]])
    assert found[0] == found[1]


def test_substeps_are_crank_nicolsons_own_steps():
    faces = {1: srcid.Boundary(value=t**2), 2: srcid.Boundary(transfer=1 + t, flux=fd.sin(5 * t))}
    coarse = rod(6, 5, boundaries=faces, substeps=3, damped_start=False).simulate(t)
    assert coarse.values == pytest.approx(rod(6, 15, boundaries=faces, substeps=1).simulate(t).values[::3], abs=1e-13)


@pytest.mark.parametrize("stepping", [{"substeps": 2, "damped_start": False}, {"substeps": 1, "damped_start": True}])
def test_the_order_is_still_two(stepping):
    errors = []
    for count in (16, 32, 64):
        mesh = fd.UnitIntervalMesh(count)
        (x,) = fd.SpatialCoordinate(mesh)
        wave = fd.cos(2 * x) * fd.exp(t)
        values = {"initial": wave, "boundaries": {2: srcid.Boundary(value=wave)}, **stepping}
        model = srcid.HeatModel(mesh, srcid.TimeGrid(1, count), **values)
        state = model.simulate(srcid.SourceFunction(model, value=5 * wave))
        errors.append(fd.errornorm(fd.cos(2 * x) * np.e, state.at(count)))
    assert study.orders([4, 2, 1], errors) == pytest.approx(2, abs=0.1)


def stepped_problem(route="taped", varies="space-time", conductivity=1.0, **options):
    faces = {1: srcid.Boundary(value=1 + t), 2: srcid.Boundary(transfer=1, flux=t)}
    model = rod(5, 3, boundaries=faces, conductivity=conductivity, substeps=2, damped_start=True)
    sensors = [srcid.Sensor(str(x), x, np.linspace(0, 1, 5), np.arange(5.0)) for x in (0.3, 1.0)]
    return srcid.InverseProblem(model, sensors, srcid.Source(varies=varies, factor=1 + t), gradient=route, **options)


@pytest.mark.parametrize("conductivity", [1.0, 1 + t], ids=["constant", "changing"])
def test_the_three_routes_agree(conductivity):
    found = []
    for route in ("taped", "stepwise", "hand"):
        problem = stepped_problem(route, conductivity=conductivity)
        functional = problem.reduced_functional(0.1)
        found.append([functional(random_function(problem, 0)), *functional.derivative().rows.ravel()])
    assert found[0] == pytest.approx(found[1], rel=1e-10) and found[0] == pytest.approx(found[2], rel=1e-10)


@pytest.mark.parametrize("varies", KINDS)
def test_convolution_gives_what_time_stepping_does(varies):
    assert srcid.check_gradient(stepped_problem(varies=varies)).passed
    fast, slow = (stepped_problem(varies=varies, convolution=allowed).solve(1e-3) for allowed in (True, False))
    assert fast.source.values == pytest.approx(slow.source.values, rel=1e-6) and fast.marches < slow.marches


def test_a_parameters_derivative_goes_through_the_stages():
    k = srcid.Parameter("k", 0.7)
    problem = stepped_problem(conductivity=k)
    f = random_function(problem, 0)
    with private_tape():
        functional = pyadjoint.ReducedFunctional(problem.misfit(f), pyadjoint.Control(k))
    assert pyadjoint.taylor_test(functional, k, k.like(0.1)) > 1.98


def test_the_heat_is_conserved():
    model = rod(4, 3, boundaries={1: srcid.Boundary(flux=2)}, substeps=2, damped_start=True)
    source = srcid.SourceFunction(model, srcid.Source(varies="time", factor=1 + t), 3.0)
    assert source.power() == pytest.approx(3 * (1 + model.time.midpoints))
    assert fd.assemble(model.simulate(source).at(3) * fd.dx) == pytest.approx(2 + 4.5)


@pytest.mark.parametrize("keys", [{"scheme": "paper", "substeps": 2}, {"substeps": 0}, {"substeps": 1.5}])
def test_bad_steppings(keys):
    with pytest.raises(srcid.InputError, match="substeps"):
        rod(**keys)
