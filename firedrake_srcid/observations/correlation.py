"""The size of the errors in the readings and their correlation in time, as a fit's residual shows them.

Places that are read together are turned to their principal components. Each of those is taken as white noise plus a
first-order autoregression, whose covariance the cosine transform makes diagonal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

BANDS = 60  # of frequency, spaced logarithmically; the spectrum is smooth across each
MEMORIES = 24  # correlation times that are tried, from half a reading to the longest
# Of the record. A residual cannot show a longer correlation time, since a fit absorbs what is slower.
LONGEST_MEMORY = 0.3
WHITE_SHARES = np.array([0.0, 1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98])
EVIDENCE = 6.0  # twice the gain in log-likelihood that the two further constants must bring: chance does in 5 %
SHORTEST = 12  # readings, below which no correlation can be seen


@dataclass(frozen=True)
class _Group:
    indices: np.ndarray  # [time, place] among the data; −1 where a reading is missing
    components: np.ndarray  # [place, component], orthonormal
    spectra: np.ndarray  # [frequency, component]: the variance of each cosine coefficient


def _arranged(vectors: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """From [..., datum] to [..., time, place]."""
    return np.where(indices >= 0, vectors[..., indices], 0.0)


def _coefficients(vectors: np.ndarray, indices: np.ndarray, components: np.ndarray) -> np.ndarray:
    return fft.dct(_arranged(vectors, indices) @ components, axis=-2, norm="ortho")


class ResidualNoise:
    """`groups` arrange the data by time and place. `fitted` has orthonormal rows, which the fit has taken out."""

    def __init__(self, residual: np.ndarray, groups: list[np.ndarray], fitted: np.ndarray) -> None:
        self.size, self._groups = len(residual), []
        for indices in groups:
            components = np.linalg.svd(_arranged(residual, indices), full_matrices=False)[2].T
            squares = _coefficients(residual, indices, components) ** 2
            left_in = np.maximum(1 - np.sum(_coefficients(fitted, indices, components) ** 2, axis=0), 0.0)
            spectra = _fitted_spectra(squares, left_in) / np.mean(indices >= 0)
            self._groups.append(_Group(indices, components, spectra))

    def covariance(self, rows: np.ndarray) -> np.ndarray:
        """Of the errors' products with these rows."""
        total = np.zeros((len(rows), len(rows)))
        for group in self._groups:
            scaled = _coefficients(rows, group.indices, group.components) * np.sqrt(group.spectra)
            total += np.tensordot(scaled, scaled, ((1, 2), (1, 2)))
        return total


def _shapes(angles: np.ndarray, length: int) -> np.ndarray:
    """The candidate spectra at these frequencies, each of unit variance. The first is white."""
    shapes = [np.ones((1, len(angles)))]
    if length >= SHORTEST:
        for correlation in np.exp(-1 / np.geomspace(0.5, LONGEST_MEMORY * length, MEMORIES)):
            slow = (1 - correlation**2) / (1 + correlation**2 - 2 * correlation * np.cos(angles))
            shapes.append(WHITE_SHARES[:, None] + (1 - WHITE_SHARES[:, None]) * slow)
    return np.concatenate(shapes)


def _fitted_spectra(squares: np.ndarray, left_in: np.ndarray) -> np.ndarray:
    """By Whittle's likelihood. A coefficient counts by the share of its variance that the fit has `left_in` it."""
    length = len(squares)
    angles = np.pi * np.arange(length) / length
    starts = np.unique(np.geomspace(1, length + 1, BANDS, endpoint=False).astype(int)) - 1
    band_angles = np.add.reduceat(angles, starts) / np.diff(starts, append=length)
    shapes = _shapes(band_angles, length)
    power, counts = np.add.reduceat(squares, starts), np.add.reduceat(left_in, starts)
    total = np.maximum(counts.sum(axis=0), 1.0)
    variances = (1 / shapes) @ power / total
    deviances = total * np.log(np.maximum(variances, np.finfo(float).tiny)) + np.log(shapes) @ counts
    # The mean over the candidates, by their likelihood: the likeliest alone is too sure that the memory is short.
    weights = np.exp((deviances.min(axis=0) - deviances) / 2)
    is_white = deviances[0] - deviances.min(axis=0) < EVIDENCE
    weights[0, is_white], weights[1:, is_white] = 1.0, 0.0
    by_band = (weights * variances / weights.sum(axis=0)).T @ shapes
    return np.repeat(by_band.T, np.diff(starts, append=length), axis=0)
