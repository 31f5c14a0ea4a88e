"""Faults of single pixels: finding the dead ones, and bridging a pixel that is missing from some frames."""

import numpy as np

from ...common.noise import clipped_spread

DEVIATIONS = 6.0  # of the picture's roughness. Chance gives one pixel in 500 million as much.
LEAST_SHARE = 0.01  # of a frame's range. Without this floor, the curvature of an exact picture would count as noise.
# Heat spreads, so a true peak lifts its neighbours above the ring around them by at least an eighth of its own height.
SPREAD = 8.0
MOSTLY_LIVE = 0.5  # pixels that never change can be called stuck only if at least this share of the others do change

NEAR = np.array([(row, column) for row in (-1, 0, 1) for column in (-1, 0, 1) if row or column])
RING = np.array([(row, column) for row in range(-2, 3) for column in range(-2, 3) if 2 in (abs(row), abs(column))])


def dead_pixels(samples: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Which usable pixels are dead, judged from a few frames as [frame, row, column].

    A dead pixel stands out from all its neighbours in at least two frames, or stays at one value while they change.
    """
    pictures = np.where(usable, samples, np.nan)
    outliers = np.sum([_outliers(picture) for picture in pictures], axis=0)
    return (outliers >= min(2, len(pictures))) | _stuck(pictures)


def _around(picture: np.ndarray, pixels: tuple[np.ndarray, ...], offsets: np.ndarray) -> np.ndarray:
    """The values at these offsets from each pixel, as [pixel, offset]. They are NaN beyond the picture."""
    padded = np.pad(picture, 2, constant_values=np.nan)
    return padded[pixels[0][:, None] + 2 + offsets[:, 0], pixels[1][:, None] + 2 + offsets[:, 1]]


def _quantile(rows: np.ndarray, share: float) -> np.ndarray:
    """A quantile of the finite values in each row; NaN for a row that has fewer than two."""
    ordered = np.sort(rows, axis=1)
    counts = np.isfinite(rows).sum(axis=1)
    places = share * np.maximum(counts - 1, 0)
    low, high = (ordered[np.arange(len(rows)), to_whole(places).astype(int)] for to_whole in (np.floor, np.ceil))
    return np.where(counts >= 2, (low + high) / 2, np.nan)


def _outliers(picture: np.ndarray) -> np.ndarray:
    """The pixels of one frame that differ from their neighbours by more than noise, a slope or a true peak allows."""
    marked = np.zeros(picture.shape, bool)
    along_rows = picture.shape[1] >= picture.shape[0]
    jumps = np.diff(picture, axis=int(along_rows))
    bends = np.diff(jumps, axis=int(along_rows)) / np.sqrt(6)
    if not np.isfinite(bends).any():
        return marked
    limit = max(
        DEVIATIONS * clipped_spread(bends[np.isfinite(bends)]), LEAST_SHARE * (np.nanmax(picture) - np.nanmin(picture))
    )
    jumping = np.abs(jumps) > limit  # a cheap test first, since the others cost a sort for each pixel
    ends = [np.pad(jumping, [pad, (0, 0)][:: -1 if along_rows else 1]) for pad in ((1, 0), (0, 1))]
    candidates = np.nonzero(ends[0] | ends[1])
    near = _around(picture, candidates, NEAR)
    level = _quantile(near, 0.5)
    lift = np.abs(level - _quantile(_around(picture, candidates, RING), 0.5))
    slope = _quantile(near, 0.75) - _quantile(near, 0.25)  # at an edge, the median is off by up to twice this
    marked[candidates] = np.abs(picture[candidates] - level) > limit + SPREAD * lift + 2 * slope
    return marked


def _stuck(pictures: np.ndarray) -> np.ndarray:
    """The pixels that keep one value in all frames, while those around them change by more than a last digit."""
    ranges = np.fmax.reduce(pictures) - np.fmin.reduce(pictures)
    marked = np.zeros(ranges.shape, bool)
    if len(pictures) < 3 or (ranges > 0).sum() < MOSTLY_LIVE * np.isfinite(ranges).sum():
        return marked
    candidates = np.nonzero(ranges == 0)
    changes = np.abs(np.diff(pictures, axis=0))
    last_digit = changes[changes > 0].min()  # a live pixel could hide a change of one digit, but hardly of three
    marked[candidates] = _quantile(_around(ranges, candidates, RING), 0.5) > 3 * last_digit
    return marked


def bridged(picture: np.ndarray, missing: tuple[np.ndarray, ...]) -> np.ndarray:
    """For each missing pixel, the mean of the neighbours that face each other across it; NaN if no two do."""
    near = _around(picture, missing, NEAR)
    pairs = (near[:, :4] + near[:, :3:-1]) / 2
    counts = np.isfinite(pairs).sum(axis=1)
    return np.nansum(pairs, axis=1) / np.where(counts, counts, np.nan)
