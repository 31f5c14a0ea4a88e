"""Ordinary laws whose textbook derivatives are not finite in floating point."""

import firedrake as fd
import numpy as np
import pytest
import ufl
from scipy.integrate import solve_ivp

import firedrake_srcid as srcid
from firedrake_srcid import study, u

MESH = fd.IntervalMesh(10, 0.02)
# Each law as UFL has it, and as NumPy does.
TRANSFERS = {
    "free convection": (140 * abs(u - 20) ** 0.25, lambda v: 140 * abs(v - 20) ** 0.25),
    "with a Constant": (140 * abs(u - 20) ** fd.Constant(0.25), lambda v: 140 * abs(v - 20) ** 0.25),
    "a root": (90 * fd.sqrt(ufl.max_value(u - 20, 0)), lambda v: 90 * max(v - 20, 0) ** 0.5),
    "boiling": (fd.conditional(u > 23, 10 + 200 * (u - 23) ** 0.33, 10), lambda v: 10 + 200 * max(v - 23, 0) ** 0.33),
    "a pole elsewhere": (fd.conditional(u > 23, 900 / (u - 20), 300), lambda v: 900 / (v - 20) if v > 23 else 300),
    "a far step": (200 + 40 * fd.tanh(u - 1450), lambda v: 160),
    "a far logistic step": (160 + 80 / (1 + fd.exp(1450 - u)), lambda v: 160),
    "a passed logistic step": (160 * fd.exp(u + 1450) / (1 + fd.exp(u + 1450)), lambda v: 160),
    "a ratio of large numbers": (160 * fd.cosh(u + 400) / fd.cosh(u + 401), lambda v: 160 / np.e),
    "a far peak": (160 + 80 / fd.cosh(u - 1450) ** 2, lambda v: 160),
}


@pytest.mark.parametrize("name", TRANSFERS)
def test_a_body_warms_from_rest_as_its_lumped_equation_does(name):
    in_ufl, in_numpy = TRANSFERS[name]
    values = {"capacity": 4e6, "conductivity": 1e6, "initial": 20.0, "substeps": 1}
    air = {2: srcid.Boundary(transfer=in_ufl, ambient=20.0)}
    end = srcid.HeatModel(MESH, srcid.TimeGrid(100.0, 100), boundaries=air, **values).simulate(4e5).values[-1].mean()
    lumped = solve_ivp(lambda _, v: (8e3 - in_numpy(v[0]) * (v - 20)) / 8e4, (0, 100), [20.0], rtol=1e-9, atol=1e-9)
    assert end == pytest.approx(lumped.y[0, -1], abs=2e-3)


def test_a_far_step_in_the_capacity_or_conductivity_changes_nothing():
    steel = {"capacity": 5e6 + 1e6 * fd.tanh(u - 1450), "conductivity": 20 + 4 * fd.tanh(u - 1450), "initial": 20.0}
    assert srcid.HeatModel(MESH, srcid.TimeGrid(100.0, 10), **steel).simulate(4e5).values[-1] == pytest.approx(30)


@pytest.mark.parametrize("at_stamps", [False, True])
def test_the_exponent_of_a_series_that_is_zero_is_fitted(at_stamps):
    grid = srcid.TimeGrid(1000.0, 50)
    speed = srcid.series(grid.levels, np.where(grid.levels < 300, 0.0, 2 + grid.levels / 300))

    def wall(exponent):
        forced = srcid.at_stamps(speed**exponent) if at_stamps else speed**exponent
        faces = {1: srcid.Boundary(flux=2e4), 2: srcid.Boundary(transfer=50 + 100 * forced)}
        return srcid.HeatModel(MESH, grid, capacity=4e6, conductivity=16.0, boundaries=faces)

    sensors = study.sensor_data(wall(srcid.Parameter("n", 0.8)).simulate(), [0.003, 0.012], grid.levels, noise=0.02)
    problem = srcid.InverseProblem(wall(srcid.Parameter("n", 0.6, fit=True)), sensors, [], discretisation=False)
    assert problem.solve().parameters["n"].value == pytest.approx(0.8, abs=0.001)


def test_a_law_that_is_undefined_is_not_blamed_on_the_steps():
    load = srcid.KnownSource(fd.sqrt(u - 25))
    with pytest.raises(srcid.InputError, match="not finite on the step from t = 0.*temperature 20.*root") as refusal:
        srcid.HeatModel(MESH, srcid.TimeGrid(100.0, 10), initial=20.0, known_sources=[load], substeps=1).simulate()
    assert "shorter" not in str(refusal.value)


@pytest.mark.parametrize(
    ("mesh", "peak"),
    [
        ("interval = [0, 0.1], cells = 40", "max(0, 1 - abs(u - 52))"),
        ("rectangle = [[0, 0], [0.1, 0.01]], cells = [40, 2]", "5*(abs(u - 52) < 0.1)"),
    ],
)
def test_a_flow_carries_off_a_narrow_latent_heat(mesh, peak, tmp_path):
    (tmp_path / "problem.toml").write_text(f"""
        mesh = {{ {mesh} }}
        time = {{ end = 400, steps = 80 }}
        boundary.left = {{ transfer = 1e5, ambient = 20 }}
        source = [{{ known = true, exact = 5e6 }}]
        [model]
        capacity = "2e6 + 1e8*{peak}"
        conductivity = 50
        velocity = {[1e-3, 0][: 1 + ("rectangle" in mesh)]}
        initial = 20
    """)
    result = srcid.read_problem(tmp_path / "problem.toml", simulating=True).simulate(tmp_path / "out")
    inlet, outlet = (result.state[-2:, np.isclose(result.points[:, 0], x)].mean() for x in (0, 0.1))  # it is steady
    assert 1e-3 * (2e6 * (outlet - inlet) + 1e8) + 1e5 * (inlet - 20) == pytest.approx(5e5, rel=1e-3)
