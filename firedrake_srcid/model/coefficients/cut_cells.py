"""Volume fractions for jumps that move through the mesh, with a parameter (`x < R`) or the temperature (`u < 52`).

Sampled at quadrature points, such a value changes in stairs: its derivative is zero, so a fit cannot move R and
Newton's method can fail. Instead, a cell that the jump cuts gets θA + (1 − θ)B, where A and B are the values on the two
sides and θ is the volume fraction of the first. This changes continuously, and leaves all other cells as they were.
A conductivity whose jump a parameter moves becomes that of a laminate.
"""

import firedrake as fd
import numpy as np
import ufl
from ufl import classes
from ufl.core.expr import Expr

from ...common.errors import InputError
from .comparisons import assuming, inequalities, lesser_and_greater, magnitude, with_operands, without_ties
from .corners import centre_of, corner_offsets, shifted
from .remainders import sawtooth_phases
from .schedule import Schedule
from .singularities import TINY, extended
from .values import terminals

# A jump that lies on a facet is moved off it by this share of the size of the comparison's sides. That is well beyond
# rounding, so exactly one of the two cells there has a derivative.
OFF_FACET = 1e-11
# Where the temperature is the same all over a cell, as in a lumped body, the value switches over a range of temperature
# whose width is this share of the size of the comparison's sides.
NARROWEST = 1e-8
NARROWEST_AT_ZERO = 1e-10  # is added to that width, in the unit of the comparison, for a threshold of 0
MOST_INTERFACES = 4  # that parameters may move in one conductivity, since each doubles the size of its formula


class CutCells:
    """Rewrites bound values for the cells of a mesh, or for its outer facets, under elements of some degree."""

    def __init__(self, schedule: Schedule, on_boundary: bool, degree: int = 1) -> None:
        self.schedule = schedule
        self.mesh = schedule.reals.mesh()
        self.on_boundary = on_boundary
        self.degree = degree

    def resolved(self, value: Expr, key: str) -> Expr:
        """The value of a material's or boundary's `key`, with volume fractions for its moving jumps."""
        value = without_ties(value, self.moves_with_parameter)  # a tie, as in sign(x − R), has no volume
        # `sharp` lists the comparisons that need no volume fraction: kinks, and the jumps that an enthalpy integrates.
        sharp = inequalities(value) if key == "capacity" else self._continuous(value)
        sharp = [inequality for inequality in sharp if self._depends_on_temperature(inequality)]
        interfaces = [inequality for inequality in inequalities(value) if self.moves_with_parameter(inequality)]
        if key == "conductivity" and interfaces:
            return self._laminated(value, sharp, MOST_INTERFACES)
        return self._mixed(value, sharp)

    def _depends_on_temperature(self, expression: Expr) -> bool:
        return self.schedule.temperature in terminals(expression)

    def moves_with_parameter(self, inequality: Expr) -> bool:
        """Whether an inequality divides the body at a position that depends on a parameter, and not on `u`."""
        if self._depends_on_temperature(inequality) or (self.on_boundary and self.mesh.geometric_dimension == 1):
            return False
        return self.schedule.varies_in_space(inequality) and bool(self.schedule.parameters_in(inequality))

    def _continuous(self, value: Expr) -> list[Expr]:
        """The comparisons of the temperature at which the value has only a kink, as a table has."""
        if not (self._depends_on_temperature(value) and inequalities(value)):
            return []
        if self.schedule.against_temperature(value, np.zeros(1)) is None:
            found = [inequality for operand in value.ufl_operands for inequality in self._continuous(operand)]
            return [] if isinstance(value, classes.Condition) else found
        return [inequality for inequality in inequalities(value) if self._is_continuous(value, inequality)]

    def _is_continuous(self, value: Expr, inequality: Expr) -> bool:
        """Whether the value is continuous where the inequality switches. A nonlinear comparison counts as a jump.

        The test is that a jump keeps its height as the interval across it shrinks.
        """
        lesser, greater = lesser_and_greater(inequality)
        probes = np.array([0.0, 1.0, -1e4, 1e4])
        excess = np.broadcast_to(self.schedule.against_temperature(greater - lesser, probes), 4)  # type: ignore[arg-type]
        slope = excess[1] - excess[0]
        if not (slope and np.allclose(excess, excess[0] + slope * probes)):
            return False
        threshold = -excess[0] / slope
        near = threshold + max(abs(threshold), 1.0) * np.array([-1e-6, -1e-9, 1e-9, 1e-6])
        values = np.asarray(self.schedule.against_temperature(value, near))
        rounding = 1e-12 * np.abs(values).max()
        return bool(abs(values[2] - values[1]) <= abs(values[3] - values[0]) / 2 + rounding)

    def _mixed(self, node: Expr, sharp: list[Expr]) -> Expr:
        """Rewrite a node with the arithmetic mean θA + (1 − θ)B across each moving jump that is not in `sharp`."""
        for inequality in inequalities(node.ufl_operands[0]) if isinstance(node, classes.Conditional) else ():
            follows_temperature = self._depends_on_temperature(inequality) and not any(
                inequality is one for one in sharp
            )
            if follows_temperature or self.moves_with_parameter(inequality):
                inside, outside = (self._mixed(assuming(node, inequality, truth), sharp) for truth in (True, False))
                fraction = self._fraction(inequality)
                return fraction * extended(inside, inequality) + (1 - fraction) * extended(outside, ufl.Not(inequality))
        if not inequalities(node):
            return node
        return with_operands(node, *(self._mixed(operand, sharp) for operand in node.ufl_operands))

    def _laminated(self, conductivity: Expr, sharp: list[Expr], most: int) -> Expr:
        """A cut cell conducts as a laminate: its two materials are in series across the jump, and in parallel along it.

        With the fraction θ of the conductivity A, the rest of B, the normal n, and d = (A − B) n, that is

            θA + (1 − θ)B − θ(1 − θ) d dᵀ / n·(θB + (1 − θ)A)n.
        """
        interface = next(filter(self.moves_with_parameter, inequalities(conductivity)), None)
        if interface is None:
            mixed = self._mixed(conductivity, sharp)
            return mixed if mixed.ufl_shape else mixed * ufl.Identity(self.mesh.geometric_dimension)
        if not most:
            raise InputError(f"parameters can move at most {MOST_INTERFACES} of its jumps. Use regions for the others.")
        inside = extended(self._laminated(assuming(conductivity, interface, True), sharp, most - 1), interface)
        outside = self._laminated(assuming(conductivity, interface, False), sharp, most - 1)
        outside = extended(outside, ufl.Not(interface))
        lesser, greater = lesser_and_greater(interface)
        normal = ufl.algorithms.expand_derivatives(ufl.grad(greater - lesser))
        fraction = self._fraction(interface)
        contrast = ufl.dot(inside - outside, normal)
        across = ufl.dot(normal, ufl.dot(fraction * outside + (1 - fraction) * inside, normal))
        loss = fraction * (1 - fraction) / (across + TINY) * ufl.outer(contrast, contrast)
        return fraction * inside + (1 - fraction) * outside - loss

    def _fraction(self, inequality: Expr) -> Expr:
        """Return the volume fraction θ of the cell or facet in which the inequality is true."""
        lesser, greater = lesser_and_greater(inequality)
        if isinstance(inequality, classes.LE | classes.GE):
            return 1 - self._fraction(ufl.lt(greater, lesser))
        if any(map(self.schedule.varies_in_space, sawtooth_phases(inequality))):
            self.schedule.refuse_uncertain(inequality, "a jump that a remainder repeats in space")
        of_temperature = self._depends_on_temperature(inequality)
        offsets = corner_offsets(self.mesh, self.on_boundary, self.degree if of_temperature else 1)
        excess = greater - lesser
        at_corners = _sorted([shifted(excess, offset) for offset in offsets])
        size = magnitude(lesser) + magnitude(greater) + at_corners[-1] - at_corners[0]
        if of_temperature:
            return _volume_fraction(at_corners, NARROWEST * size + fd.Constant(NARROWEST_AT_ZERO))
        # The linear interpolant is shifted so that its mean over the cell is exact for a quadratic level set.
        # Otherwise a round heater would be replaced by the smaller polygon inside it.
        count = len(offsets)
        shift = count / (count + 1) * (shifted(excess, centre_of(offsets)) - sum(at_corners) / count)
        return _volume_fraction(
            [value + shift - OFF_FACET * size for value in at_corners], OFF_FACET * size / 100 + TINY
        )


def _sorted(values: list[Expr]) -> list[Expr]:
    """Sort UFL scalars into rising order, by a bubble sort of minima and maxima."""
    values = list(values)
    for last in range(len(values) - 1, 0, -1):
        for index in range(last):
            pair = values[index : index + 2]
            values[index : index + 2] = ufl.min_value(*pair), ufl.max_value(*pair)
    return values


def _volume_fraction(rising: list[Expr], narrowest: Expr) -> Expr:
    """The share of a simplex in which a linear function with these values at its corners is positive.

    That is the integral of the B-spline with these knots, and this is de Boor's recurrence for it.
    """
    spread = rising[-1] - rising[0] + narrowest
    weight = ufl.min_value(ufl.max_value(rising[-1], 0.0), spread) / spread
    if len(rising) <= 2:
        return weight
    return weight * _volume_fraction(rising[1:], narrowest) + (1 - weight) * _volume_fraction(rising[:-1], narrowest)
