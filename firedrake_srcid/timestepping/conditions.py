"""The initial value and the Dirichlet values of the state, with their derivatives.

The initial value is the nodal interpolant of the given one, its Clément interpolant in the paper's scheme, or the
steady state. On a Dirichlet boundary, the Dirichlet value overrides it. A steady problem has no initial value, and
Newton's first guess takes its place.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from ..model.coefficients.parameters import Direction
from ..model.coefficients.values import terminals
from ..model.equation import Equation
from ..model.geometry import Place
from ..model.interpolation import Averaging, Clement, at_nodes, require_finite
from .linear_solvers import LinearOptions
from .steady import WARMER_GUESS, Steady, first_guess


class Prescribed(NamedTuple):
    """The initial and Dirichlet values at the nodes, or their derivatives in one direction."""

    initial: np.ndarray  # this rank's values
    dirichlet: np.ndarray  # a row for the start and for the end of each stage, at the equation's `dirichlet_nodes`


class Conditions:
    """Evaluates the initial and Dirichlet conditions of an equation, and differentiates them."""

    def __init__(self, equation: Equation, linear: LinearOptions) -> None:
        self.equation = equation
        self.geometry = equation.geometry
        self.schedule = equation.schedule
        self.linear = linear

    @cached_property
    def prescribed(self) -> Prescribed:
        return self.derivative(None)

    def derivative(self, direction: Direction | None) -> Prescribed:
        """The derivative of the initial and Dirichlet values in a direction of the parameters; for None, the values."""
        dirichlet = require_finite(self._dirichlet_values(direction), self.geometry, "a boundary's value")
        if self.equation.time.is_steady:
            guess = first_guess(self.equation) + WARMER_GUESS if direction is None else 0.0
            initial = np.full(self.equation.nodes.size, guess)
        elif self.equation.resting is None:
            initial = self._initial(direction)
        else:
            initial = (
                self._steady.state(dirichlet[0])
                if direction is None
                else self._steady.derivative(direction, dirichlet[0])
            )
        if self.equation.dirichlet:
            initial[self.equation.dirichlet_nodes] = dirichlet[0]
        return Prescribed(require_finite(initial, self.geometry, "the initial value"), dirichlet)

    @cached_property
    def _steady(self) -> Steady:
        return Steady(self.equation, self.linear)

    def _dirichlet_values(self, direction: Direction | None) -> np.ndarray:
        equation = self.equation
        steps = self.equation.stages.count
        nodes = np.empty(0, int) if equation.dirichlet_nodes is None else equation.dirichlet_nodes
        values = np.zeros((steps + 1, len(nodes)))
        for place, bound in equation.dirichlet.items():
            mine = equation.nodes.on(place)
            first, later = (self.schedule.derivative(bound[key], direction) for key in ("initial", "value"))
            values[:1, np.searchsorted(nodes, mine)] = at_nodes(first, equation.nodes, self.schedule, mine, 1)
            values[1:, np.searchsorted(nodes, mine)] = at_nodes(later, equation.nodes, self.schedule, mine, steps)
        if equation.stages.damped:
            values[1] = (values[0] + values[2]) / 2
        return values

    def _regions(self) -> Iterator[tuple[Place, Expr, np.ndarray, np.ndarray]]:
        """Yield each region with its initial value, its nodes, and its share in each of them.

        A node that lies between regions gets the mean of their values.
        """
        vertices = [self.equation.nodes.on(place) for place in self.equation.materials]
        counts = np.bincount(np.concatenate(vertices), minlength=self.equation.nodes.size)
        for (place, material), local in zip(self.equation.materials.items(), vertices):
            yield place, material["initial"], local, 1 / counts[local]

    def _by_clement(self, value: Expr) -> bool:
        return (
            self.equation.scheme == "paper"
            and self.equation.nodes.degree == 1
            and self.schedule.by_stage(value) is None
        )

    def _initial(self, direction: Direction | None) -> np.ndarray:
        values = np.zeros(self.equation.nodes.size)
        for place, initial, local, shares in self._regions():
            value = self.schedule.derivative(initial, direction)
            if self._by_clement(value):
                self.schedule.go_to(0)
                values[local] += shares * Clement(self.geometry).values(value)[local]
            else:
                values[local] += shares * at_nodes(value, self.equation.nodes, self.schedule, local, 1, place)[0]
        return values

    def gradient(self, function: fd.Function, dual: np.ndarray) -> fd.Cofunction:
        """The derivative of `dual` · U⁰ with respect to a Function of the model, where U⁰ is the initial state.

        `dual` must be 0 at the Dirichlet nodes.
        """
        if self.equation.resting is not None:
            return self._steady.gradient(function, dual)
        total = fd.Cofunction(function.function_space().dual())
        self.schedule.go_to(0)
        for place, value, local, shares in self._regions():
            if function in terminals(value):
                rule = Clement(self.geometry) if self._by_clement(value) else Averaging(self.geometry, place)
                share = np.zeros(len(dual))
                share[local] = shares * dual[local]
                total += rule.gradient(value, function, share)
        return total
