"""On a user's tape, everything is differentiated or refused. Derivatives are set against untaped differences."""

import firedrake as fd
import numpy as np
import pyadjoint as adjoint
import pytest
from support import KINDS, DenseRod, in_order, random_function, rod

import firedrake_srcid as srcid
from firedrake_srcid.common.taping import private_tape


def ramp_problem(model, source=None, **options):
    return srcid.InverseProblem(model, srcid.Sensor("T", 1.0, model.time.levels, model.time.levels), source, **options)


def taped(function, point):
    with private_tape():
        control = adjoint.Control(point)
        return adjoint.ReducedFunctional(function(point), control)


def accumulated(problem, f, other):
    total = other.copy()
    total += f
    total -= 0.25 * f
    return problem.misfit(total)


USES = {
    "sum": lambda problem, f, other: problem.misfit(f + other),
    "difference": lambda problem, f, other: problem.misfit(other - f / 4),
    "multiples": lambda problem, f, other: problem.misfit(np.float64(2.0) * -f * 3),
    "copies": lambda problem, f, other: problem.misfit(other.like(f.copy())),
    "in place": accumulated,
    "inner": lambda problem, f, other: f.inner(other) * f.inner(f),
    "norm": lambda problem, f, other: f.norm() + f.distance(other),
    "scaled by itself": lambda problem, f, other: problem.misfit(f.inner(other) * f),
    "a step": lambda problem, f, other: fd.assemble(f.at(1) ** 4 * fd.dx),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("varies", KINDS)
def test_no_term_falls_off_the_tape(use, varies):
    problem = ramp_problem(rod(4, 3), srcid.Source(varies=varies))
    f, other, h = (random_function(problem, seed) for seed in range(3))

    def value(f):
        return USES[use](problem, f, other) + problem.objective(f, 1e-2)

    above, middle, below = (value(f + step * h) for step in (1e-4, 0.0, -1e-4))
    functional = taped(value, f)
    assert functional.derivative()(h) == pytest.approx((above - below) / 2e-4, rel=1e-5)
    assert functional.tlm(h) == pytest.approx((above - below) / 2e-4, rel=1e-5)
    assert functional.hessian(h)(h) == pytest.approx((above - 2 * middle + below) / 1e-8, rel=1e-3)
    assert functional(other) == pytest.approx(value(other))


def test_a_number_and_the_weight_can_be_controls():
    problem = ramp_problem(rod(4, 3))
    f = random_function(problem, 0)

    def value(number):
        return problem.objective(number * f, number)

    slope = (value(2.0001) - value(1.9999)) / 2e-4
    assert taped(value, adjoint.AdjFloat(2.0)).derivative() == pytest.approx(slope, rel=1e-6)


def misfit_at_one(problem):
    return problem.misfit(problem.function(1.0))


REFUSED = {
    "a prior": lambda model, q: (p := ramp_problem(model, srcid.Source(prior=q))).objective(p.function(1.0), 1.0),
    "a value of a source": lambda model, q: (p := ramp_problem(model)).misfit(p.function(q)),
    "a distance": lambda model, q: srcid.SourceFunction(model, value=1.0).distance(q),
    "a simulated state": lambda model, q: fd.assemble(model.simulate(q).at(2) * fd.dx),
    "a fixed value": lambda model, q: misfit_at_one(
        ramp_problem(srcid.HeatModel(model.mesh, model.time, boundaries={1: srcid.Boundary(value=q)}))
    ),
}


@pytest.mark.parametrize("use", REFUSED)
def test_what_cannot_be_differentiated_is_refused(use):
    model = rod(4, 3)
    q = fd.Function(model.space).assign(2.0)
    functional = taped(lambda q: REFUSED[use](model, q) + fd.assemble(q**2 * fd.dx), q)
    other = fd.Function(model.space).assign(3.0)
    for attempt in (functional.derivative, lambda: functional.tlm(other), lambda: functional(other)):
        with pytest.raises(srcid.InputError, match="cannot be differentiated"):
            attempt()


def test_a_function_that_is_no_control_is_not_refused():
    mesh = fd.UnitIntervalMesh(4)
    q = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(2.0)
    problem = ramp_problem(srcid.HeatModel(mesh, srcid.TimeGrid(1, 3), conductivity=q), srcid.Source(prior=q))
    f = random_function(problem, 0)
    assert adjoint.taylor_test(taped(lambda f: problem.objective(f, 0.1), f), f, random_function(problem, 1)) > 1.99


def test_one_control_in_models_of_two_extents():
    mesh, grid = fd.UnitIntervalMesh(6), srcid.TimeGrid(1.0, 6)
    thin, thick = (ramp_problem(srcid.HeatModel(mesh, grid, extent=extent)) for extent in (1.0, 3.0))
    f, h = thin.function(2.0), random_function(thin, 0)

    def value(f):
        return thin.misfit(f) + thick.objective(f, 0.1)

    assert taped(value, f).derivative()(h) == pytest.approx((value(f + h) - value(f - h)) / 2)


@pytest.mark.parametrize("varies", ["time", "space"])
def test_a_derivative_counts_all_of_a_simpler_direction(varies):
    problem = ramp_problem(rod(4, 3))
    derivative = problem.reduced_functional(1e-2).derivative()
    simpler = srcid.SourceFunction(problem.model, srcid.Source(varies=varies), 1.0)
    assert derivative(simpler) == pytest.approx(derivative(problem.function(1.0)))


def test_the_hooks_that_rol_steps_with_work_in_place():
    f = srcid.SourceFunction(rod(2, 2), value=1.0)
    f._ad_imul(3.0)
    f._ad_iadd(f.like(1.0))
    f._applyUnary(lambda value: value**2)
    f._applyBinary(min, f.like(np.arange(13.0, 19.0).reshape(2, 3)))
    assert f.values.ravel().tolist() == [13, 14, 15, 16, 16, 16] and f._reduce(max, 0.0) == 16


@pytest.mark.parametrize("varies", KINDS)
@pytest.mark.parametrize("method", ["lmvm", "nls"])
def test_tao_finds_the_minimiser(varies, method):
    dense = DenseRod(4, 5, varies)
    problem = adjoint.MinimizationProblem(dense.problem().reduced_functional(0.01))
    found = adjoint.TAOSolver(problem, {"tao_type": method, "tao_gatol": 1e-8, "tao_grtol": 0.0}).solve()
    assert in_order(found) == pytest.approx(dense.minimiser(0.01), abs=1e-5)
