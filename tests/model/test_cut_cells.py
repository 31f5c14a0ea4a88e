"""Jumps that a parameter or the temperature moves through the mesh, against exact volumes and exact solutions."""

import firedrake as fd
import numpy as np
import pytest
import ufl

import firedrake_srcid as srcid
from firedrake_srcid import study, t, u
from firedrake_srcid.api.provenance import StatedSource
from firedrake_srcid.api.writing import stated_power
from firedrake_srcid.model.coefficients.parameters import Direction

MESHES = {1: fd.UnitIntervalMesh(10), 2: fd.UnitSquareMesh(10, 10), 3: fd.UnitCubeMesh(5, 5, 5)}
GRID = srcid.TimeGrid(1.0, 10)


def on(condition):
    return fd.conditional(condition, 1.0, 0.0)


def size_and_slope(dimension, shape, value, boundary=None):
    moving, mesh = srcid.Parameter("R", value, std=0.01), MESHES[dimension]
    stated = StatedSource(srcid.Source(boundary=boundary), True, shape(fd.SpatialCoordinate(mesh), moving))
    model = srcid.HeatModel(mesh, GRID)
    return [stated_power(model.solver, stated, direction)[0] for direction in (None, Direction(moving))]


@pytest.mark.parametrize("value", [0.4, 0.5, 0.437], ids=["on facets", "mid-cell in 3D", "anywhere"])
@pytest.mark.parametrize(("dimension", "boundary"), [(1, None), (2, None), (3, None), (2, 3), (2, 4), (3, 5), (3, 4)])
def test_a_flat_edge_has_the_exact_volume_and_its_derivative(dimension, boundary, value):
    assert size_and_slope(dimension, lambda x, r: on(x[0] < r), value, boundary) == pytest.approx([value, 1])


SHAPES = {
    "slanted": (3, lambda x, r: on(x[0] + x[1] + x[2] <= r), 0.73, [0.73**3 / 6, 0.73**2 / 2], 1e-8),
    "a strip": (1, lambda x, r: on(abs(x[0] - 0.47) < r), 0.2, [0.4, 2], 1e-8),
    "a square": (2, lambda x, r: on(ufl.And(x[0] < r, x[1] < r)), 0.55, [0.55**2, 1.1], 0.01),
    "a nested test": (2, lambda x, r: on(ufl.ne(on(x[0] < r) * on(x[1] < 0.5), 0)), 0.44, [0.22, 0.5], 1e-8),
    "a sign": (1, lambda x, r: ufl.sign(r - x[0]), 0.35, [-0.3, 2], 1e-8),
    "a disc": (
        2,
        lambda x, r: on((x[0] - 0.52) ** 2 + (x[1] - 0.49) ** 2 < r**2),
        0.3,
        [0.09 * np.pi, 0.6 * np.pi],
        0.03,
    ),
    "a profile that ends there": (1, lambda x, r: fd.conditional(x[0] < r, 1 + (r - x[0]) ** 1.5, 0), 0.73, None, 0.01),
}


@pytest.mark.parametrize("name", SHAPES)
def test_shapes_have_their_volumes_and_derivatives(name):
    dimension, shape, value, expected, tolerance = SHAPES[name]
    expected = expected or [value + 0.4 * value**2.5, 1 + value**1.5]
    assert size_and_slope(dimension, shape, value) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("written", ["as a choice", "as a sum"])
def test_layers_of_a_doubtful_thickness_conduct_in_series(dimension, written):
    x, thickness = fd.SpatialCoordinate(MESHES[dimension])[0], srcid.Parameter("L", 0.437, std=0.01)
    layered = fd.conditional(x < thickness, 50.0, 1.0)
    if written == "as a sum":
        layered = 50 * on(x < fd.Constant(1) * thickness) + on(x > fd.Constant(1) * thickness)
    faces = {1: srcid.Boundary(flux=1.0), 2: srcid.Boundary(value=0.0)}
    model = srcid.HeatModel(MESHES[dimension], GRID, conductivity=layered, initial="steady", boundaries=faces)
    # A cell that is cut in 2D has neighbours with other fractions, which leaves a part of its own resistance in doubt.
    assert model.simulate().values[0].max() == pytest.approx(0.437 / 50 + 0.563, abs=1e-9 if dimension == 1 else 0.02)


def rod(cells, edge, role):
    mesh = fd.UnitIntervalMesh(cells)
    inside = on(fd.SpatialCoordinate(mesh)[0] < edge)
    values = {
        "heater": {"known_sources": [srcid.KnownSource(10 * inside)]},
        "moving heater": {"known_sources": [srcid.KnownSource(10 * on(fd.SpatialCoordinate(mesh)[0] < 2 * edge * t))]},
        "conductivity": {"conductivity": 1 + 9 * inside},
        "capacity": {"capacity": 1 + 3 * inside},
        "initial": {"initial": 5 * inside},
    }[role]
    faces = {1: srcid.Boundary(flux=3.0), 2: srcid.Boundary(transfer=2.0)}
    return srcid.HeatModel(mesh, srcid.TimeGrid(1.0, 40), boundaries=faces, substeps=4, **values)


@pytest.mark.slow
@pytest.mark.parametrize("role", ["heater", "moving heater", "conductivity", "capacity", "initial"])
def test_an_edge_is_fitted_to_a_fraction_of_a_cell(role):
    sensors = study.sensor_data(rod(400, fd.Constant(0.435), role).simulate(), [0, 1], GRID.levels[1:], noise=1e-3)
    problem = srcid.InverseProblem(
        rod(20, srcid.Parameter("R", 0.3, fit=True), role), sensors, [], discretisation=False
    )
    solution = problem.solve()
    assert solution.converged and solution.parameters["R"].value == pytest.approx(0.435, abs=0.005)
    assert srcid.check_gradient(problem).passed


@pytest.mark.parametrize(("width", "warnings"), [(0.01, 1), (0.2, 0)])
@pytest.mark.parametrize(
    ("source", "conductivity"), [("abs(x - 0.43) < w", "1"), ("1", "0.01 if abs(x - 0.43) < w else 1")]
)
def test_a_shape_that_is_narrower_than_a_cell_draws_a_warning(tmp_path, width, warnings, source, conductivity):
    (tmp_path / "problem.toml").write_text(f"""
        parameters.w = {{ value = {width}, std = 0.001 }}
        mesh = {{ interval = [0, 1], cells = 10 }}
        time = {{ end = 1, steps = 2 }}
        model.conductivity = "{conductivity}"
        source = [{{ known = true, exact = "{source}" }}]
    """)
    summary = srcid.read_problem(tmp_path / "problem.toml", simulating=True).simulate(tmp_path / "out").summary
    assert sum("too coarse for the shape that the parameter 'w'" in text for text in summary["warnings"]) == warnings


def test_jumps_that_cannot_be_followed_are_refused():
    (x,), doubtful = fd.SpatialCoordinate(MESHES[1]), srcid.Parameter("p", 0.3, std=0.01)
    for load in (on(srcid.remainder(x, 0.5) < doubtful), srcid.remainder(x, doubtful)):
        with pytest.raises(srcid.InputError, match="'p' cannot be fitted or doubted.*remainder"):
            srcid.HeatModel(MESHES[1], GRID, known_sources=[srcid.KnownSource(load)])
    with pytest.raises(srcid.InputError, match="'p' cannot be fitted or doubted.*capacity"):
        srcid.HeatModel(MESHES[1], GRID, capacity=1 + on(u > doubtful + x)).simulate()


@pytest.mark.parametrize("threshold", [0.0, 52.0])
def test_a_conductivity_that_jumps_gives_kirchhoffs_solution(threshold):
    faces = {1: srcid.Boundary(value=threshold + 30), 2: srcid.Boundary(value=threshold - 20)}
    model = srcid.HeatModel(
        MESHES[1], GRID, conductivity=fd.conditional(u < threshold, 16, 8), initial="steady", boundaries=faces
    )
    places = np.linspace(0, 1, 11)
    potential = 8 * 30 - (8 * 30 + 16 * 20) * places  # ∫ k du from the threshold, which is linear in x
    expected = threshold + potential / np.where(potential > 0, 8, 16)
    assert model.simulate().sample(places)[-1] == pytest.approx(expected, abs=1e-5)


def test_a_conductivity_that_jumps_at_melting_is_marched_with_any_steps(tmp_path):
    ends = []
    for steps in (40, 400):
        (tmp_path / "problem.toml").write_text(f"""
            mesh = {{ interval = [0, 0.02], cells = 10 }}
            time = {{ end = 100, steps = {steps} }}
            model = {{ capacity = "2e6 + 1e8*(abs(u - 52) < 0.5)", conductivity = "16 if u < 52 else 8", initial = 20 }}
            boundary.right = {{ transfer = 500, ambient = 20 }}
            source = [{{ boundary = "left", known = true, exact = "1e5*sin(pi*t/100)**2" }}]
        """)
        ends.append(srcid.read_problem(tmp_path / "problem.toml", simulating=True).model.simulate().values[-1].max())
    assert abs(ends[1] - ends[0]) < 0.5


def test_a_thermostat_holds_a_lumped_body_at_its_threshold():
    heater = srcid.KnownSource(100 * on(u < 50))
    model = srcid.HeatModel(MESHES[1], srcid.TimeGrid(3.0, 60), reaction=1.0, known_sources=[heater], substeps=1)
    temperatures = model.simulate().sample([0.5])[:, 0]
    assert (temperatures[-1] + temperatures[-2]) / 2 == pytest.approx(50, abs=1e-4)


def test_the_temperature_of_a_jump_is_fitted():
    def slab(cells, threshold):
        faces = {1: srcid.Boundary(flux=100.0), 2: srcid.Boundary(value=0.0)}
        conductivity = fd.conditional(u < threshold, 2.0, 1.0)
        values = {"conductivity": conductivity, "boundaries": faces, "substeps": cells // 2}
        return srcid.HeatModel(fd.UnitIntervalMesh(cells), GRID, **values)

    sensors = study.sensor_data(slab(120, fd.Constant(22.0)).simulate(), [0.0], GRID.levels, noise=0.01)
    problem = srcid.InverseProblem(slab(40, srcid.Parameter("T", 30.0, fit=True)), sensors, [], discretisation=False)
    assert problem.solve().parameters["T"].value == pytest.approx(22, abs=0.1)
