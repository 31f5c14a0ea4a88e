"""Rules that pick a weight from a curve. Each returns an index, or None if it must see smaller weights."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .lanczos import PER_DECADE


@dataclass(frozen=True)
class Curve:
    """The solution's misfit and penalty for falling weights, with the traces of H and H² if they are known."""

    weights: np.ndarray
    misfit: np.ndarray
    penalty: np.ndarray
    freedom: np.ndarray | None = None
    squared_freedom: np.ndarray | None = None
    complete: bool = False  # no smaller weight will come


@dataclass(frozen=True)
class Noise:
    """The number of independent readings, and what each adds to the misfit."""

    count: float
    variance: float | None
    floor: float = 0.0  # a variance that the noise surely has: the given one, or that of rounding


def _confirmed_minimum(score: np.ndarray, curve: Curve, decades: float) -> int | None:
    best = int(np.argmin(score))
    return best if curve.complete or len(score) - best > decades * PER_DECADE else None


def _traces(curve: Curve) -> tuple[np.ndarray, np.ndarray]:
    assert curve.freedom is not None and curve.squared_freedom is not None
    return curve.freedom, curve.squared_freedom


def _cross_validation(curve: Curve, noise: Noise, factor: np.ndarray | float) -> int | None:
    spare = np.maximum(noise.count - _traces(curve)[0], 1e-9 * noise.count)
    score = factor * curve.misfit / spare**2
    best = int(np.argmin(score))
    # A gap in the spectrum makes a false minimum. Look further while the misfit is well above the noise.
    unexplained = noise.variance is None or curve.misfit[best] > 2 * noise.variance * spare[best]
    return _confirmed_minimum(score, curve, 2.0 if unexplained or _traces(curve)[0][best] < 1 else 0.5)


def gcv(curve: Curve, noise: Noise) -> int | None:
    return _cross_validation(curve, noise, 1.0)


def auto(curve: Curve, noise: Noise) -> int | None:
    """Robust GCV, held back from fitting noise that is known to be there."""
    freedom, squared = _traces(curve)
    chosen = _cross_validation(curve, noise, 0.1 + 0.9 * squared / noise.count)
    unfitted = np.maximum(noise.count - 2 * freedom + squared, 1e-9)
    too_close = np.flatnonzero(curve.misfit < noise.floor * unfitted * (0.9 - 3 * np.sqrt(2 / unfitted)))
    if len(too_close) and (chosen is None or too_close[0] < chosen):
        return int(too_close[0])
    return chosen


def _corner(curve: Curve, rise: float) -> int | None:
    """The L-curve's sharpest bend, once the penalty has since risen by this factor for little gain."""
    if len(curve.weights) < 5:
        return len(curve.weights) - 1 if curve.complete else None
    across, up = (np.gradient(np.log(np.maximum(v, 1e-300))) for v in (curve.misfit, curve.penalty))
    speed = np.maximum(np.hypot(across, up), 1e-5)
    bend = (up * np.gradient(across) - across * np.gradient(up)) / speed**3
    best = int(np.argmax(bend[:-2]))
    risen = np.flatnonzero(curve.penalty > rise * curve.penalty[best])
    if len(risen) and bend[best] > 0 and curve.misfit[risen[0]] > curve.misfit[best] / rise**0.5:
        return best
    return best if curve.complete else None


def lcurve(curve: Curve, noise: Noise) -> int | None:
    return _corner(curve, 1.05)


def discrepancy(curve: Curve, noise: Noise) -> int | None:
    """The largest weight that fits down to the noise; the L-curve's corner if the model cannot."""
    assert noise.variance is not None
    reached = np.flatnonzero(curve.misfit <= noise.count * noise.variance)
    corner = _corner(curve, 1.5)
    if len(reached) and (corner is None or curve.penalty[reached[0]] <= 1.5 * curve.penalty[corner]):
        return int(reached[0])
    return corner


RULES: dict[str, Callable[[Curve, Noise], int | None]] = {
    "auto": auto, "discrepancy": discrepancy, "gcv": gcv, "lcurve": lcurve,
}  # fmt: skip
NEED_TRACES = ("auto", "gcv")
