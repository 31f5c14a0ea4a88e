"""The steady state under a model's values at the start, and its derivatives.

It solves R(u) = 0, where R is the residual of the heat equation without its time derivative: by one linear solve, or by
Newton's method for a nonlinear model. With the Jacobian J = ∂R/∂u, the derivative with respect to a parameter p solves
J δu = −∂R/∂p, and a gradient takes one adjoint solve with Jᵀ.
"""

from contextlib import suppress

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..common.errors import InputError, SolverError
from ..model.coefficients.parameters import Direction
from ..model.coefficients.schedule import expanded
from ..model.equation import Equation
from .linear_solvers import LinearOptions, LinearSolver, Operation, applied, solver_with_dirichlet
from .newton import Newton, NewtonFailure

# The relative residual above which the Jacobian counts as singular. Where no heat can leave, only rounding errors
# balance the heating, whereas a true balance holds to the solver's accuracy.
IMBALANCE = 1e-3
LEAST_GUESS = 100.0  # K: the coldest first guess, since the derivative of radiation vanishes at absolute zero
# Free convection vanishes at the ambient temperature, so the Jacobian is singular there.
WARMER_GUESS = 10.0  # K: if Newton's method fails, it starts again this much warmer
BESIDE_REST = 1e-6  # K: a body that rests at such a temperature is linearised this far above it


def steady_solver(jacobian: PETSc.Mat, equation: Equation, linear: LinearOptions) -> LinearSolver:
    """A solver for the Jacobian of a steady equation. Raises InputError if heat cannot leave the body.

    The test heats every vertex alike, and sees whether the solution carries that heat away.
    """
    comm = equation.geometry.comm
    free = np.ones(equation.nodes.size)
    if equation.dirichlet:
        free[equation.dirichlet_nodes] = 0.0
    with suppress(SolverError):
        solver = solver_with_dirichlet(jacobian, equation.dirichlet_nodes, equation.geometry.dimension, linear)
        left_over = free * (1 - applied(jacobian.mult, applied(solver.solve, free, comm), comm))
        if comm.allreduce(bool((np.abs(left_over) <= IMBALANCE).all()), MPI.LAND):
            return solver
    purpose, otherwise = ("", "") if equation.time.is_steady else (" to begin in", ", or state the initial value")
    raise InputError(
        f"there is no steady state{purpose}, since heat cannot leave all of the body. "
        f"Give a transfer, a reaction or a fixed value{otherwise}."
    )


def first_guess(equation: Equation) -> float:
    """A uniform temperature from which Newton's method can look for the steady state."""
    typical = equation.typical_temperature()
    return typical if equation.absolute_zero is None else max(typical, equation.absolute_zero + LEAST_GUESS)


class Steady:
    """Solves for the steady state. `state` must be called first, since the derivatives reuse its Jacobian."""

    def __init__(self, equation: Equation, linear: LinearOptions) -> None:
        self.equation = equation
        self.geometry = equation.geometry
        self.schedule = equation.schedule
        self.u = fd.Function(equation.space)
        self.dirichlet = equation.dirichlet_nodes
        self.residual = equation.steady_residual(self.u)
        self.linear = linear

    def _linearise(self) -> None:
        self.schedule.go_to_start()
        self.matrix = self.geometry.assemble(fd.derivative(self.residual, self.u), mat_type="aij").petscmat
        self.solver = steady_solver(self.matrix, self.equation, self.linear)

    def _product(self, values: np.ndarray) -> np.ndarray:
        return applied(self.matrix.mult, values, self.geometry.comm)

    def _solve(self, solve: Operation, load: np.ndarray) -> np.ndarray:
        load = load.copy()
        if self.dirichlet is not None:
            load[self.dirichlet] = 0.0
        return applied(solve, load, self.geometry.comm)

    def _vector(self, form: ufl.Form) -> np.ndarray:
        self.schedule.go_to_start()
        return np.zeros(self.equation.nodes.size) if form.empty() else self.geometry.assemble(form).dat.data_ro

    def _lifted(self, dirichlet_values: np.ndarray, elsewhere: float = 0.0) -> np.ndarray:
        values = np.full(self.equation.nodes.size, elsewhere)
        if self.dirichlet is not None:
            values[self.dirichlet] = dirichlet_values
        return values

    def state(self, dirichlet_values: np.ndarray) -> np.ndarray:
        if self.equation.nonlinear or any(
            self.equation.depends_on_temperature(s.factor) for s in self.equation.resting or ()
        ):
            state = self._by_newton(dirichlet_values).copy()
            try:
                self.u.dat.data[:] = state
                self._linearise()
            except InputError:
                self.u.dat.data[:] = state + BESIDE_REST
                self._linearise()
            return state
        self._linearise()
        self.u.dat.data[:] = self._lifted(dirichlet_values)
        self.u.dat.data[:] -= self._solve(self.solver.solve, self._vector(self.residual))
        return self.u.dat.data_ro.copy()

    def _by_newton(self, dirichlet_values: np.ndarray) -> np.ndarray:
        typical = first_guess(self.equation)
        self.schedule.go_to_start()
        for guess in (typical, typical + WARMER_GUESS):
            with suppress(NewtonFailure):
                newton = Newton(self.equation, self.linear, self.residual, self.u)
                return newton.solve(self._lifted(dirichlet_values, guess))
        raise InputError("no steady state was found to begin in. There may be none; state the initial value.")

    def derivative(self, direction: Direction, dirichlet_derivatives: np.ndarray) -> np.ndarray:
        """The derivative, in a direction of the parameters, of the state that was found last."""
        lifted = self._lifted(dirichlet_derivatives)
        change = self._vector(self.schedule.derivative(self.residual, direction))
        return lifted - self._solve(self.solver.solve, change + self._product(lifted))

    def gradient(self, function: fd.Function, dual: np.ndarray) -> fd.Cofunction:
        """The derivative of `dual` · the steady state with respect to a Function of the model, by an adjoint solve."""
        adjoint = self.geometry.function(self._solve(self.solver.solve_transpose, dual))
        form = expanded(fd.derivative(-fd.action(self.residual, adjoint), function))
        self.schedule.go_to_start()
        return fd.Cofunction(function.function_space().dual()) if form.empty() else self.geometry.assemble(form)
