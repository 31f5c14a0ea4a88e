import firedrake as fd
import numpy as np
import pytest
import ufl
from support import rod

import firedrake_srcid as srcid
from firedrake_srcid import study, t

MESHES = {1: fd.UnitIntervalMesh, 2: lambda n: fd.UnitSquareMesh(n, n), 3: lambda n: fd.UnitCubeMesh(n, n, n)}
BODIES = [(1, None), (1, "spherical"), (2, None), (2, "cylindrical"), (3, None)]


def manufactured_error(dimension, symmetry, cells, steps, curved, scheme="midpoint"):
    """u = g(t) s(x). The error is all from h if s is curved and g linear, and all from τ if s is linear."""
    mesh = MESHES[dimension](cells)
    x = fd.SpatialCoordinate(mesh)
    power = {None: 0, "cylindrical": 1, "spherical": 2}[symmetry]
    tensor = fd.as_matrix(np.eye(dimension) + (0.0 if symmetry else 0.3))
    # On the axis a linear s would have a kink, so there it does not vary with the radius.
    slope = fd.as_vector([0.0 if symmetry and axis == 0 else 1.0 for axis in range(dimension)])
    shape = fd.cos(fd.Constant(curved) * fd.dot(x, x)) + fd.dot(slope, x)
    wave = fd.Constant(1 - curved)

    def history(time):
        return 1 + time + wave * fd.sin(4 * time)

    flow, growth = tensor * fd.grad(shape), 1 + wave * t
    outflow = fd.div(flow) + (power * flow[0] / x[0] if power else 0)
    source = 2 * (1 + 4 * wave * fd.cos(4 * t)) * shape + history(t) * (0.5 * shape - growth * outflow)
    flux = history(t) * (growth * fd.dot(flow, fd.FacetNormal(mesh)) + 3 * shape) - 3 * t
    model = srcid.HeatModel(
        mesh, srcid.TimeGrid(1, steps), capacity=2, conductivity=growth * tensor, reaction=0.5, initial=shape,
        boundaries={"all": srcid.Boundary(transfer=3, ambient=t, flux=flux)}, symmetry=symmetry, scheme=scheme,
    )  # fmt: skip
    error = model.simulate(source).at(steps) - history(fd.Constant(1.0)) * shape
    return np.sqrt(fd.assemble(error**2 * x[0] ** power * fd.dx(degree=4)))


@pytest.mark.slow
@pytest.mark.parametrize("dimension, symmetry", BODIES)
def test_second_order_in_space_and_time(dimension, symmetry):
    cells, steps = np.array([6, 12]), np.array([16, 32])
    in_space = [manufactured_error(dimension, symmetry, n, 6, curved=1) for n in cells]
    in_time = [manufactured_error(dimension, symmetry, 3, m, curved=0) for m in steps]
    assert study.orders(1 / cells, in_space)[0] == pytest.approx(2, abs=0.15)
    assert study.orders(1 / steps, in_time)[0] == pytest.approx(2, abs=0.1)


def test_the_papers_scheme_is_first_order_in_time():
    errors = [manufactured_error(1, None, 3, steps, curved=0, scheme="paper") for steps in (64, 128)]
    assert study.orders([2, 1], errors)[0] == pytest.approx(1, abs=0.1)


def test_clement_keeps_linear_functions_and_smooths_others():
    mesh = fd.UnitSquareMesh(6, 6)
    x, y = fd.SpatialCoordinate(mesh)
    curvature = fd.Constant(0.0)
    initial = 1 + x - 2 * y + curvature * x**2

    def gap():
        first = srcid.HeatModel(mesh, srcid.TimeGrid(1, 1), initial=initial, scheme="paper").simulate().at(0)
        return np.abs(first.dat.data_ro - fd.Function(first.function_space()).interpolate(initial).dat.data_ro).max()

    assert gap() < 1e-12
    curvature.assign(1.0)
    assert 1e-3 < gap() < 1 / 36


def test_a_fixed_value_matches_the_series_solution():
    model = rod(80, 400, end=0.2, boundaries={1: srcid.Boundary(value=1.0)})
    places, odd = np.array([0.25, 0.5, 1.0]), (2 * np.arange(50)[:, None] + 1) * np.pi / 2
    exact = 1 - np.sum(2 / odd * np.sin(odd * places) * np.exp(-(odd**2) * 0.2), axis=0)
    assert model.simulate().sample(places)[-1] == pytest.approx(exact, abs=1e-4)


def test_a_moving_fixed_value_is_exact_for_a_quadratic():
    mesh = fd.UnitIntervalMesh(8)
    (x,) = fd.SpatialCoordinate(mesh)
    model = srcid.HeatModel(
        mesh, srcid.TimeGrid(1, 5), initial=x**2, boundaries={"all": srcid.Boundary(value=x**2 + 2 * t)}
    )
    assert model.simulate().sample([0.5])[:, 0] == pytest.approx(0.25 + 2 * model.time.levels)


@pytest.mark.parametrize("symmetry, volume", [("cylindrical", np.pi), ("spherical", 4 / 3 * np.pi)])
def test_power_is_conserved_under_symmetry(symmetry, volume):
    model = rod(7, 5, symmetry=symmetry, extent=3.0, capacity=2.0, boundaries={})
    source = srcid.SourceFunction(model, srcid.Source(varies="time"), 5.0)
    assert source.power() == pytest.approx(5 * 3 * volume)
    assert model.simulate(source).values[-1] == pytest.approx(2.5)


def test_the_axis_is_no_boundary():
    model = rod(16, 200, end=3, symmetry="cylindrical", boundaries={"all": srcid.Boundary(value=0.0)})
    assert model.simulate(4.0).sample([0.0])[-1, 0] == pytest.approx(1.0, abs=0.01)


def test_a_series_is_averaged_over_each_step():
    pulse = srcid.series([0, 0.09, 0.1, 0.11, 1], [0, 0, 100, 0, 0])
    assert isinstance(pulse, ufl.core.expr.Expr)
    assert rod(4, 2, boundaries={}).simulate(pulse).values[-1] == pytest.approx(1.0)
