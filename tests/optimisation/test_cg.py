"""The conjugate gradient on tapes of stock Firedrake, and as `solve` runs it."""

import firedrake as fd
import numpy as np
import pytest
from pyadjoint import AdjFloat, Control, ReducedFunctional
from support import DenseRod, in_order, plate, rod, rod_readings

import firedrake_srcid as srcid
from firedrake_srcid.common.taping import private_tape
from firedrake_srcid.operators.convolution import Convolution

WEIGHT = 1e-4


def poisson_control(cells):
    """With an eigenfunction as the desired state, the best control is a known multiple of it."""
    mesh = fd.UnitSquareMesh(cells, cells)
    space, (x, y) = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
    wave = fd.sin(fd.pi * x) * fd.sin(fd.pi * y)
    f, u, v = fd.Function(space).interpolate(100 * x * y), fd.Function(space), fd.TestFunction(space)
    with private_tape():
        control = Control(f)
        stiffness = fd.dot(fd.grad(fd.TrialFunction(space)), fd.grad(v)) * fd.dx
        fd.solve(stiffness == f * v * fd.dx, u, fd.DirichletBC(space, 0, "on_boundary"))
        functional = ReducedFunctional(fd.assemble(((u - wave) ** 2 + WEIGHT * f**2) * fd.dx), control)
    eigenvalue = 2 * np.pi**2
    return functional, eigenvalue / (1 + WEIGHT * eigenvalue**2) * wave


@pytest.mark.slow
def test_a_poisson_control_problem_takes_no_more_iterations_on_a_finer_mesh():
    iterations, errors = [], []
    for cells in (16, 32, 64):
        functional, exact = poisson_control(cells)
        found = srcid.conjugate_gradient(functional, rtol=1e-8)  # near 1e-7 it stalls, and rounding decides the count
        assert found.converged and found.history[-1].gradient_norm <= 2e-8 * found.history[0].gradient_norm
        iterations.append(found.iterations)
        errors.append(fd.errornorm(exact, found.minimiser))
    assert max(iterations) <= iterations[0] + 1 <= 15
    assert min(srcid.study.orders([4, 2, 1], errors)) > 1.8


def of_numbers(function, *start):
    with private_tape():
        numbers = [AdjFloat(value) for value in start]
        controls = [Control(number) for number in numbers]
        return ReducedFunctional(function(*numbers), controls)


def bowl(a, b):
    return (a - 1) ** 2 + 10 * (a + b) ** 2 + 5


def test_a_list_of_controls_takes_as_many_steps_as_it_has_dimensions():
    seen = []
    found = srcid.conjugate_gradient(of_numbers(bowl, 3.0, 4.0), callback=lambda entry, _: seen.append(entry.number))
    assert found.minimiser == pytest.approx([1, -1]) and found.history[-1].objective == pytest.approx(5)
    assert found.converged and found.iterations == 2 and seen == [0, 1, 2]


def test_it_stops_at_a_minimiser_or_at_the_limit():
    assert srcid.conjugate_gradient(of_numbers(bowl, 1.0, -1.0)).iterations == 0
    found = srcid.conjugate_gradient(of_numbers(bowl, 3.0, 4.0), max_iterations=1)
    assert not found.converged and found.iterations == 1


@pytest.mark.parametrize(
    "function, cause",
    [
        (lambda a, b: a**2 - b**2, "not a convex"),
        (lambda a, b: a + b, "not a convex"),
        (lambda a, b: a**4 + b**2, "not quadratic"),
        (lambda a, b: bowl(a, b) + 1e-3 * a**3, "not quadratic"),
    ],
)
def test_what_is_no_convex_quadratic_is_refused(function, cause):
    with pytest.raises(srcid.InputError, match=cause):
        srcid.conjugate_gradient(of_numbers(function, 3.0, 4.0))


@pytest.mark.parametrize("penalty", ["l2", "h1"])
def test_it_minimises_the_public_functional_too(penalty):
    dense = DenseRod(4, 5, "space-time")
    found = srcid.conjugate_gradient(dense.problem().reduced_functional(0.01, penalty), rtol=1e-10)
    assert in_order(found.minimiser) == pytest.approx(dense.minimiser(0.01, penalty), abs=1e-6)


@pytest.mark.parametrize(("convolution", "passes"), [(True, 0), (False, 2)])
def test_an_iteration_is_one_hessian_action_of_the_tape(monkeypatch, convolution, passes):
    """That is a pass of time stepping forwards and one backwards, or none where a convolution takes their place."""
    problem, hessian, costs = DenseRod(4, 5, "time").problem(convolution=convolution), ReducedFunctional.hessian, []

    def counted(functional, direction):
        before = problem.discrete.passes
        action = hessian(functional, direction)
        costs.append(problem.discrete.passes - before)
        return action

    monkeypatch.setattr(ReducedFunctional, "hessian", counted)
    iterations = problem.solve(0.01).iterations
    assert costs == [passes] * iterations and iterations > 2


@pytest.mark.parametrize("method", ["to_coordinates", "from_coordinates"])
def test_check_gradient_tests_the_map_that_solve_uses(monkeypatch, method):
    model = rod(8, 10)
    problem = srcid.InverseProblem(model, rod_readings(model), srcid.Source(varies="time"))
    assert srcid.check_gradient(problem).passed
    right = getattr(Convolution, method)
    monkeypatch.setattr(Convolution, method, lambda self, given, scales: right(self, given, 1.001 * np.array(scales)))
    assert not srcid.check_gradient(problem).passed


def test_with_no_weight_and_no_tolerance_it_ends_finite():
    model = plate(6, 6)
    sensors = srcid.study.sensor_data(
        model.simulate(fd.sin(3 * srcid.t)), [(0.1, 0), (1, 0.6)], model.time.levels, 1e-3
    )
    solution = srcid.InverseProblem(model, sensors).solve(0.0, rtol=0, max_iterations=3000)
    assert np.isfinite(solution.source.values).all() and solution.residual_rms < 1e-3
