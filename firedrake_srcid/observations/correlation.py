"""The size of the errors in the readings and their correlation in time, as a fit's residual shows them.

Places that are read together are turned to their principal components. Each of those is taken as white noise plus a
first-order autoregression, whose covariance the cosine transform makes diagonal.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from .readings import Readings

BANDS = 60  # of frequency, spaced logarithmically; the spectrum is smooth across each
MEMORIES = 24  # correlation times that are tried, from half a reading to the longest
# Of the record. A residual cannot show a longer correlation time, since a fit absorbs what is slower.
LONGEST_MEMORY = 0.3
WHITE_SHARES = np.array([0.0, 1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98])
EVIDENCE = 6.0  # twice the gain in log-likelihood that the two further constants must bring: chance does in 5 %
SHORTEST = 12  # readings, below which no correlation can be seen
CHANCE = 1.2  # times the spectrum of the readings' own noise: up to this, a residual shows nothing more
EVEN = 1.2  # white noise whose variance differs by less than this factor between readings counts as even


@dataclass(frozen=True)
class Spectra:
    """Of some places that are read at the same times."""

    indices: np.ndarray  # [time, place] among the data; −1 where a reading is missing
    components: np.ndarray | None  # [place, component], orthonormal; None for the places themselves
    variances: np.ndarray  # [frequency, component], of each cosine coefficient

    def coefficients(self, vectors: np.ndarray) -> np.ndarray:
        arranged = np.where(self.indices >= 0, vectors[..., self.indices], 0.0)
        return fft.dct(arranged if self.components is None else arranged @ self.components, axis=-2, norm="ortho")

    def add_to(self, vector: np.ndarray, coefficients: np.ndarray) -> None:
        """The transpose of `coefficients`."""
        arranged = fft.idct(coefficients, axis=0, norm="ortho")
        by_place = arranged if self.components is None else arranged @ self.components.T
        vector[self.indices[self.indices >= 0]] += by_place[self.indices >= 0]


@dataclass(frozen=True)
class Noise:
    """A covariance of the data: white noise of these variances, and an excess that may be correlated."""

    variances: np.ndarray
    excess: list[Spectra]

    @property
    def even_variance(self) -> float | None:
        """That of each datum, if this is the same white noise everywhere."""
        even = not self.excess and self.variances.max() <= EVEN * self.variances.min()
        return float(self.variances.mean()) if even else None

    def apply(self, vector: np.ndarray) -> np.ndarray:
        product = self.variances * vector
        for part in self.excess:
            part.add_to(product, part.variances * part.coefficients(vector))
        return product

    def covariance(self, rows: np.ndarray) -> np.ndarray:
        """Of the errors' products with these rows."""
        return rows @ np.reshape([self.apply(row) for row in rows], rows.shape).T

    def draw(self, random: np.random.Generator) -> np.ndarray:
        drawn = np.sqrt(self.variances) * random.standard_normal(len(self.variances))
        for part in self.excess:
            part.add_to(drawn, np.sqrt(part.variances) * random.standard_normal(part.variances.shape))
        return drawn

    def spread_evenly(self) -> "Noise":
        """With the excess as large in every combination of the places as in those that show it.

        The residual cannot show errors that a source can imitate, and those are the ones that matter to it.
        """
        spread = []
        for part in self.excess:
            sizes = part.variances.sum(axis=0)
            showing = sizes.sum() ** 2 / np.sum(sizes**2)  # how many components do
            of_each = part.variances.sum(axis=1, keepdims=True) / showing
            spread.append(Spectra(part.indices, None, np.broadcast_to(of_each, part.indices.shape)))
        return Noise(self.variances, spread)


def noise_shown_by(residual: np.ndarray, readings: Readings, fitted: np.ndarray) -> Noise:
    """The readings' own noise, and what the residual has beyond it. The fit took out the orthonormal `fitted`."""
    own = readings.unit_noise(np.random.default_rng(0)) * np.sqrt(readings.variances / readings.density)
    excess = []
    for indices in readings.groups:
        shown = spectra_of(residual, indices, fitted)
        expected = spectra_of(own, indices, fitted[:0])
        shown_total, expected_total = (part.variances.sum(axis=1, keepdims=True) for part in (shown, expected))
        beyond = np.maximum(shown_total - CHANCE * expected_total, 0.0)
        if beyond.any():
            excess.append(replace(shown, variances=shown.variances * beyond / shown_total))
    return Noise(readings.variances, excess)


def spectra_of(residual: np.ndarray, indices: np.ndarray, fitted: np.ndarray) -> Spectra:
    components = np.linalg.svd(np.where(indices >= 0, residual[indices], 0.0), full_matrices=False)[2].T
    turned = Spectra(indices, components, np.empty(0))
    left_in = np.maximum(1 - np.sum(turned.coefficients(fitted) ** 2, axis=0), 0.0)
    variances = _fitted_spectra(turned.coefficients(residual) ** 2, left_in)
    return replace(turned, variances=variances / np.mean(indices >= 0))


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
    power = np.add.reduceat(squares, starts)
    counts = np.add.reduceat(left_in, starts)
    total = np.maximum(counts.sum(axis=0), 1.0)
    variances = (1 / shapes) @ power / total
    deviances = total * np.log(np.maximum(variances, np.finfo(float).tiny)) + np.log(shapes) @ counts
    # The mean over the candidates, by their likelihood: the likeliest alone is too sure that the memory is short.
    weights = np.exp((deviances.min(axis=0) - deviances) / 2)
    is_white = deviances[0] - deviances.min(axis=0) < EVIDENCE
    weights[0, is_white] = 1.0
    weights[1:, is_white] = 0.0
    by_band = (weights * variances / weights.sum(axis=0)).T @ shapes
    return np.repeat(by_band.T, np.diff(starts, append=length), axis=0)
