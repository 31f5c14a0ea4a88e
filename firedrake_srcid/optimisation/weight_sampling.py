"""A rule's curve from solves at a few weights, where no one Krylov space serves them all."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common.progress import Monitor, StageState
from .lanczos import PER_DECADE
from .weight_rules import Curve, Rule, RuleInputs
from .weight_search import EXACT_FIT, Choice

# in places of the grid
SHORT_STRIDE = PER_DECADE // 3
LONG_STRIDE = PER_DECADE
# A long stride is safe while the misfit is so far above the noise that it cannot reach it (it falls at most as the
# weight's square), and still falls by this factor in a decade, as it does not once only the model's error is left.
FAR_ABOVE_NOISE = 100.0
STEEP = 3.0
# A rough penalty's answer stays the same over the greatest weights. It has woken once it has so many more degrees of
# freedom; and if it has not after so many places, it never will.
AWAKE = 2.0
LONGEST_SLEEP = 6 * PER_DECADE
LOOK_BEYOND = 2 * SHORT_STRIDE  # a chosen weight, since a rough answer's degrees of freedom come in jumps


class Trial(NamedTuple):
    misfit: float
    penalty: float
    freedom: float
    squared_freedom: float


class WeightRange(NamedTuple):
    """The weights that may be tried, and the misfit of fitting nothing."""

    greatest: float
    decades: int
    data_square: float


class _Trials:
    """Rows of a place on the grid and a Trial."""

    def __init__(self, rows: np.ndarray) -> None:
        self.places = rows[:, 0]
        self.values = rows[:, 1:]
        self.misfits, _, freedoms, _ = self.values.T
        self.awake = (freedoms >= freedoms[0] + AWAKE) | (self.places >= LONGEST_SLEEP)

    def choice(self, rule: Rule, span: WeightRange, context: RuleInputs) -> Choice | None:
        """None while the rule needs more."""
        complete = self.places[-1] >= span.decades * PER_DECADE or self.misfits[-1] <= EXACT_FIT * span.data_square
        if not (complete or self.awake.any()):
            return None
        curve = self._interpolated(span.greatest, complete)
        index = rule(curve, context)
        if index is None or not (complete or self.places[-1] >= index + LOOK_BEYOND):
            return None
        return Choice(curve, index, cut_short=False)

    def stride(self, noise: float) -> int:
        places = self.places
        misfits = self.misfits
        if misfits[-1] <= FAR_ABOVE_NOISE * noise:
            return SHORT_STRIDE
        if not self.awake[:-1].any():
            return LONG_STRIDE
        fall = (misfits[-2] / misfits[-1]) ** (PER_DECADE / (places[-1] - places[-2]))
        return LONG_STRIDE if fall >= STEEP else SHORT_STRIDE

    def _interpolated(self, greatest: float, complete: bool) -> Curve:
        from scipy.interpolate import PchipInterpolator  # slow to import

        grid = np.arange(self.places[-1] + 1)
        values = self.values
        if len(values) > 1:
            least = np.maximum(EXACT_FIT**2 * values.max(axis=0), np.finfo(float).tiny)  # for the logarithm of a zero
            values = np.exp(PchipInterpolator(self.places, np.log(np.maximum(values, least)))(grid))
        misfit, penalty, freedom, squared_freedom = values.T
        lead = int(self.places[np.argmax(self.awake)])
        return Curve(greatest * 10 ** (-grid / PER_DECADE), misfit, penalty, freedom, squared_freedom, complete, lead)


def sample_weights(
    rule: Rule,
    trial: Callable[[float], Trial],
    span: WeightRange,
    context: RuleInputs,
    state: StageState,
    monitor: Monitor,
) -> Choice:
    """Goes down from the greatest weight until the rule has decided. The state has a row for each trial."""
    rows = state.get("trials", np.empty((0, 5)))
    place = 0.0
    while True:
        if len(rows):
            trials = _Trials(rows)
            if choice := trials.choice(rule, span, context):
                return choice
            place = trials.places[-1] + trials.stride(context.noise)
        rows = state["trials"] = np.vstack([rows, [place, *trial(span.greatest * 10 ** (-place / PER_DECADE))]])
        monitor.report("Choosing the weight", len(rows))
