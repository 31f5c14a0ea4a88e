"""The paper's conjugate gradient method, on any convex quadratic `ReducedFunctional`.

With the gradient gₖ and the Hessian H, it takes Polak–Ribière directions and exact steps:

    βₖ = (gₖ, gₖ − gₖ₋₁) / ‖gₖ₋₁‖²      dₖ = −gₖ + βₖ dₖ₋₁
    αₖ = −(gₖ, dₖ) / (dₖ, H dₖ)          xₖ₊₁ = xₖ + αₖ dₖ,   gₖ₊₁ = gₖ + αₖ H dₖ

The derivative is evaluated at the start and then only updated, so an iteration costs one Hessian action.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from pyadjoint import OverloadedType, ReducedFunctional, no_annotations
from pyadjoint.enlisting import Enlist

from ..common.errors import InputError
from ..common.progress import Iteration, Monitor, StageState
from ..common.progress_bar import monitor_for
from .minimum import Minimum, Stopping, history_of

Vector: TypeAlias = "OverloadedType | list[OverloadedType]"  # a value for the control, or one for each of a list

STAGE = "conjugate gradient"
POINTS = ("x", "direction", "last_gradient")  # the entries of its state that are values of the controls
EPSILON = float(np.finfo(float).eps)
# Negative curvature beyond this share of the greatest is real. Less is an iterative solve's error in a flat direction.
CONCAVE = 1e-8
# For a quadratic, the updated gradient and value may differ from the true ones by the sum of these two shares.
# Both leave room for linear solves that are good to about eight digits.
DRIFT = 1e-5  # a share of how far they have changed
CANCELLATION = 1e-7  # a share of the terms that cancel in them
FLOOR = 1e-11  # a computed gradient cannot be expected to fall below this share of those terms


@no_annotations
def conjugate_gradient(
    functional: ReducedFunctional,
    rtol: float = 1e-8,
    *,
    atol: float = 0.0,
    max_iterations: int = 10_000,
    callback: Callable[[Iteration, Vector], None] | None = None,
    verify: bool = True,
    progress: bool | Monitor = False,
) -> Minimum[Vector]:
    """Minimise a convex quadratic functional by conjugate gradients, from its controls' present values.

    The directions are Polak–Ribière's in the inner product of the controls' Riesz maps, and the steps are exact. An
    iteration takes one Hessian action. It stops when ‖∇J‖ ≤ atol + rtol ‖∇J(start)‖, or when only rounding is left of
    the gradient.

    Parameters
    ----------
    functional : pyadjoint.ReducedFunctional
        The functional J, from `InverseProblem.reduced_functional` or from a tape of stock Firedrake.
    rtol : float, default 1e-8
        The tolerance for the gradient's norm, relative to its norm at the start.
    atol : float, default 0
        The absolute tolerance for the gradient's norm, in the units of that norm.
    max_iterations : int, default 10000
        The most iterations to take. If they run out, the result's `converged` is False.
    callback : callable, optional
        Called as ``callback(iteration, x)`` at the start and after each iteration. `iteration` has `number`,
        `objective` and `gradient_norm`, and `x` is the iterate.
    verify : bool, default True
        Whether to evaluate J and its derivatives afresh at the answer, to check that J is quadratic.
    progress : bool or Monitor, default False
        Whether to show a progress bar, or a monitor that receives the progress.

    Returns
    -------
    Minimum
        Its `minimiser` is a value of the control, or a list of values for a list of controls. It also has `converged`,
        `iterations`, and `history`, which has an entry for the start and for each iteration.

    Raises
    ------
    InputError
        If J turns out not to be finite, not convex or (with `verify`) not quadratic, or if a tolerance or
        `max_iterations` is negative.

    Examples
    --------
    An insulated rod of unit capacity that warms by 2 K/s has a source of 2 W/m³.

    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> sensor = srcid.Sensor("T", 0.5, model.time.levels, 2 * model.time.levels)
    >>> problem = srcid.InverseProblem(model, sensor, srcid.Source(varies="time"))
    >>> found = srcid.conjugate_gradient(problem.reduced_functional(weight=1e-8))
    >>> found.converged, round(float(found.minimiser.values.mean()), 3)
    (True, 2.0)
    """
    stopping = Stopping(rtol, atol, max_iterations)
    with monitor_for(progress) as monitor:
        search = _Search(functional, monitor.state(STAGE))
        target = stopping.atol + stopping.rtol * search.first_norm
        while True:
            present = search.present()
            if callback:
                callback(present, search.x)
            converged = search.norm <= max(target, search.rounding)
            if converged or present.number >= stopping.max_iterations:
                break
            done = np.log(search.first_norm / search.norm) / np.log(search.first_norm / target) if target else None
            monitor.report("Minimising", present.number, done, search.norm)
            if not search.advance():
                break
    history = [*history_of(search.state["history"]), present]
    if verify and present.number:
        history[-1], floor = search.verified(history[0], present)
        converged = converged and history[-1].gradient_norm <= 2 * target + floor
    return Minimum(search.x, bool(converged), history)


class _Search:
    """The conjugate gradient iteration.

    All that changes is in `state`, and changes only after the Hessian action, so a run can be stopped during that
    action and resumed.
    """

    def __init__(self, functional: ReducedFunctional, state: StageState) -> None:
        self.functional = functional
        self.controls = functional.controls
        self.state = state
        if not state:
            start = [control.tape_value()._ad_copy() for control in self.controls]
            state.update(x=self.controls.delist(start), history=[])
        # Even a resumed search must begin so: pyadjoint's Hessian needs the value and the derivative before it.
        value = float(functional(state["x"]))
        derivative = functional.derivative()
        if "derivative" not in state:
            state.update(derivative=derivative, objective=value, greatest_curvature=0.0, travelled=0.0)
            state["direction_square"] = 0.0
        self._take_gradient()
        self.first_norm = state["history"][0][1] if state["history"] else self.norm

    @property
    def x(self) -> Vector:
        return self.state["x"]

    def _riesz(self, derivative: Vector) -> Vector:
        pairs = zip(self.controls, Enlist(derivative))
        return self.controls.delist([c.control._ad_convert_riesz(dual, riesz_map=c.riesz_map) for c, dual in pairs])

    def _dual_norm(self, derivative: Vector) -> float:
        return max(_pair(derivative, self._riesz(derivative)), 0.0) ** 0.5

    def _take_gradient(self) -> None:
        self.gradient = self._riesz(self.state["derivative"])
        self.square = _pair(self.state["derivative"], self.gradient)
        if not np.isfinite(self.square + self.state["objective"]):
            raise InputError("the functional or its derivative is not finite.")
        self.norm = max(self.square, 0.0) ** 0.5

    def present(self) -> Iteration:
        return Iteration(len(self.state["history"]), self.state["objective"], self.norm)

    @property
    def rounding(self) -> float:
        """The error that the updates have left in the gradient. Steps along less than that would lead nowhere."""
        return EPSILON * (self.first_norm + self.state["greatest_curvature"] * self.state["travelled"])

    def advance(self) -> bool:
        """Take one step. False if the functional is flat along the direction, so that there is no step to take."""
        state = self.state
        derivative = self.state["derivative"]
        direction = _scaled(self.gradient, -1.0)
        direction_square = self.square
        if state["history"]:
            beta = (self.square - _pair(derivative, state["last_gradient"])) / state["last_square"]
            direction = _stepped(direction, beta, state["direction"])
            direction_square += beta**2 * state["direction_square"]  # the gradient is orthogonal to the last direction
        change = self.functional.hessian(direction)
        slope = _pair(derivative, direction)
        bend = _pair(change, direction)
        curvature = bend / direction_square
        if not curvature > -CONCAVE * state["greatest_curvature"]:
            raise InputError("the functional is not a convex quadratic: it does not curve upwards along a direction.")
        if curvature <= EPSILON * state["greatest_curvature"]:
            return False
        step = -slope / bend
        state["history"].append([state["objective"], self.norm])
        state.update(
            x=_stepped(state["x"], step, direction),
            derivative=_accumulated(derivative, step, change),
            objective=state["objective"] + step * slope / 2,
            direction=direction,
            direction_square=direction_square,
            last_gradient=self.gradient,
            last_square=self.square,
            greatest_curvature=max(state["greatest_curvature"], curvature),
            travelled=float(np.hypot(state["travelled"], step * direction_square**0.5)),
        )
        self._take_gradient()
        return True

    def verified(self, first: Iteration, last: Iteration) -> tuple[Iteration, float]:
        """Evaluate J and its gradient afresh at the end, and raise if they differ from the updated ones.

        Return the true last entry of the history, and the least gradient norm that rounding allows.
        """
        value = float(self.functional(self.x))
        derivative = self.functional.derivative()
        gradient_miss = self._dual_norm(_accumulated(derivative, -1.0, self.state["derivative"]))
        norm = self._dual_norm(derivative)
        image = self.functional.hessian(self.x)  # near the minimiser, this is what cancels in the gradient
        gradient_terms = self._dual_norm(image)
        value_terms = abs(_pair(image, self.x)) + abs(first.objective)
        gradient_holds = gradient_miss <= DRIFT * first.gradient_norm + CANCELLATION * gradient_terms
        allowed = DRIFT * (first.objective - last.objective) + CANCELLATION * value_terms
        if not (gradient_holds and abs(value - last.objective) <= allowed):
            raise InputError(
                f"the functional is not quadratic: where a quadratic would have the value {last.objective:.6g} and a "
                f"gradient of norm {last.gradient_norm:.3g}, it has {value:.6g} and {norm:.3g}."
            )
        return Iteration(last.number, value, norm), FLOOR * (first.gradient_norm + gradient_terms)


def _pair(derivative: Vector, vector: Vector) -> float:
    return float(sum(primal._ad_dot(dual) for dual, primal in zip(Enlist(derivative), Enlist(vector))))


def _scaled(vector: Vector, factor: float) -> Vector:
    parts = Enlist(vector)
    return parts.delist([part._ad_mul(factor) for part in parts])


def _stepped(start: Vector, step: float, direction: Vector) -> Vector:
    parts = Enlist(start)
    return parts.delist([part._ad_add(along._ad_mul(step)) for part, along in zip(parts, Enlist(direction))])


def _accumulated(derivative: Vector, step: float, change: Vector) -> Vector:
    """Return derivative + step · change. It uses `+=` as pyadjoint does, since `_ad_add` fails on Cofunctions."""
    totals = [part._ad_mul(step) for part in Enlist(change)]
    for index, part in enumerate(Enlist(derivative)):
        totals[index] += part
    return Enlist(derivative).delist(totals)
