"""Reads a field's band, and decides which of its values the data did not determine.

A value is undetermined if either test below holds, unless it is both strong and clear of its band.

1. Its band is wide: ±2σ spans more than half of the field's peak, so that its colour on the map says little.
2. The readings hardly reach it. With d the share of the prior's variance that they removed, d / (1 − d) is their
   precision over the prior's. That is below 1, and below a tenth of what it typically is where they do reach.

Neither test is enough alone. A smooth prior may lose most of its variance and still leave a wide band. A white prior
(l2) has narrow bands even where nothing is seen, and its d falls with the size of the cells, so that d can only be
compared with the same field's elsewhere.
"""

from typing import NamedTuple

import numpy as np

from ..common.choices import IN_SPACE, IN_TIME
from ..common.timegrid import evenly_spaced
from ..io.storage.stored import StoredResult

WIDE = 0.25  # of the peak. A band of ± this much spans half of the colours of a field that starts from zero.
FAINT = 0.1  # of the typical precision. Where the readings reach, it varies by less than this factor.
JUDGED_STEPS = 41  # the peak and the typical share are taken from this many steps, and that of the greatest power
BAND_PERCENTILE = 95.0  # a few wide values, as on the rim, must not set the colours


class FieldBand(NamedTuple):
    """Arrays [step, point]: 2σ, and 1 where the value is `undetermined` or else 0, so that both can be interpolated."""

    width: np.ndarray
    undetermined: np.ndarray


def field_band(result: StoredResult, name: str, steps: np.ndarray) -> FieldBand | None:
    """A field's band on these steps, or None if it has none. A field that does not vary in time has a single row."""
    source = result.summary["sources"][name]
    if source["varies"] not in IN_SPACE or source.get("determined") is None:
        return None
    place = result.read(f"support/{name}")
    own = np.unique(place)
    power = np.abs(result.power(name).values)
    judged = np.append(evenly_spaced(len(power), JUDGED_STEPS), np.argmax(power))
    peak = np.abs(_rows(result, "source", name, judged)).max()
    least = least_share(_rows(result, "determined", name, judged)[:, own])
    values, std, shares = (_rows(result, group, name, steps) for group in ("source", "source_std", "determined"))
    if result.summary["uncertainty"].get("samples"):
        shares = _greatest_nearby(shares, place)
    return FieldBand(2 * std, undetermined(values, 2 * std, shares, peak, least).astype(np.float32))


def undetermined(values: np.ndarray, width: np.ndarray, shares: np.ndarray, peak: float, least: float) -> np.ndarray:
    """Whether each value is undetermined, given its 2σ and its share, the field's peak and its `least_share`."""
    stands_out = np.abs(values) > np.maximum(width, WIDE * peak)
    return ((width > WIDE * peak) | (shares <= least)) & ~stands_out


def least_share(shares: np.ndarray) -> float:
    """The share up to which the readings hardly reach a value, given the shares of the whole field.

    The typical share is the mean with the shares themselves as weights. So neither a large unseen part nor the few
    values at a sensor decide it.
    """
    typical = float(np.sum(shares**2) / (np.sum(shares) or 1.0))
    return min(FAINT * typical / (FAINT * typical + 1 - typical), 0.5)


def band_limits(width: np.ndarray, undetermined: np.ndarray) -> tuple[float, float]:
    """The ends of the colour scale of a band's map. Only the bands of a few undetermined values may lie beyond it."""
    shown = np.isfinite(width)
    if not shown.any():
        return 0.0, 1.0
    usual = np.percentile(width[shown], BAND_PERCENTILE)
    return 0.0, float(width.max(initial=usual, where=shown & ~undetermined)) or 1.0


def _rows(result: StoredResult, group: str, name: str, steps: np.ndarray) -> np.ndarray:
    if result.summary["sources"][name]["varies"] not in IN_TIME:
        return result.read(f"{group}/{name}")[None]
    distinct, order = np.unique(steps, return_inverse=True)  # HDF5 reads rows only in rising order
    return result.read(f"{group}/{name}", distinct)[order]


def _greatest_nearby(shares: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """The greatest share in the simplices round each point. A small share from a few samples is often 0 by chance."""
    nearby = shares.copy()
    for own, row in zip(nearby, shares):
        np.maximum.at(own, simplices.ravel(), np.repeat(row[simplices].max(axis=1), simplices.shape[1]))
    return nearby
