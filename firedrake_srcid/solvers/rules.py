"""Rules that pick a weight from a curve. Each returns an index, or None if it must see smaller weights."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .lanczos import DECADES_ABOVE, PER_DECADE

NEAR, FAR = PER_DECADE // 4, 2 * PER_DECADE  # how far past a minimum to look before believing it
COLOURED = 1.3  # a misfit this far above the white noise shows that the noise is not white
HOPELESS = 16.0  # a misfit this far above what is attainable is no fit
FEW = 12  # degrees of freedom, below which bends and minima are only the gaps between singular values
GROWTH, EXCESS = 0.9, 1.6  # the misfit's slope against the weight, and its ratio to the noise, that mark shrinkage


@dataclass(frozen=True)
class Tradeoff:
    """The solution's misfit and penalty for falling weights."""

    weights: np.ndarray
    misfit: np.ndarray
    penalty: np.ndarray


@dataclass(frozen=True)
class Curve(Tradeoff):
    """With the traces of the influence matrix H and of H²."""

    freedom: np.ndarray
    squared_freedom: np.ndarray
    complete: bool  # no smaller weight will come


@dataclass(frozen=True)
class Context:
    count: float  # of independent readings
    variance: float | None  # what the noise of each adds to the misfit
    floor: float  # a variance that the noise surely has: the given one, or that of rounding
    plain: bool  # the penalty is the L² norm, in which errors are judged
    histories: bool  # every source varies in time only, so the singular values lie close together


def _unfitted(curve: Curve, context: Context) -> np.ndarray:
    """trace (1 − H)²: how many readings' worth of noise is left in the residual."""
    return np.maximum(context.count - 2 * curve.freedom + curve.squared_freedom, 1e-9)


def _cross_validation(curve: Curve, context: Context, robust: bool) -> int | None:
    score = curve.misfit / np.maximum(context.count - curve.freedom, 1e-9 * context.count) ** 2
    if robust:
        score *= 0.1 + 0.9 * curve.squared_freedom / context.count
    best = _first_minimum(score)
    # Where the singular values are all alike, the robust score can prefer to fit nothing.
    attainable = max(context.count * (context.variance or 0.0), curve.misfit[-1])
    if curve.misfit[best] > HOPELESS * attainable:
        best = _first_minimum(np.where(curve.misfit <= EXCESS * attainable, score, np.inf))
    # A gap in the spectrum makes a false minimum, which a misfit well above the noise gives away.
    noise_left = (context.variance or 0.0) * (context.count - curve.freedom)
    trusted = (curve.misfit <= 2 * noise_left)[best:].any() and curve.freedom[best] > 0.5
    falling = curve.misfit[-1] == attainable and curve.misfit[-1] < curve.misfit[-PER_DECADE:][0] / 2
    needed = best + NEAR if trusted else max(best, DECADES_ABOVE * PER_DECADE) + FAR
    return best if curve.complete or (len(score) > needed and not falling) else None


def _first_minimum(score: np.ndarray) -> int:
    return int(np.argmax(score <= (1 + 1e-4) * score.min()))  # on a flat stretch, rounding must not decide


def gcv(curve: Curve, context: Context) -> int | None:
    return _cross_validation(curve, context, robust=False)


def auto(curve: Curve, context: Context) -> int | None:
    """Robust GCV, which aims at the readings, and then larger weights where they promise a better source."""
    chosen, unfitted = _cross_validation(curve, context, robust=True), _unfitted(curve, context)
    overfitted = np.flatnonzero(curve.misfit < context.floor * unfitted * (0.9 - 3 * np.sqrt(2 / unfitted)))
    if len(overfitted) and (chosen is None or overfitted[0] < chosen):
        chosen = int(overfitted[0])
    corner = _corner_of_a_wrong_model(curve, context)
    if corner is not None and (chosen is None or corner < chosen):
        chosen = corner
    if chosen is None or not context.plain or chosen == 0:
        return chosen
    variance = curve.misfit[chosen] / unfitted[chosen]
    # Stop short of where the residual is mostly the answer's own shrinkage, which grows as the weight squared.
    growth = -np.gradient(np.log(curve.misfit)) * PER_DECADE / np.log(10)
    noise = context.count * min(variance, context.variance or np.inf)
    shrunk = np.flatnonzero(((growth > GROWTH) & (curve.misfit > EXCESS * noise))[:chosen])
    largest = int(shrunk[-1]) + 1 if len(shrunk) else 0
    best = max(_least_source_error(curve, chosen, variance), largest)
    coloured = context.variance is not None and curve.misfit[chosen] > COLOURED * context.variance * context.count
    return max(_steadiest(curve, best), largest) if coloured and context.histories else best


def _corner_of_a_wrong_model(curve: Curve, context: Context) -> int | None:
    """The L-curve's corner, if the penalty then doubles while the misfit stays high, as in fitting model error."""
    corner = lcurve(curve, context)
    if corner is None or context.variance is None or curve.freedom[corner] < FEW:
        return None
    doubled = np.flatnonzero(curve.penalty > 2 * curve.penalty[corner])[:1]
    high = np.maximum(1.3 * context.variance * _unfitted(curve, context), 0.5 * curve.misfit[corner])
    return corner if (curve.misfit > high)[doubled].any() else None


def _least_source_error(curve: Curve, smallest: int, variance: float) -> int:
    """Minimise Stein's unbiased estimate of ‖x − true‖², projected on what a slightly smaller weight resolves.

    The inner product of two solutions, and its noise, are divided differences along the curve.
    """
    pilot = min(smallest + NEAR, len(curve.weights) - 1)
    objective, larger = curve.misfit + curve.weights * curve.penalty, slice(min(smallest + 1, pilot))
    gained = objective[larger] - objective[pilot] - 1.2 * variance * (curve.freedom[pilot] - curve.freedom[larger])
    return int(np.argmin(curve.penalty[larger] - 2 * gained / (curve.weights[larger] - curve.weights[pilot])))


def _steadiest(curve: Curve, smallest: int) -> int:
    """Quasi-optimality, which does not assume white noise: a clear minimum of ‖ρ dx/dρ‖, if there is one."""
    slope = np.gradient(curve.penalty) * PER_DECADE / np.log(10)
    change = (np.gradient(slope) * PER_DECADE / np.log(10) + slope)[: smallest + 1]
    allowed = np.flatnonzero(((curve.penalty > curve.penalty[smallest] / 2) & (curve.freedom > FEW))[: smallest + 1])
    best = int(allowed[np.argmin(change[allowed])]) if len(allowed) else smallest
    return best if best > allowed[:1].sum() and 1.2 * change[best] < change[smallest] else smallest


def discrepancy(curve: Curve, context: Context) -> int | None:
    """The largest weight that fits down to the noise, unless the fit stops improving before that."""
    assert context.variance is not None
    reached = np.flatnonzero(curve.misfit <= context.count * context.variance)
    stalled = _cross_validation(curve, context, robust=True)
    if len(reached) and (stalled is None or reached[0] < stalled):
        return int(reached[0])
    return stalled


def lcurve(curve: Curve, context: Context) -> int | None:
    """The greatest curvature of log penalty against log misfit, away from the bends at gaps in the spectrum."""
    if len(curve.weights) < 2 * NEAR:
        return len(curve.weights) - 1 if curve.complete else None
    across, up = (np.gradient(np.log(np.maximum(values, 1e-300))) for values in (curve.misfit, curve.penalty))
    bend = (up * np.gradient(across) - across * np.gradient(up)) / np.maximum(np.hypot(across, up), 1e-5) ** 3
    noise = context.count * (context.variance or 0.0)
    plausible = np.flatnonzero(((curve.misfit <= 10 * noise) & (curve.misfit >= noise / 2))[:-2])
    if len(plausible):
        best = int(plausible[np.argmax(bend[plausible])])
        passed = curve.misfit[-1] < noise / 2 or (len(bend) - best > NEAR // 2 and bend[best] > 0)
    else:
        best = int(np.argmax(bend[:-2]))
        passed = len(bend) - best > FAR and curve.misfit[-1] > curve.misfit[best] / 2 and bend[best] > 0
    return best if passed or curve.complete else None


RULES: dict[str, Callable[[Curve, Context], int | None]] = {
    "auto": auto,
    "discrepancy": discrepancy,
    "gcv": gcv,
    "lcurve": lcurve,
}
NEED_TRACES = ("auto", "gcv")
