"""Layers, an ambient for the reaction, a capacity on a boundary, steady starts and remainders."""

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import random_function, rod

import firedrake_srcid as srcid
from firedrake_srcid import t

GRID = srcid.TimeGrid(1, 40)


def test_a_fin_begins_and_stays_in_its_steady_state():
    model = rod(100, 3, reaction=4, ambient=22, initial="steady", boundaries={1: srcid.Boundary(value=60)})
    x = np.array([0.2, 1.0])
    exact = 22 + 38 * np.cosh(2 * (1 - x)) / np.cosh(2)
    assert model.simulate().sample(x) == pytest.approx(np.tile(exact, (4, 1)), rel=2e-5)


def test_the_steady_start_takes_values_at_the_start_and_sought_sources_at_their_priors():
    cooled = {2: srcid.Boundary(transfer=2, ambient=5 + 100 * t)}
    model = rod(8, 4, initial="steady", boundaries=cooled, known_sources=[srcid.KnownSource(50 * fd.sign(t))])
    sensor = srcid.Sensor("T", 0.0, model.time.levels, np.zeros(5))
    solution = srcid.InverseProblem(model, sensor, srcid.Source(boundary=1, varies="time", prior=3)).solve(1.0)
    assert model.simulate().values[0] == pytest.approx(5)
    assert solution.state.sample([0.0, 1.0])[0] == pytest.approx([5 + 3 / 2 + 3, 5 + 3 / 2])


@pytest.mark.parametrize("linear", ["direct", "iterative"])
def test_an_insulated_body_has_no_steady_start(linear):
    model = rod(8, 2, initial="steady", boundaries={}, linear=srcid.LinearOptions(linear))
    with pytest.raises(srcid.InputError, match="no steady state"):
        model.simulate()


def test_a_capacity_on_a_boundary_slows_a_lump():
    can = {1: srcid.Boundary(capacity=3), 2: srcid.Boundary(transfer=2)}
    cooling = rod(2, 200, conductivity=1e7, initial=1, boundaries=can).simulate().values[:, 0]
    assert cooling == pytest.approx(np.exp(-2 * np.linspace(0, 1, 201) / (1 + 3)), rel=1e-5)


def test_the_three_routes_agree_on_the_whole_rig():
    faces = {1: srcid.Boundary(capacity=0.5 + t, transfer=1), 2: srcid.Boundary(value=1 + t)}
    model, found = rod(5, 4, reaction=2, ambient=3, initial="steady", boundaries=faces), []
    stamps = np.linspace(0, 1, 7)
    sensors = [srcid.Sensor("a", 0.2, stamps, stamps, lag=0.3), srcid.Sensor("b", None, stamps, stamps, region="all")]
    for route in ("taped", "stepwise", "hand"):
        problem = srcid.InverseProblem(model, sensors, srcid.Source(prior=1 + t), gradient=route)
        functional = problem.reduced_functional(0.1)
        found.append([functional(random_function(problem, 0)), *functional.derivative().rows.ravel()])
    assert found[0] == pytest.approx(found[1], rel=1e-10) and found[0] == pytest.approx(found[2], rel=1e-10)
    assert srcid.check_gradient(srcid.InverseProblem(model, sensors, srcid.Source(varies="time"))).passed


def test_remainders_are_pythons():
    model = srcid.HeatModel(fd.IntervalMesh(8, -2, 2), srcid.TimeGrid(20, 10))
    pulses = srcid.SourceFunction(model, srcid.Source(varies="time"), srcid.remainder(t - 4, 3))
    halves = model.time.midpoints[:, None] + [-0.5, 0.5]  # it is linear on each half of a step
    assert pulses.values == pytest.approx(((halves - 4) % 3).mean(axis=1))
    (x,) = fd.SpatialCoordinate(model.mesh)
    for divisor in (1.5, -1.0):
        teeth = srcid.SourceFunction(model, srcid.Source(varies="space"), srcid.remainder(x, divisor))
        assert teeth.values == pytest.approx(teeth.points[:, 0] % divisor, abs=1e-10)


def test_a_formula_is_worked_out_at_the_stamps():
    current = srcid.series([0, 0.25, 0.5, 0.75, 1], [1, -1, 1, -1, 1])
    model = rod(2, 1)
    means = [srcid.SourceFunction(model, value=v).values.max() for v in (current**2, srcid.at_stamps(current**2))]
    assert means == pytest.approx([1 / 3, 1])


def test_a_wall_of_two_layers_has_its_resistance():
    across = srcid.Axis([0, 0.1, 0.4], [3, 5], growth=[1, 1.5], layers=["brick", "wool"])
    part = srcid.grid_mesh(across, srcid.Axis([0, 1], 2, 0.5))
    sides = {part.boundaries["left"]: srcid.Boundary(flux=10), part.boundaries["right"]: srcid.Boundary(value=0)}
    wool = {part.regions["wool"]: srcid.Material(conductivity=0.05)}
    model = srcid.HeatModel(part.mesh, GRID, conductivity=0.8, regions=wool, boundaries=sides, initial="steady")
    assert model.simulate().values.max() == pytest.approx(10 * (0.1 / 0.8 + 0.3 / 0.05))


@given(st.lists(st.tuples(st.floats(1e-3, 1), st.integers(1, 12), st.floats(0.6, 1.6)), min_size=1, max_size=4))
def test_layers_keep_their_edges_and_their_growth(layers):
    lengths, cells, growth = zip(*layers)
    edges = np.cumsum([0, *lengths]).tolist()
    found = srcid.Axis(edges, cells, growth).coordinates()
    ends = np.cumsum([0, *cells])
    assert found[ends].tolist() == edges
    for start, end, factor in zip(ends, ends[1:], growth):
        sizes = np.diff(found[start : end + 1])
        assert sizes[1:] == pytest.approx(factor * sizes[:-1], rel=1e-6)
