"""The steady state under a model's values at the start, and its derivatives.

It solves R(u) = 0, where R is the residual of the heat equation without its time derivative: by one linear solve, or by
Newton's method for a nonlinear model. With the Jacobian J = ∂R/∂u, the derivative with respect to a parameter p solves
J δu = −∂R/∂p, and a gradient takes one adjoint solve with Jᵀ.
"""

from contextlib import suppress

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI

from ..common.errors import InputError, SolverError
from ..model.coefficients.parameters import Direction
from ..model.coefficients.schedule import expanded
from ..model.equation import Equation
from .linear_solvers import LinearOptions, Operation, applied, solver_with_dirichlet
from .newton import Newton, NewtonFailure

# The relative residual above which the Jacobian counts as singular. Where no heat can leave, only rounding errors
# balance the heating, whereas a true balance holds to the solver's accuracy.
IMBALANCE = 1e-3
LEAST_GUESS = 100.0  # K: the coldest first guess, since the derivative of radiation vanishes at absolute zero
# Free convection vanishes at the ambient temperature, so the Jacobian is singular there.
WARMER_GUESS = 10.0  # K: if Newton's method fails, it starts again this much warmer
BESIDE_REST = 1e-6  # K: a body that rests at such a temperature is linearised this far above it
NO_STEADY_STATE = (
    "there is no steady state to begin in, since heat cannot leave all of the body. "
    "Give a transfer, a reaction or a fixed value, or state the initial value."
)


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
        try:
            self.solver = solver_with_dirichlet(self.matrix, self.dirichlet, self.geometry.dimension, self.linear)
            self._require_way_out()
        except SolverError:
            raise InputError(NO_STEADY_STATE) from None

    def _require_way_out(self) -> None:
        """Heat every vertex alike, and see whether the solution carries that heat away."""
        load = np.ones(self.equation.nodes.size)
        left_over = load - self._product(self._solve(self.solver.solve, load))
        if self.dirichlet is not None:
            left_over[self.dirichlet] = 0.0
        if not self.geometry.comm.allreduce(bool((np.abs(left_over) <= IMBALANCE).all()), MPI.LAND):
            raise InputError(NO_STEADY_STATE)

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
        typical = self.equation.typical_temperature()
        zero = self.equation.absolute_zero
        if zero is not None:
            typical = max(typical, zero + LEAST_GUESS)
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
