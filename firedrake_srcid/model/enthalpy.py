"""The enthalpy difference H(new) − H(old) = ∫ c(u) du from old to new, in UFL, for any heat capacity c(u).

A time step stores this difference (the enthalpy method), and so conserves energy however long it is. The temperature
axis is split where c switches and round its narrow peaks, which are found from its formula, and each piece is
integrated by Gauss's rule. A step can then cross a latent heat without missing it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl
from numpy.polynomial.legendre import leggauss
from ufl import classes as c
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from .coefficients.comparisons import inequalities
from .coefficients.schedule import Schedule
from .coefficients.values import terminals

POINTS_IF_BROAD = 4  # Gauss points in a piece where the capacity is not a polynomial, and has no narrow peak
POINTS_IF_PEAKED = 10  # Gauss points in each piece round a narrow peak
ACCURACY = 1e-10  # the relative error allowed in the heat from a peak's centre to the end of a piece
MOST_PIECES = 6  # on each side of a peak
DISTANCES = np.geomspace(1e-7, 1e5, 241)  # the distances from a peak at which a piece may end
NARROW = 100.0  # in K. A peak that is wider than this is as good as a polynomial over a step.
ALWAYS = ufl.lt(0, 1)
NEVER = ufl.lt(1, 0)


@dataclass(frozen=True)
class Knot:
    """A temperature at which two pieces meet: as a number, and as an expression that moves with the parameters."""

    value: float
    expression: Expr | None = None  # None at infinity


@dataclass(frozen=True)
class Piece:
    """A range of temperature, the capacity's formula in it, and the number of Gauss points that integrate it."""

    low: Knot
    high: Knot
    capacity: Expr
    points: int

    def clamped(self, state: Expr) -> Expr:
        """Limit the state to the piece's range.

        The range includes its lower end and not its upper one, so that exactly one piece has a nonzero derivative.
        """
        inside = state
        if self.high.expression is not None:
            inside = ufl.conditional(ufl.lt(state, self.high.expression), inside, self.high.expression)
        if self.low.expression is not None:
            inside = ufl.conditional(ufl.lt(state, self.low.expression), self.low.expression, inside)
        return inside


class Enthalpy:
    """The integral of a capacity that depends on the temperature, as a sum over `pieces` of the temperature axis."""

    def __init__(self, capacity: Expr, schedule: Schedule) -> None:
        self.schedule = schedule
        self.u = schedule.temperature
        self.pieces = list(self._split(capacity, Knot(-np.inf), Knot(np.inf)))

    def between(self, old: Expr, new: Expr) -> Expr:
        """Return ∫ c(u) du from the temperature `old` to the temperature `new`."""
        terms = []
        for piece in self.pieces:
            start = piece.clamped(old)
            end = piece.clamped(new)
            shares, weights = _gauss(piece.points)
            samples = [ufl.replace(piece.capacity, {self.u: (1 - s) * start + s * end}) for s in shares.tolist()]
            terms.append((end - start) * sum(weight * sample for weight, sample in zip(weights.tolist(), samples)))
        return sum(terms)

    def _degree(self, expression: Expr) -> float:
        """Return the expression's degree as a polynomial in the temperature; infinity if it is not one."""
        if self.u not in terminals(expression):
            return 0
        operands = expression.ufl_operands
        if not operands or isinstance(expression, c.Variable):
            return self._degree(operands[0]) if operands else 1
        degrees = [self._degree(operand) for operand in operands]
        if isinstance(expression, c.Sum) or (isinstance(expression, c.Conditional) and not degrees[0]):
            return max(degrees)
        if isinstance(expression, c.Product) or (isinstance(expression, c.Division) and not degrees[1]):
            return sum(degrees)
        if isinstance(expression, c.Power) and isinstance(operands[1], c.ScalarValue):
            power = float(operands[1])
            return degrees[0] * power if power > 0 and power.is_integer() else np.inf
        return np.inf

    def _zero_of(self, expression: Expr) -> tuple[Knot, bool] | None:
        """Return the root of an expression, and whether it rises there.

        The result is None unless the expression is linear in the temperature, and depends on nothing else that varies.
        """
        if self._degree(expression) != 1:
            return None
        values = self.schedule.against_temperature(expression, np.array([0.0, 1.0]))
        if values is None or not np.isfinite(values).all() or values[0] == values[1]:
            return None
        at_zero, at_one = (ufl.replace(expression, {self.u: fd.Constant(value)}) for value in (0.0, 1.0))
        return Knot(values[0] / (values[0] - values[1]), at_zero / (at_zero - at_one)), bool(values[1] > values[0])

    def _split(self, capacity: Expr, low: Knot, high: Knot) -> Iterator[Piece]:
        """Yield the pieces between two knots: split at each switch of the capacity, and then round its peaks."""
        for node, test, if_negative, if_positive in _switches(capacity):
            if (found := self._zero_of(test)) is None:
                continue
            knot, rises = found
            below, above = (if_negative, if_positive) if rises else (if_positive, if_negative)
            if knot.value > low.value:
                yield from self._split(ufl.replace(capacity, {node: below}), low, min(knot, high, key=_value))
            if knot.value < high.value:
                yield from self._split(ufl.replace(capacity, {node: above}), max(knot, low, key=_value), high)
            return
        for inequality in inequalities(capacity):
            if self.u in terminals(inequality):
                self.schedule.refuse_uncertain(
                    inequality, "a jump in the capacity whose temperature cannot be worked out"
                )
        degree = self._degree(capacity)
        if np.isfinite(degree):
            yield Piece(low, high, capacity, int(degree) // 2 + 1)
            return
        inner = {knot.value: knot for knot in self._round_peaks(capacity) if low.value < knot.value < high.value}
        knots = [low, *sorted(inner.values(), key=_value), high]
        for start, end in zip(knots, knots[1:]):
            yield Piece(start, end, capacity, POINTS_IF_PEAKED if inner else POINTS_IF_BROAD)

    def _round_peaks(self, expression: Expr) -> Iterator[Knot]:
        """Yield knots at and on both sides of each narrow peak.

        A peak is sought wherever a linear part of the formula is zero, as in exp(−((u − 520)/2)²).
        """
        if np.isfinite(self._degree(expression)):
            return
        if self.schedule.against_temperature(expression, np.zeros(1)) is None:  # it varies in space or time too
            for operand in expression.ufl_operands:
                yield from self._round_peaks(operand)
            return
        zeros = filter(None, map(self._zero_of, unique_pre_traversal(expression)))
        for centre in {float(f"{knot.value:.9g}"): knot for knot, _ in zeros}.values():
            for side in (-1, 1):
                ends = _piece_ends(lambda d, at=centre.value, side=side: self._at(expression, at + side * d))  # type: ignore[misc]
                if ends and ends[0] < NARROW:
                    yield from (
                        Knot(centre.value + side * d, centre.expression + fd.Constant(side * d)) for d in [0, *ends]
                    )

    def _at(self, expression: Expr, temperatures: np.ndarray) -> np.ndarray:
        return np.asarray(self.schedule.against_temperature(expression, temperatures))


def _value(knot: Knot) -> float:
    return knot.value


def _switches(expression: Expr) -> Iterator[tuple[Expr, Expr, Expr, Expr]]:
    """Yield each node that switches, the quantity whose sign decides it, and its values for − and for +."""
    for node in unique_pre_traversal(expression):
        test = node.ufl_operands[0] if isinstance(node, c.Conditional) else node
        if isinstance(test, c.LT | c.LE | c.GT | c.GE):
            left, right = test.ufl_operands[:: 1 if isinstance(test, c.LT | c.LE) else -1]
            yield node, left - right, *((ALWAYS, NEVER) if test is node else node.ufl_operands[1:])
        elif isinstance(node, c.MinValue | c.MaxValue):
            left, right = node.ufl_operands
            yield node, left - right, *((left, right) if isinstance(node, c.MinValue) else (right, left))
        elif isinstance(node, c.Abs):
            yield node, node.ufl_operands[0], -node.ufl_operands[0], node.ufl_operands[0]


def _gauss(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and weights of the Gauss–Legendre rule on [0, 1]."""
    places, weights = leggauss(points)
    return (places + 1) / 2, weights / 2


def _piece_ends(function: Callable[[np.ndarray], np.ndarray]) -> list[float]:
    """Return the distances from a peak that cut (0, ∞) into the fewest pieces on which Gauss's rule is accurate.

    The list is empty if the function is singular at 0.
    """
    shares, weights = _gauss(POINTS_IF_PEAKED)

    def integrals(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        lengths = ends - starts
        return lengths * (function(starts[:, None] + lengths[:, None] * shares) @ weights)

    distances = np.concatenate([[0.0], DISTANCES])
    ends = list[float]()
    first = 0
    with np.errstate(all="ignore"):
        if not np.isfinite(function(np.zeros(1))).all():
            return []
        true = np.concatenate([[0.0], np.cumsum(integrals(distances[:-1], distances[1:]))])
        while len(ends) < MOST_PIECES:
            found = true[first] + integrals(np.full(len(distances) - first, distances[first]), distances[first:])
            wrong = np.flatnonzero(np.abs(found - true[first:]) > ACCURACY * np.abs(true[first:]))
            if not len(wrong):
                break
            first += max(wrong[0] - 1, 1)
            ends.append(float(distances[first]))
    return ends
