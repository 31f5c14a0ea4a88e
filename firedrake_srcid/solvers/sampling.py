"""A rule's curve from solves at a few weights, where no one Krylov space serves them all."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..progress import Monitor, StageState
from .lanczos import PER_DECADE
from .rules import Context, Curve, Rule
from .search import EXACT_FIT, Choice

SHORT_STRIDE, LONG_STRIDE = PER_DECADE // 3, PER_DECADE  # in places of the grid
# A long stride is safe while the misfit is so far above the noise that it cannot reach it (it falls at most as the
# weight's square), and still falls by this factor in a decade, as it does not once only the model's error is left.
FAR_ABOVE_NOISE, STEEP = 100.0, 3.0
# A rough penalty's answer stays the same over the greatest weights. It has woken once it has so many more degrees of
# freedom; and if it has not after so many places, it never will.
AWAKE, LONGEST_SLEEP = 2.0, 6 * PER_DECADE
LOOK_BEYOND = 2 * SHORT_STRIDE  # a chosen weight, since a rough answer's degrees of freedom come in jumps


class Trial(NamedTuple):
    misfit: float
    penalty: float
    freedom: float
    squared_freedom: float


class Span(NamedTuple):
    """The weights that may be tried, and the misfit of fitting nothing."""

    greatest: float
    decades: int
    data_square: float


def sample_weights(
    rule: Rule, trial: Callable[[float], Trial], span: Span, context: Context, state: StageState, monitor: Monitor
) -> Choice:
    """Goes down from the greatest weight until the rule has decided. The state has a row for each trial."""
    rows = state.get("trials", np.empty((0, 5)))  # its place on the grid, and a Trial
    while True:
        if len(rows):
            complete = rows[-1, 0] >= span.decades * PER_DECADE or rows[-1, 1] <= EXACT_FIT * span.data_square
            if complete or _awake(rows).any():
                curve = _interpolated(rows, span.greatest, complete)
                index = rule(curve, context)
                if index is not None and (complete or rows[-1, 0] >= index + LOOK_BEYOND):
                    return Choice(curve, index, cut_short=False)
        place = rows[-1, 0] + _stride(rows, context) if len(rows) else 0.0
        rows = state["trials"] = np.vstack([rows, [place, *trial(span.greatest * 10 ** (-place / PER_DECADE))]])
        monitor.report("Choosing the weight", len(rows))


def _awake(rows: np.ndarray) -> np.ndarray:
    return (rows[:, 3] >= rows[0, 3] + AWAKE) | (rows[:, 0] >= LONGEST_SLEEP)


def _stride(rows: np.ndarray, context: Context) -> int:
    places, misfits = rows[:, 0], rows[:, 1]
    if misfits[-1] <= FAR_ABOVE_NOISE * context.noise:
        return SHORT_STRIDE
    if not _awake(rows)[:-1].any():
        return LONG_STRIDE
    fall = (misfits[-2] / misfits[-1]) ** (PER_DECADE / (places[-1] - places[-2]))
    return LONG_STRIDE if fall >= STEEP else SHORT_STRIDE


def _interpolated(rows: np.ndarray, greatest: float, complete: bool) -> Curve:
    from scipy.interpolate import PchipInterpolator  # slow to import

    places, values = np.arange(rows[-1, 0] + 1), rows[:, 1:]
    if len(rows) > 1:
        least = np.maximum(EXACT_FIT**2 * values.max(axis=0), np.finfo(float).tiny)  # for the logarithm of a zero
        values = np.exp(PchipInterpolator(rows[:, 0], np.log(np.maximum(values, least)))(places))
    misfit, penalty, freedom, squared_freedom = values.T
    lead = int(rows[np.argmax(_awake(rows)), 0])
    return Curve(greatest * 10 ** (-places / PER_DECADE), misfit, penalty, freedom, squared_freedom, complete, lead)
