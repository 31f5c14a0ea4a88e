import firedrake as fd
import numpy as np
import pytest
from support import plate, rod

import firedrake_srcid as srcid
from firedrake_srcid import t
from firedrake_srcid.timestepping.linear_solvers import LinearOptions


@pytest.mark.parametrize(
    "values, cause",
    [
        ({"capacity": -1}, "capacity: it must be positive"),
        ({"capacity": 0.5 - t}, "capacity: it must be positive"),
        ({"conductivity": [[1, 2], [2, 1]]}, "positive definite"),
        ({"conductivity": [[1, 0.2], [0, 1]]}, "symmetric"),
        ({"conductivity": np.eye(3)}, "does not fit a 2D mesh"),
        ({"reaction": np.nan}, "not finite"),
        ({"initial": "warm"}, "neither a number"),
        ({"scheme": "papr"}, "Did you mean 'paper'"),
        ({"symmetry": "spherical"}, "needs a 1D mesh"),
        ({"reaction": srcid.series([0, 0.1, 0.2], [1, 1, 1])}, "does not cover"),
        ({"boundaries": {1: srcid.Boundary(flux=1), (1, 2): srcid.Boundary(flux=2)}}, "overlap"),
    ],
)
def test_bad_values_are_refused(values, cause):
    with pytest.raises(srcid.InputError, match=cause):
        plate(**values)


def test_no_step_is_lost_to_rounding():
    for steps, end in ((10, 1.0), (3, 0.3), (49, 0.7)):
        state = rod(2, steps, end, boundaries={}).simulate(1.0)
        assert len(state.values) == steps + 1
        assert state.values[-1] == pytest.approx(end, rel=1e-12)


def test_missing_and_interior_tags_are_refused():
    with pytest.raises(srcid.InputError, match="no boundary with the tag 7"):
        plate(boundaries={7: srcid.Boundary(flux=1)})
    with pytest.raises(srcid.InputError, match="no region with the tag 1"):
        srcid.SourceFunction(plate(), srcid.Source(region=1))
    mesh = fd.UnitIntervalMesh(4)
    middle = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    middle.dat.data[np.isclose(mesh.coordinates.dat.data_ro, 0.5)] = 1
    marked = fd.RelabeledMesh(mesh, [middle], [9])
    with pytest.raises(srcid.InputError, match="inside the body"):
        srcid.HeatModel(marked, srcid.TimeGrid(1, 1), boundaries={9: srcid.Boundary(flux=1)})


def test_untagged_cells_keep_the_models_material():
    mesh = fd.UnitIntervalMesh(4)
    left = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(
        fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.5, 1, 0)
    )
    marked = fd.RelabeledMesh(mesh, [left], [5])
    ends = {1: srcid.Boundary(value=0.0), 2: srcid.Boundary(value=1.0)}
    model = srcid.HeatModel(
        marked, srcid.TimeGrid(3, 300), regions={5: srcid.Material(conductivity=3)}, boundaries=ends
    )
    assert model.simulate().sample([0.5])[-1, 0] == pytest.approx(0.25)


def test_a_named_boundary_replaces_all():
    heated = {"all": srcid.Boundary(flux=1.0), 1: srcid.Boundary(flux=5.0), 2: srcid.Boundary()}
    final = plate(boundaries=heated).simulate().at(-1)
    assert fd.assemble(final * fd.dx) == pytest.approx(7.0)


def test_logged_and_separable_loads_are_not_assembled_at_each_step(monkeypatch):
    mesh = fd.UnitIntervalMesh(4)
    (x,) = fd.SpatialCoordinate(mesh)
    ambient = srcid.series([0, 1], [1, 3]) * (1 + x) + fd.sin(t) / (2 + x)
    model = srcid.HeatModel(mesh, srcid.TimeGrid(1, 8), boundaries={"all": srcid.Boundary(transfer=2, ambient=ambient)})
    # Hiding the time inside a function of both x and t forces the assembly that is to be matched.
    hidden = fd.max_value(ambient, -1e9 * (1 + x))
    expected = srcid.HeatModel(
        mesh, model.time, boundaries={"all": srcid.Boundary(transfer=2, ambient=hidden)}
    ).simulate()
    model.simulate()
    monkeypatch.setattr(fd, "assemble", None)
    assert model.simulate().values == pytest.approx(expected.values, rel=1e-12)


def test_changing_operators_need_not_fit_in_memory():
    kept = rod(4, 5, conductivity=1 + t).simulate(1.0).values
    assert rod(4, 5, conductivity=1 + t, linear=LinearOptions(memory=0)).simulate(1.0).values == pytest.approx(
        kept, rel=1e-13
    )


@pytest.mark.parametrize("linear", [LinearOptions("iterative"), LinearOptions(petsc={"pc_type": "jacobi"})])
def test_iterative_solvers_agree_with_the_factorisation(linear):
    assert plate(12, linear=linear).simulate(1.0).values == pytest.approx(plate(12).simulate(1.0).values, abs=1e-9)


def test_solver_failures_and_misspelt_options_are_reported():
    with pytest.raises(srcid.SolverError):
        plate(12, linear=LinearOptions(petsc={"pc_type": "none", "ksp_max_it": 1})).simulate(1.0)
    with pytest.raises(srcid.InputError, match="ksp_rtoll"):
        plate(linear=LinearOptions(petsc={"ksp_rtoll": 1e-3})).simulate()


def test_multigrid_takes_over_for_large_solids():
    assert LinearOptions().parameters(10**4, 3, 1)["pc_type"] == "cholesky"
    assert (
        LinearOptions().parameters(10**5, 3, 2)["pc_type"]
        == LinearOptions().parameters(10**6, 3, 1)["pc_type"]
        == "gamg"
    )
