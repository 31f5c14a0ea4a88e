"""A lower limit on the bands of a history (a source that varies in time only) under total variation.

The penalty `tv` turns a ramp into a staircase. So the answer is smoothed over 2, 4, 8, … steps, for as long as the
readings nearby cannot tell the smoothed history from the staircase. The band must then cover both.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..inverse.estimate import TikhonovEstimate

VISIBLE = 9.0  # a squared change of the readings shows above this many noise variances: three standard deviations
WINDOW = 4  # a smoothing's effect on the readings is summed over this many of its widths, which is twice its reach
WIDEST = 1 / 8  # the widest smoothing, as a share of the record, so that a window still tells its parts apart


def _smoothed(values: np.ndarray, width: int) -> np.ndarray:
    once = uniform_filter1d(values, width, mode="nearest")
    return uniform_filter1d(once[::-1], width, mode="nearest")[::-1]  # the way back undoes an even width's shift


def _lesser_jumps(history: np.ndarray, window: int) -> np.ndarray:
    """For each step, the sum of the jumps within the window around it, without the greatest.

    A jump that stands alone is a real switch and not staircasing, so it gives zero.
    """
    jumps = np.abs(np.diff(history, prepend=history[0]))
    return window * uniform_filter1d(jumps, window, mode="constant") - maximum_filter1d(jumps, window, mode="constant")


def unseen_stairs(estimate: TikhonovEstimate, index: int, rows: np.ndarray) -> np.ndarray:
    """For each step, the largest local RMS change of the history by a smoothing that the readings would not show."""
    tikhonov = estimate.tikhonov
    history = rows[:, 0]
    controls = tikhonov.controls
    nodal = tikhonov.fastest
    readings = tikhonov.readings
    moved = np.zeros(len(history))
    hidden = np.ones(len(history), bool)
    width = 2
    while hidden.any() and width <= WIDEST * len(history):
        change = history - _smoothed(history, width)
        pull = controls.split(nodal.transpose(nodal.forward(controls.only(index, change[:, None]))))[index][:, 0]
        # With δ = change, the products δ · GᵀGδ sum to ‖Gδ‖², and tell which steps that comes from.
        shown = WINDOW * width * _smoothed(change * pull, WINDOW * width)
        hidden &= shown <= VISIBLE * readings.noise_variance
        size = np.sqrt(np.maximum(_smoothed(change**2, width), 0.0))  # the running mean rounds below zero
        moved[hidden] = np.maximum(moved, np.minimum(size, _lesser_jumps(history, WINDOW * width)))[hidden]
        width *= 2
    return moved[:, None]
