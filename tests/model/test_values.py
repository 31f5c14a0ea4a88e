"""However a value, a tag or a mesh is written, it means one thing or is refused."""

import firedrake as fd
import numpy as np
import pytest
from support import COOLED

import firedrake_srcid as srcid
from firedrake_srcid import t

GRID = srcid.TimeGrid(1.0, 4)


def heat(state):
    return fd.assemble(state.at(state.model.time.steps) * fd.dx)


def cellwise(mesh, inside):
    return fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(inside, 1.0, 0.0))


@pytest.mark.parametrize(
    "key, value",
    [
        ("conductivity", lambda x: x - 0.1),
        ("conductivity", lambda x: fd.Constant([[1, 0], [0, -0.01]])),
        ("conductivity", lambda x: fd.Constant([[1, 0.5], [-0.5, 1]])),
        ("conductivity", lambda x: [[1, x], [0, 1]]),
        ("conductivity", lambda x: [[1, 2 * x], [2 * x, 1]]),
        ("conductivity", lambda x: fd.sqrt(x - 0.5)),
        ("capacity", lambda x: 1 - 2 * t),
        ("capacity", lambda x: 1 - 2 * t * x),
        ("reaction", lambda x: fd.Constant(-1.0)),
    ],
)
def test_a_coefficient_that_makes_no_sense_is_refused(key, value):
    mesh = fd.UnitSquareMesh(4, 4)
    with pytest.raises(srcid.InputError, match=f"{key}: it must"):
        srcid.HeatModel(mesh, GRID, **{key: value(fd.SpatialCoordinate(mesh)[0])})


def test_a_coefficient_need_be_positive_only_where_it_applies():
    base = fd.UnitSquareMesh(4, 4)
    mesh = fd.RelabeledMesh(base, [cellwise(base, fd.SpatialCoordinate(base)[0] > 0.5)], [11])
    regions = {11: srcid.Material(conductivity=fd.SpatialCoordinate(mesh)[0] - 0.4)}
    assert heat(srcid.HeatModel(mesh, GRID, regions=regions).simulate(1.0)) == pytest.approx(1.0)


def test_a_cellwise_value_keeps_its_integral():
    mesh = fd.UnitSquareMesh(8, 8)
    hot = cellwise(mesh, fd.SpatialCoordinate(mesh)[0] < 0.5)
    model = srcid.HeatModel(mesh, GRID, initial=hot)
    assert heat(model.simulate()) == pytest.approx(0.5)
    assert srcid.SourceFunction(model, value=hot * t).power() == pytest.approx(0.5 * GRID.midpoints)


def test_a_source_on_overlapping_regions_acts_once():
    base = fd.UnitSquareMesh(4, 4)
    x = fd.SpatialCoordinate(base)[0]
    mesh = fd.RelabeledMesh(base, [cellwise(base, x < 0.5), cellwise(base, abs(x - 0.5) < 0.25)], [11, 12])
    model = srcid.HeatModel(mesh, GRID)
    assert heat(model.simulate(srcid.SourceFunction(model, srcid.Source(region=(11, 12)), 1.0))) == pytest.approx(0.75)
    known = [srcid.KnownSource(1.0, region=(11, 12))]
    assert heat(srcid.HeatModel(mesh, GRID, known_sources=known).simulate()) == pytest.approx(0.75)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_flux_on_overlapping_boundaries_acts_once(dimension):
    base = fd.UnitIntervalMesh(4) if dimension == 1 else fd.UnitSquareMesh(4, 4)
    facets = fd.FunctionSpace(base, "CG", 1) if dimension == 1 else fd.FunctionSpace(base, "HDiv Trace", 0)
    left = fd.Function(facets).interpolate(fd.conditional(fd.SpatialCoordinate(base)[0] < 1e-9, 1.0, 0.0))
    heated = {(1, 2, 11): srcid.Boundary(flux=1.0)}
    model = srcid.HeatModel(fd.RelabeledMesh(base, [left], [11]), GRID, boundaries=heated)
    assert heat(model.simulate()) == pytest.approx(2.0)


def test_a_component_of_a_vector_serves_as_a_value():
    mesh = fd.UnitSquareMesh(2, 2)
    w = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1)).interpolate(fd.as_vector([2.0, 3.0]))
    model = srcid.HeatModel(mesh, GRID, initial=w.sub(0), capacity=w.sub(1))
    assert model.simulate(w.sub(1)).values[-1] == pytest.approx(3.0)
    steady = srcid.SourceFunction(model, srcid.Source(varies="space"))
    assert steady.from_functions([w.sub(1)]).values == pytest.approx(3.0)


def test_a_factor_means_the_same_on_every_model():
    mesh, factor = fd.UnitIntervalMesh(4), fd.Constant(1.0)
    model, twin = (srcid.HeatModel(mesh, GRID) for _ in range(2))
    f = srcid.SourceFunction(model, srcid.Source(factor=factor), 1.0)
    factor.assign(2.0)
    assert [heat(one.simulate(f)) for one in (model, twin)] == pytest.approx([1.0, 1.0])


def test_a_mesh_that_is_moved_later_is_refused():
    mesh = fd.UnitSquareMesh(4, 4)
    model = srcid.HeatModel(mesh, GRID, boundaries=COOLED)
    mesh.coordinates.dat.data[:] *= 2
    with pytest.raises(srcid.InputError, match="moved"):
        model.simulate(1.0)


STEEL = {"capacity": 3.6e6, "conductivity": 50, "initial": 293.0}


@pytest.mark.parametrize(
    "mesh, end, boundary",
    [
        (lambda: fd.UnitSquareMesh(8, 8), 600, srcid.Boundary(transfer=10, ambient=293.0)),
        (lambda: fd.CubeMesh(3, 3, 3, 1e-3), 0.05, srcid.Boundary(value=293.0)),
        (lambda: fd.SquareMesh(4, 4, 0.01), 60, srcid.Boundary(transfer=1e5, ambient=293.0)),
    ],
    ids=["large", "tiny and fixed", "dying out"],
)
@pytest.mark.parametrize("varies", ["time", "space-time"])
def test_the_iterative_solver_gives_the_direct_answer_whatever_it_did_before(mesh, end, boundary, varies):
    mesh, found = mesh(), []
    middle = mesh.coordinates.dat.data_ro.mean(axis=0)
    for method in ("direct", "iterative"):
        options = {"boundaries": {"all": boundary}, "linear": srcid.LinearOptions(method)}
        model = srcid.HeatModel(mesh, srcid.TimeGrid(end, 30), **STEEL, **options)
        sensors = srcid.study.sensor_data(model.simulate(3.6e7 / end), [middle], model.time.levels, noise=0.01)
        problem = srcid.InverseProblem(model, sensors, srcid.Source(varies=varies))
        solution = problem.solve(found[0].weight if found else "auto")
        found.append(solution)
    assert solution.converged
    assert np.abs(solution.source.values - found[0].source.values).max() < 1e-4 * np.abs(found[0].source.values).max()
