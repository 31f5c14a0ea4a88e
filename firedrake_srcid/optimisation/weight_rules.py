"""Parameter choice rules: each picks the regularisation parameter ρ (the weight) from a `Curve` over falling ρ.

A rule returns an index into the curve, or None if it must see smaller weights first. A larger index is a smaller
weight. With m independent readings and the influence matrix S, which maps the data to the fitted readings:

- `gcv` is generalised cross-validation, which minimises misfit / (m − tr S)².
- `discrepancy` is Morozov's principle: the largest ρ whose misfit is at most m times the noise's variance.
- `lcurve` takes the corner of the L-curve, the greatest curvature of log penalty against log misfit.
- `auto`, the default, minimises Lukas's robust GCV score, which is GCV's times γ + (1 − γ) tr S² / m. It then corrects
  that choice in the steps that its docstring lists.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .lanczos import DECADES_ABOVE, PER_DECADE

# A minimum is believed only once the curve goes on past it by this many points of the grid of weights.
NEAR = PER_DECADE // 4  # if its misfit is plausible for the noise
FAR = 2 * PER_DECADE  # otherwise
NEGLIGIBLE = 8 * PER_DECADE  # a weight this far below the greatest singular value's square biases nothing
FLAT = 1e-4  # scores that differ by less than this share are equal, so that rounding does not decide
FEW = 12  # below this many degrees of freedom, bends and minima are only the gaps between singular values
ROBUSTNESS = 0.1  # Lukas's γ in robust GCV: the share of the plain score that is kept

# The rest are empirical: they were set on other seeds of scripts/weight_study.py and on problems in 1D.
# The first seven are misfits, as multiples of the misfit that the noise leaves.
INTERPOLATED = 0.1  # below this, over two thirds of the readings have been fitted exactly
OVERFITTED = 0.9  # below this, and below chance, noise has been fitted; the tenth allows for the traces' error
COLOURED = 1.3  # above this, more than white noise is left: coloured noise, or an error of the model
EXCESS = 1.6  # up to this, a fit is as good as one can be
PLAUSIBLE = 2.0  # within this factor either way, a minimum or a corner can be the noise's own
CORNER_BELOW = 10.0  # the L-curve's corner lies below this, since the noise's estimate is seldom more wrong
HOPELESS = 16.0  # above this (four times the noise) there is no fit

# The slope of log misfit against log ρ is 0 for noise, and 2 for shrinkage: the bias that the penalty causes.
SHRINKAGE_SLOPE = 0.9  # above this slope, the residual is mostly shrinkage
FARTHEST = PER_DECADE  # a weight is lowered on trust by at most a decade, since the mesh's error can hide in the noise
CAUTION = 1.2  # by how much the noise is overstated, or a minimum must be clear, before a weight is raised


@dataclass(frozen=True)
class Tradeoff:
    """The solution's misfit and penalty for falling weights."""

    weights: np.ndarray
    misfit: np.ndarray
    penalty: np.ndarray


@dataclass(frozen=True)
class Curve(Tradeoff):
    """A `Tradeoff` with the traces of the influence matrix S and of S² at each weight."""

    freedom: np.ndarray  # tr S, the effective degrees of freedom
    squared_freedom: np.ndarray  # tr S²
    complete: bool  # no smaller weight will come
    lead: int = DECADES_ABOVE * PER_DECADE  # how many of the first weights are too large to fit much


@dataclass(frozen=True)
class RuleInputs:
    """What a rule knows of the noise, the penalty and the sources, besides the curve."""

    count: float  # m, the number of independent readings
    variance: float | None  # what the noise of each reading adds to the misfit; None if the noise is unknown
    floor: float  # a variance that the noise surely has: the given one, or that of rounding
    is_l2: bool  # the penalty is the L² norm, in which errors are judged
    histories: bool  # every source varies in time only, so the singular values lie close together
    edges: bool = False  # the penalty is tv, and the sources are steady shapes, most of which no reading sees directly
    numbers: bool = False  # every source is a single number
    merged: float = 0.0  # how many more readings there were than m, before a film's pixels were averaged
    filmed: bool = False  # the readings are so many that the estimate of their noise can be relied on

    @property
    def noise(self) -> float:
        """The misfit of the true source; 0 if that is not known."""
        return self.count * (self.variance or 0.0)


def _unfitted(curve: Curve, inputs: RuleInputs) -> np.ndarray:
    """Return tr (1 − S)², kept above zero: how many readings' worth of noise is left in the residual."""
    return np.maximum(inputs.count - 2 * curve.freedom + curve.squared_freedom, 1e-9)


def _slope(values: np.ndarray) -> np.ndarray:
    """Return the derivative along the curve with respect to −log ρ."""
    return np.gradient(values) * PER_DECADE / np.log(10)


def _first_minimum(score: np.ndarray) -> int:
    return int(np.argmax(score <= (1 + FLAT) * score.min()))


def _earlier(one: int | None, other: int | None) -> int | None:
    """Return the index of the larger of two weights, either of which may not have been found."""
    return min((index for index in (one, other) if index is not None), default=None)


def _first(marked: np.ndarray) -> int | None:
    return int(np.argmax(marked)) if marked.any() else None


def gcv_score(misfit: np.ndarray, freedom: np.ndarray, count: float) -> np.ndarray:
    """Return the generalised cross-validation score, misfit / (m − tr S)²."""
    return misfit / np.maximum(count - freedom, 1e-9 * count) ** 2


def robust_gcv_score(misfit: np.ndarray, freedom: np.ndarray, squared_freedom: np.ndarray, count: float) -> np.ndarray:
    """Return Lukas's robust GCV score, which guards against too small a weight by the factor γ + (1 − γ) tr S² / m."""
    return gcv_score(misfit, freedom, count) * (ROBUSTNESS + (1 - ROBUSTNESS) * squared_freedom / count)


def _cross_validation(curve: Curve, inputs: RuleInputs, robust: bool) -> int | None:
    """Find the minimum of the plain or robust GCV score, once the curve goes far enough past it to believe it."""
    if robust:
        score = robust_gcv_score(curve.misfit, curve.freedom, curve.squared_freedom, inputs.count)
    else:
        score = gcv_score(curve.misfit, curve.freedom, inputs.count)
    best = _first_minimum(score)
    # Where the singular values are all alike, the robust score can prefer to fit nothing.
    attainable = max(inputs.noise, curve.misfit[-1])
    if curve.misfit[best] > HOPELESS * attainable:
        best = _first_minimum(np.where(curve.misfit <= EXCESS * attainable, score, np.inf))
    # A gap in the spectrum makes a false minimum, which a misfit well above the noise gives away.
    noise_left = (inputs.variance or 0.0) * (inputs.count - curve.freedom)
    fits_something = curve.freedom[best] > 0.5
    plausible = fits_something and (curve.misfit <= PLAUSIBLE * noise_left)[best:].any()
    needed = best + NEAR if plausible else max(best, curve.lead) + FAR
    halved_in_last_decade = curve.misfit[-1] < curve.misfit[-PER_DECADE:][0] / 2
    still_falling = curve.misfit[-1] >= inputs.noise and halved_in_last_decade
    return best if curve.complete or (len(score) > needed and not still_falling) else None


def gcv(curve: Curve, inputs: RuleInputs) -> int | None:
    return _cross_validation(curve, inputs, robust=False)


def robust_gcv(curve: Curve, inputs: RuleInputs) -> int | None:
    return _cross_validation(curve, inputs, robust=True)


def auto(curve: Curve, inputs: RuleInputs) -> int | None:
    """Choose by robust GCV, which aims at the readings, and then move to where a better source is to be expected.

    1. Take the minimum of the robust GCV score.
    2. Raise the weight to where overfitting begins, or to the L-curve's corner if the model's error is being fitted.
       If a film's noise has been fitted nearly exactly, as it can be with as many unknowns as readings, the score
       says nothing, and the discrepancy principle decides.
    3. For tv on steady shapes, lower it towards MacKay's weight. For any penalty but l2, stop here.
    4. Raise it to the minimum of Stein's estimate of the error in the source.
    5. For sources that vary in time only, under coloured noise, raise it by the quasi-optimality criterion.

    Steps 4 and 5 stop before the residual is mostly shrinkage. A few single numbers need no regularisation, so they get
    a negligible weight, which gives plain least squares.
    """
    if inputs.numbers:
        last = len(curve.weights) - 1
        return min(curve.lead + NEGLIGIBLE, last) if curve.complete or last >= curve.lead + NEGLIGIBLE else None
    chosen = robust_gcv(curve, inputs)
    chosen = _earlier(chosen, _first_overfitted(curve, inputs))
    chosen = _earlier(chosen, _corner_of_a_wrong_model(curve, inputs))
    if chosen is not None and inputs.filmed and curve.misfit[chosen] < INTERPOLATED * inputs.noise:
        return _first(curve.misfit <= inputs.noise)
    if chosen is not None and inputs.edges:
        return _likeliest_near(curve, inputs, chosen)
    if chosen is None or not inputs.is_l2 or chosen == 0:
        return chosen
    variance = curve.misfit[chosen] / _unfitted(curve, inputs)[chosen]
    largest = _end_of_shrinkage(curve, inputs, chosen, variance)
    best = max(_least_source_error(curve, chosen, variance), largest)
    coloured = inputs.variance is not None and curve.misfit[chosen] > COLOURED * inputs.noise
    return max(_steadiest(curve, best), largest) if coloured and inputs.histories else best


def _likeliest_near(curve: Curve, inputs: RuleInputs, chosen: int) -> int | None:
    """Lower a weight that leaves only noise towards the one under which the readings are likeliest.

    A nonsmooth penalty fills in what the readings hardly see, and does so best when it hardly shrinks what they do see.
    By MacKay's rule, ρ · penalty is then twice the noise's variance for each effective degree of freedom.
    """
    variance = curve.misfit / _unfitted(curve, inputs)
    if variance[chosen] > COLOURED * (inputs.variance or 0.0):
        return chosen
    reached = curve.weights * curve.penalty <= 2 * variance * curve.freedom
    onward = _first(reached[chosen : chosen + FARTHEST])
    if onward is not None:
        return chosen + onward
    last = len(curve.weights) - 1
    return min(chosen + FARTHEST, last) if curve.complete or last >= chosen + FARTHEST else None


def _first_overfitted(curve: Curve, inputs: RuleInputs) -> int | None:
    """Find where the misfit first falls below what the noise must leave, by more than three standard deviations."""
    unfitted = _unfitted(curve, inputs)
    by_chance = 3 * np.sqrt(2 / unfitted)
    return _first(curve.misfit < inputs.floor * unfitted * (OVERFITTED - by_chance))


def _corner_of_a_wrong_model(curve: Curve, inputs: RuleInputs) -> int | None:
    """Return the L-curve's corner if, past it, the penalty doubles while the misfit stays high, as for model error."""
    corner = lcurve(curve, inputs)
    if corner is None or inputs.variance is None or curve.freedom[corner] < FEW:
        return None
    doubled = _first(curve.penalty > 2 * curve.penalty[corner])
    if doubled is None:
        return None
    above_noise = curve.misfit[doubled] > COLOURED * inputs.variance * _unfitted(curve, inputs)[doubled]
    return corner if above_noise and curve.misfit[doubled] > curve.misfit[corner] / 2 else None


def _end_of_shrinkage(curve: Curve, inputs: RuleInputs, smallest: int, variance: float) -> int:
    """Find the largest weight from which on, down to `smallest`, the residual is not mostly shrinkage."""
    variance = min(variance, inputs.variance or np.inf)
    of_all_readings = curve.misfit + inputs.merged * variance
    noise = (inputs.count + inputs.merged) * variance
    shrunk = (-_slope(np.log(curve.misfit)) > SHRINKAGE_SLOPE) & (of_all_readings > EXCESS * noise)
    places = np.flatnonzero(shrunk[:smallest])
    return int(places[-1]) + 1 if len(places) else 0


def _least_source_error(curve: Curve, smallest: int, variance: float) -> int:
    """Minimise Stein's unbiased estimate of ‖x − true‖², projected on what a slightly smaller pilot weight resolves.

    The inner product of two solutions, and the noise's part in it, are divided differences along the curve.
    """
    pilot = min(smallest + NEAR, len(curve.weights) - 1)
    larger = slice(min(smallest + 1, pilot))
    objective = curve.misfit + curve.weights * curve.penalty
    from_noise = CAUTION * variance * (curve.freedom[pilot] - curve.freedom[larger])
    with_truth = (objective[larger] - objective[pilot] - from_noise) / (curve.weights[larger] - curve.weights[pilot])
    return int(np.argmin(curve.penalty[larger] - 2 * with_truth))


def _steadiest(curve: Curve, smallest: int) -> int:
    """Apply quasi-optimality, which does not assume white noise: take a clear minimum of ‖ρ dx/dρ‖, if there is one."""
    slope = _slope(curve.penalty)
    change = _slope(slope) + slope  # 2 ‖ρ dx/dρ‖²
    keeps_the_answer = (curve.penalty > curve.penalty[smallest] / 2) & (curve.freedom > FEW)
    allowed = np.flatnonzero(keeps_the_answer[: smallest + 1])
    if not len(allowed):
        return smallest
    best = int(allowed[np.argmin(change[allowed])])
    clear = best > allowed[0] and CAUTION * change[best] < change[smallest]
    return best if clear else smallest


def discrepancy(curve: Curve, inputs: RuleInputs) -> int | None:
    """Take the largest weight that fits down to the noise, or robust GCV's if the fit stops improving before that."""
    return _earlier(_first(curve.misfit <= inputs.noise), robust_gcv(curve, inputs))


def _curvature(curve: Curve) -> np.ndarray:
    """Return the L-curve's curvature. Its speed has a floor, so that rounding cannot bend it where it hardly moves."""
    across, up = (np.gradient(np.log(np.maximum(values, 1e-300))) for values in (curve.misfit, curve.penalty))
    speed = np.maximum(np.hypot(across, up), 1e-5)
    return (up * np.gradient(across) - across * np.gradient(up)) / speed**3


def lcurve(curve: Curve, inputs: RuleInputs) -> int | None:
    """Take the greatest curvature of log penalty against log misfit, away from the bends at gaps in the spectrum."""
    count = len(curve.weights)
    if count < 2 * NEAR:
        return count - 1 if curve.complete else None
    bend = _curvature(curve)[:-2]  # the last two have one-sided differences
    least = inputs.noise / PLAUSIBLE
    plausible = np.flatnonzero(((curve.misfit >= least) & (curve.misfit <= CORNER_BELOW * inputs.noise))[:-2])
    if len(plausible):
        best = int(plausible[np.argmax(bend[plausible])])
        passed = curve.misfit[-1] < least or (count - best > NEAR // 2 and bend[best] > 0)
    else:
        best = int(np.argmax(bend))
        levelled_off = curve.misfit[-1] > curve.misfit[best] / 2
        passed = count - best > FAR and levelled_off and bend[best] > 0
    return best if passed or curve.complete else None


Rule = Callable[[Curve, RuleInputs], int | None]
RULES: dict[str, Rule] = {
    "auto": auto,
    "discrepancy": discrepancy,
    "gcv": gcv,
    "lcurve": lcurve,
}
NEED_TRACES = ("auto", "gcv")  # these rules need Hutchinson's estimates; a rough count serves the others
