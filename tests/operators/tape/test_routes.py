from itertools import product

import firedrake as fd
import numpy as np
import pytest
from pyadjoint import taylor_test, taylor_to_dict
from support import KINDS, plate, random_function, rod

import firedrake_srcid as srcid
from firedrake_srcid import study, t
from firedrake_srcid.operators.hand_adjoint import HandAdjoint


def made_up_data(model, kind, points):
    state = model.simulate(1.0)
    return (
        study.boundary_data(state, model, 2)
        if kind == "field"
        else study.sensor_data(state, points, [0.13, 0.5, 1], 0.1)
    )


def assert_routes_agree(model, data, sources, penalty="l2"):
    gradients = []
    for route in ("taped", "stepwise", "hand"):
        problem = srcid.InverseProblem(model, data, sources, gradient=route)
        functional = problem.reduced_functional(0.01, penalty)
        at, towards = ([random_function(problem, seed, source.name) for source in sources] for seed in (1, 2))
        if route != "stepwise":
            assert taylor_test(functional, at, towards) == pytest.approx(2, abs=0.01)
        functional(at)
        found = functional.derivative(apply_riesz=True)
        gradients.append(found if isinstance(found, list) else [found])
    for taped, stepwise, hand in zip(*gradients):
        assert max(taped.distance(stepwise), taped.distance(hand)) < 1e-10 * taped.norm()


@pytest.mark.slow
@pytest.mark.parametrize("varies, data, scheme", list(product(KINDS, ("field", "sensors"), ("midpoint", "paper"))))
def test_every_kind_with_coefficients_that_depend_on_time(varies, data, scheme):
    cooled = {"all": srcid.Boundary(transfer=1 + t, ambient=t)}
    model = plate(3, 3, capacity=2 - t, conductivity=1 + 3 * t, reaction=t, boundaries=cooled, scheme=scheme)
    assert_routes_agree(
        model, made_up_data(model, data, [(1, 0.4), (0.3, 0.6)]), [srcid.Source(varies=varies, prior=0.3)]
    )


@pytest.mark.slow
def test_regions_boundary_sources_fixed_values_and_several_sources():
    mesh = fd.UnitSquareMesh(4, 4)
    left = fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.5, 1, 0)
    mesh = fd.RelabeledMesh(mesh, [fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(left)], [7])
    x, y = fd.SpatialCoordinate(mesh)
    model = srcid.HeatModel(
        mesh,
        srcid.TimeGrid(1, 3),
        regions={7: srcid.Material(conductivity=5, capacity=2)},
        symmetry="cylindrical",
        boundaries={
            3: srcid.Boundary(value=1 + t * x),
            4: srcid.Boundary(transfer=1, ambient=srcid.series([0, 1], [0, 2])),
        },
        known_sources=[srcid.KnownSource(t, region=7)],
    )
    sources = [
        srcid.Source("chip", region=7, factor=1 + t),
        srcid.Source("flux", boundary=4, varies="space", factor=1 + x),
        srcid.Source("beam", varies="time", factor=fd.exp(-x * t)),
    ]
    assert_routes_agree(model, made_up_data(model, "sensors", [(1, 0.4), (0.3, 0.1)]), sources, "h1")


@pytest.mark.parametrize("steps", [1, 2, 3])
def test_the_adjoint_takes_each_steps_own_coefficients(steps):
    model = rod(4, steps, conductivity=1 + t)
    assert_routes_agree(model, made_up_data(model, "field", None), [srcid.Source()])


def test_the_papers_adjoint_is_exact_only_for_constant_coefficients(monkeypatch):
    monkeypatch.setattr(HandAdjoint, "explicit_step", lambda _, step: step)
    rates = {}
    for name, conductivity in (("constant", 1.0), ("changing", 1 + 5 * t)):
        model = rod(4, 4, conductivity=conductivity, scheme="paper")
        problem = srcid.InverseProblem(model, made_up_data(model, "field", None), gradient="hand")
        rates[name] = taylor_test(problem.reduced_functional(0.0), problem.function(), problem.function(-0.01))
        assert srcid.check_gradient(srcid.InverseProblem(model, made_up_data(model, "field", None))).passed == (
            name == "constant"
        )
    assert rates == pytest.approx({"constant": 2, "changing": 1}, abs=0.05)


@pytest.mark.parametrize("route", ["taped", "stepwise"])
def test_the_tangent_and_the_hessian_are_exact(route):
    model = rod(4, 3)
    problem = srcid.InverseProblem(model, made_up_data(model, "sensors", [0.0, 0.7]), gradient=route)
    functional, at, towards = problem.reduced_functional(0.1), random_function(problem, 1), random_function(problem, 2)
    remainders = taylor_to_dict(functional, at, towards)
    assert max(remainders["R2"]["Residual"]) < 1e-8 * min(remainders["R1"]["Residual"])
    functional(at)
    assert functional.tlm(towards) == pytest.approx(functional.derivative()(towards), rel=1e-10)


def test_the_minimiser_is_the_prior_less_the_adjoint_over_rho():
    model, weight = rod(6, 5, scheme="paper"), 0.01
    data = study.add_noise(study.boundary_data(model.simulate(1 + t), model, between="hold"), model, 0.01)
    f = srcid.InverseProblem(model, data, srcid.Source(prior=0.2)).solve(weight, rtol=1e-12).source
    state, space, tau = model.simulate(f), model.space, model.time.step
    p, v, later = fd.TrialFunction(space), fd.TestFunction(space), fd.Function(space)
    mean, residual = (p + later) / 2, fd.Function(space)
    adjoint = ((p - later) / fd.Constant(tau) * v + fd.dot(fd.grad(mean), fd.grad(v))) * fd.dx + (
        mean - residual
    ) * v * fd.ds
    for step in reversed(range(5)):
        readings = np.interp(model.mesh.coordinates.dat.data_ro, data.points[:, 0], data.values[step + 1])
        residual.dat.data[:] = state.values[step + 1] - readings
        fd.solve(fd.lhs(adjoint) == fd.rhs(adjoint), later)
        assert f.values[step] == pytest.approx(0.2 - later.dat.data_ro / weight, abs=1e-8)
