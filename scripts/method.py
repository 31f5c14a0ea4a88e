"""The method of Hào, Quyen and Son on one page, in stock Firedrake and pyadjoint. Nothing here uses this package.

Find f in  u_t − div(A∇u) + bu = f,  A∇u·n + σu = g,  u(0) = q  from readings z of u on the boundary Γ, by minimising
the Tikhonov functional  J(f) = ∫∫_Γ (u − z)² + ρ ∫∫_Ω f².  Run it with `scripts/python scripts/method.py`.
"""

import firedrake as fd
import numpy as np
from firedrake import ds, dx, grad, inner
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, pause_annotation, taylor_test

A = fd.Constant([[3.0, 1.0], [1.0, 2.0]])  # the paper's example, in which b = σ = 1
G = Q = 0.4
CELLS = 8
STEPS = 8
TAU = 1 / STEPS
RHO = 1e-3
NOISE = 1e-3
LU = {"ksp_type": "preonly", "pc_type": "lu"}

# A function of space and time is a list with a P1 Function for each step, and so is DG0 in time and P1 in space.
History = list[fd.Function]


def space(cells: int) -> fd.functionspaceimpl.WithGeometry:
    return fd.FunctionSpace(fd.RectangleMesh(cells, cells, 1, 1, originX=-1, originY=-1), "CG", 1)


def crank_nicolson(old: fd.Function, f: object, g: object, tau: float) -> fd.Function:
    """One time step: ((Uⁿ − Uⁿ⁻¹)/τ, v) + a((Uⁿ + Uⁿ⁻¹)/2, v) = (f, v) + (g, v)_Γ."""
    u = fd.TrialFunction(old.function_space())
    v = fd.TestFunction(old.function_space())
    mean = (u + old) / 2
    a = inner(A * grad(mean), grad(v)) * dx + mean * v * dx + mean * v * ds
    residual = (u - old) / fd.Constant(tau) * v * dx + a - f * v * dx - g * v * ds
    new = fd.Function(old.function_space())
    fd.solve(fd.lhs(residual) == fd.rhs(residual), new, solver_parameters=LU)
    return new


def state(f: History, g: float = G, q: float = Q) -> History:
    """U¹, …, Uᴹ under the source f."""
    levels = [fd.Function(f[0].function_space()).assign(q)]
    for source in f:
        levels.append(crank_nicolson(levels[-1], source, fd.Constant(g), 1 / len(f)))
    return levels[1:]


def l2(a: History, b: History, measure: fd.Measure = dx) -> float:
    """The inner product of L² over the time span and the body, or with `ds` its boundary."""
    return TAU * sum(fd.assemble(one * other * measure) for one, other in zip(a, b))


def combine(a: History, factor: float, b: History) -> History:
    return [fd.Function(V).assign(one + factor * other) for one, other in zip(a, b)]


def gradient_by_hand(f: History) -> History:
    """2 (P + ρf), where the adjoint state P takes the same step backwards, with the residual U − z as its flux."""
    adjoint = [fd.Function(V)]
    for residual in reversed(combine(state(f), -1.0, z)):
        adjoint.insert(0, crank_nicolson(adjoint[0], fd.Constant(0.0), residual, TAU))
    return [fd.Function(V).assign(2 * (p + RHO * source)) for p, source in zip(adjoint, f)]  # step n has Pⁿ⁻¹


def gradient_from_tape(f: History) -> History:
    """pyadjoint's Riesz map gives each step's gradient in L²(Ω). Dividing by τ gives that in L²(Ω × (0, T))."""
    J(f)
    return [fd.Function(V).assign(part / TAU) for part in J.derivative(apply_riesz=True)]


def conjugate_gradient(f: History, rtol: float = 1e-6, max_iterations: int = 200) -> History:
    """Polak–Ribière directions. J is quadratic, so the best step along each is known exactly."""
    gradient = gradient_from_tape(f)
    direction = combine(zero, -1.0, gradient)
    first_square = l2(gradient, gradient)
    for iteration in range(1, max_iterations + 1):
        response = state(direction, g=0.0, q=0.0)
        curvature = 2 * l2(response, response, ds) + 2 * RHO * l2(direction, direction)
        f = combine(f, -l2(gradient, direction) / curvature, direction)
        new = gradient_from_tape(f)
        if l2(new, new) <= rtol**2 * first_square:
            print(f"Conjugate gradients converged in {iteration} iterations, with J = {J(f):.6g}.")
            return f
        beta = l2(new, combine(new, -1.0, gradient)) / l2(gradient, gradient)
        direction = combine(combine(zero, -1.0, new), beta, direction)
        gradient = new
    raise RuntimeError("conjugate gradients did not converge")


# The readings come from a grid that is twice as fine in space and in time, and get Gaussian noise.
V = space(CELLS)
fine = space(2 * CELLS)
x, y = fd.SpatialCoordinate(fine.mesh())
fine_midpoints = TAU / 2 * (np.arange(2 * STEPS) + 0.5)
true_source = [fd.Function(fine).interpolate(fd.Constant(t) * (2 + x * y)) for t in fine_midpoints]
z = [fd.Function(V).interpolate(level) for level in state(true_source)[1::2]]
random = np.random.default_rng(0)
for reading in z:
    reading.dat.data[:] += NOISE * random.standard_normal(len(reading.dat.data))

# pyadjoint tapes every solve and every integral of J. The source on each step is a Control.
zero = [fd.Function(V) for _ in range(STEPS)]
controls = [fd.Function(V) for _ in range(STEPS)]
continue_annotation()
misfit = combine(state(controls), -1.0, z)
objective = l2(misfit, misfit, ds) + RHO * l2(controls, controls)
J = ReducedFunctional(objective, [Control(source, riesz_map="L2") for source in controls])
pause_annotation()

# The remainder of a Taylor expansion must fall with the order 2, and the two gradients must agree.
trial = z  # any source that is not zero will do
taylor_rate = taylor_test(J, zero, trial)
by_hand = gradient_by_hand(trial)
difference = combine(gradient_from_tape(trial), -1.0, by_hand)
gradient_error = (l2(difference, difference) / l2(by_hand, by_hand)) ** 0.5
print(f"The Taylor rate is {taylor_rate:.3f}, and the hand-written adjoint differs by {gradient_error:.1e}.")

found = conjugate_gradient(zero)
