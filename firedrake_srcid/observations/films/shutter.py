"""Finds the frames that a camera spoils while it closes its shutter for a non-uniformity correction (NUC).

Some cameras repeat their last frame meanwhile, so that the film freezes. Others record the shutter or a shifted
picture, so that the film leaps away and comes back. Frames are judged by their rows in a table [frame, place].
"""

import numpy as np
from scipy import ndimage

LONGEST_FRAMES = 8  # a shutter is closed for at most this many frames,
LONGEST_SECONDS = 2.0  # or for this long,
LONGEST_SHARE = 0.1  # which is capped at this share of a film
# A leap misses the trend by this many times the usual miss. Noise is averaged over a frame, and stays far below.
SUDDEN = 5.0
RETURNS = 0.35  # the leap back must undo all but this share of the leap away; a heater that is switched on undoes none
FEWEST_FRAMES = 6  # a leap needs a trend before it and after it
NEARBY = 15  # frames on either side, over which the usual miss is taken
MOST_LEAPING = 0.2  # if a larger share of the frames seems to leap, the experiment itself is pulsed


def frozen_frames(table: np.ndarray) -> np.ndarray:
    """Which frames repeat the one before exactly. Those at the start do not count, since the body may be at rest."""
    same = ((table[1:] == table[:-1]) | (np.isnan(table[1:]) & np.isnan(table[:-1]))).all(axis=1)
    return np.concatenate([[False], same & (np.cumsum(~same) > 0)])


def leaping_frames(times: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Which frames belong to a short run that leaps away from the frames before it, and back to those after it."""
    count = len(times)
    marked = np.zeros(count, bool)
    if count < FEWEST_FRAMES:
        return marked
    gaps = np.diff(times)
    changes = np.nan_to_num(np.diff(table, axis=0))
    rates = changes / gaps[:, None]

    def surprise(index: int, beside: int) -> np.ndarray:
        """The part of the change after frame `index` that the rate of change after frame `beside` does not explain."""
        return changes[index] - (gaps[index] * rates[beside] if 0 <= beside < count - 1 else 0.0)

    misses = np.array([np.abs(surprise(index, index - 1)).mean() for index in range(count - 1)])
    usual = ndimage.median_filter(misses, 2 * NEARBY + 1, mode="reflect")
    longest = max(LONGEST_FRAMES, min(int(LONGEST_SECONDS / np.median(gaps)), int(LONGEST_SHARE * count)))
    free_from = 0
    for before in np.flatnonzero(misses > SUDDEN * usual).tolist():
        if before < free_from:
            continue
        away = surprise(before, before - 1 if before > free_from else -1)
        for last in range(before + 1, min(before + 1 + longest, count - 1)):
            back = surprise(last, last + 1)
            drift = (times[last] - times[before + 1]) * rates[max(before - 1, 0)] * (before > free_from)
            # A picture of the shutter hides how the body changes meanwhile, and that change comes with the leap back.
            left = min(np.abs(away + back).mean(), np.abs(away + back - drift).mean())
            if left < RETURNS * np.abs(away).mean():
                marked[before + 1 : last + 1] = True
                free_from = last + 1
                break
    return marked if marked.mean() <= MOST_LEAPING else np.zeros(count, bool)
