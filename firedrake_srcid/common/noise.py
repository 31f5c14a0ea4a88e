"""The noise of a record, estimated from the readings alone.

This is a difference-based estimator: divided differences of a high order remove a smooth signal and keep the noise, and
their standard deviation is taken with outliers clipped. The estimate is at least the quantisation noise q / √12, if the
readings are rounded to steps of q.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

MOST_READINGS = 20_000  # about this many of a series are used, since more would not sharpen the estimate
GAUSSIAN_QUARTILE = 1.1503  # three quarters of a standard Gaussian's samples are smaller than this in size
GAUSSIAN_CLIPPED = 0.9866  # the RMS of a standard Gaussian's samples that lie within ±3
# Quantised readings lie on evenly spaced levels, or rungs. Beyond these two limits, such levels cannot be told from
# the rounding of floats or of a conversion.
MOST_RUNGS = 1e6  # the widest gap between readings, in rungs
OFF_RUNG = 0.02  # how far a gap may be from a whole number of rungs
SETTLED = 4.0  # times the noise: chance makes two single readings differ by more in only one case of 200


def scaled_differences(times: np.ndarray, values: np.ndarray, order: int) -> np.ndarray:
    """Divided differences of the columns of `values`, scaled so that white noise keeps its size."""
    stride = 1 + len(times) // MOST_READINGS
    windows = sliding_window_view(times, order + 1)[::stride]
    windows = (windows - windows[:, :1]) / (windows[:, -1:] - windows[:, :1])
    gaps = windows[:, :, None] - windows[:, None, :] + np.eye(order + 1)
    weights = 1 / gaps.prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.einsum("wk,wck->wc", weights, sliding_window_view(values, order + 1, axis=0)[::stride]).ravel()


def clipped_spread(samples: np.ndarray) -> float:
    """A standard deviation that ignores the few large samples left by kinks and spikes in the signal."""
    spread = float(np.quantile(np.abs(samples), 0.75)) / GAUSSIAN_QUARTILE
    for _ in range(3):
        kept = samples[np.abs(samples) <= 3 * spread]
        spread = float(np.sqrt(np.mean(kept**2))) / GAUSSIAN_CLIPPED
    return spread


def rounding_noise(values: np.ndarray) -> float:
    """The quantisation noise of a display's last digit, or 0 if the readings are not on evenly spaced levels."""
    rungs = np.unique(values[np.isfinite(values)])
    if len(rungs) < 3:
        return 0.0
    gaps = np.diff(rungs)
    multiples = gaps / gaps.min()
    on_ladder = multiples.max() < MOST_RUNGS and np.abs(multiples - np.round(multiples)).max() < OFF_RUNG
    return float(gaps.min() / np.sqrt(12)) if on_ladder else 0.0


def estimate_noise(times: np.ndarray, values: np.ndarray) -> float | None:
    """The standard deviation of one reading of a series, or of several in columns; None if too short.

    Differences of a high order remove a smooth signal and keep the noise. A higher order is believed
    only if it lowers the estimate clearly, so that the choice does not bias it downwards.
    """
    stamps, first = np.unique(times, return_index=True)
    columns = values[first].reshape(len(stamps), -1)
    estimate = None
    for order in (2, 3, 4, 6):
        if len(stamps) < order + 2:
            break
        samples = scaled_differences(stamps, columns, order)
        samples = samples[np.isfinite(samples)]
        if len(samples) < 2:
            break
        spread = clipped_spread(samples)
        chance = min(0.1, 2 / np.sqrt(len(samples)))  # the share by which two estimates differ by chance
        if estimate is None or spread < (1 - chance) * estimate:
            estimate = spread
    return None if estimate is None else max(estimate, rounding_noise(columns))


def drift_warnings(what: str, values: np.ndarray, noise: float | None) -> list[str]:
    """A warning if readings that a steady problem averages have not settled. `noise` is that of one reading."""
    present = values[np.isfinite(values)]
    part = len(present) // 4
    drift = present[-part:].mean() - present[:part].mean() if part else 0.0
    if noise is None or abs(drift) <= max(SETTLED * noise, 1e-9 * np.abs(present).max()):
        return []
    return [
        f"{what} changes by {drift:+.3g} from the first quarter of the readings to the last, but a steady problem "
        "takes the mean of all. Choose the settled part with `since`."
    ]
