"""Runs a parameter choice rule on solves at a few trial weights, where no one Krylov space serves all weights.

The trials go down a logarithmic grid from the greatest weight, one to three in a decade. Monotone cubic interpolation
(PCHIP) of the logarithms fills in the `Curve` between them. A place is an index on that grid.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common.progress import Monitor, StageState
from .lanczos import PER_DECADE
from .weight_rules import Curve, Rule, RuleInputs
from .weight_search import EXACT_FIT, Choice

# The strides from one trial to the next are in places of the grid.
SHORT_STRIDE = PER_DECADE // 3
LONG_STRIDE = PER_DECADE
# A long stride is safe while the misfit is both far above the noise and falling steeply.
FAR_ABOVE_NOISE = 100.0  # the misfit falls at most as ρ², so from this multiple it cannot pass the noise in a decade
STEEP = 3.0  # the misfit falls by this factor in a decade, unless only the model's error is left
# Under a nonsmooth penalty the answer stays the same over the greatest weights, and the rule waits until it wakes.
AWAKE = 2.0  # it has woken once it has gained this many degrees of freedom
LONGEST_SLEEP = 6 * PER_DECADE  # if it has not woken after this many places, it never will
LOOK_BEYOND = 2 * SHORT_STRIDE  # places to try past a choice, since a nonsmooth fit's degrees of freedom come in jumps


class Trial(NamedTuple):
    """The fit at one weight: its misfit, its penalty, and tr S and tr S² of its influence matrix."""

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
    """The trials so far. Each row is a place on the grid, followed by the fields of a `Trial`."""

    def __init__(self, rows: np.ndarray) -> None:
        self.places = rows[:, 0]
        self.values = rows[:, 1:]
        self.misfits, _, freedoms, _ = self.values.T
        self.awake = (freedoms >= freedoms[0] + AWAKE) | (self.places >= LONGEST_SLEEP)

    def choice(self, rule: Rule, span: WeightRange, inputs: RuleInputs) -> Choice | None:
        """Return the rule's choice on the interpolated curve, or None while it needs more trials."""
        complete = self.places[-1] >= span.decades * PER_DECADE or self.misfits[-1] <= EXACT_FIT * span.data_square
        if not (complete or self.awake.any()):
            return None
        curve = self._interpolated(span.greatest, complete)
        index = rule(curve, inputs)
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
    inputs: RuleInputs,
    state: StageState,
    monitor: Monitor,
) -> Choice:
    """Try falling weights until the rule has decided. The state has a row for each trial, so a run can resume."""
    rows = state.get("trials", np.empty((0, 5)))
    place = 0.0
    while True:
        if len(rows):
            trials = _Trials(rows)
            if choice := trials.choice(rule, span, inputs):
                return choice
            place = trials.places[-1] + trials.stride(inputs.noise)
        rows = state["trials"] = np.vstack([rows, [place, *trial(span.greatest * 10 ** (-place / PER_DECADE))]])
        monitor.report("Choosing the weight", len(rows))
