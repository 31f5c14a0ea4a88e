"""`tv` draws a slope as stairs. Wherever the readings cannot tell them from the slope, the bands allow for both."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..inverse.estimate import TikhonovEstimate

VISIBLE = 9.0  # variances of the noise: a change of the readings by three standard deviations
WINDOW = 4  # widths of the smoothing, over which its effect on the readings is summed: twice its reach
WIDEST = 1 / 8  # of the record, so that a window still tells one part of it from another


def _smoothed(values: np.ndarray, width: int) -> np.ndarray:
    once = uniform_filter1d(values, width, mode="nearest")
    return uniform_filter1d(once[::-1], width, mode="nearest")[::-1]  # the way back undoes an even width's shift


def _lesser_jumps(history: np.ndarray, window: int) -> np.ndarray:
    """The sum of those near each step, without the greatest. A jump that stands alone is a switch, and no stair."""
    jumps = np.abs(np.diff(history, prepend=history[0]))
    return window * uniform_filter1d(jumps, window, mode="constant") - maximum_filter1d(jumps, window, mode="constant")


def unseen_stairs(estimate: TikhonovEstimate, index: int, rows: np.ndarray) -> np.ndarray:
    """How far a history moves near each step, under the widest smoothing that the readings there would not show."""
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
        # These products sum to the square of the readings' change, and tell where it comes from.
        shown = WINDOW * width * _smoothed(change * pull, WINDOW * width)
        hidden &= shown <= VISIBLE * readings.noise_variance
        size = np.sqrt(np.maximum(_smoothed(change**2, width), 0.0))  # the running mean rounds below zero
        moved[hidden] = np.maximum(moved, np.minimum(size, _lesser_jumps(history, WINDOW * width)))[hidden]
        width *= 2
    return moved[:, None]
