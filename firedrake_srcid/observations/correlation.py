"""The size of the errors in the readings and their correlation in time, estimated from the residual of a fit.

Places that are read at the same times are rotated to their principal components. Each component is modelled as white
noise plus a first-order autoregression, AR(1). With the correlation r between successive readings and the white share
w, its spectrum is σ² [w + (1 − w) (1 − r²) / (1 + r² − 2 r cos ω)]. The covariance is taken to be diagonal in the
discrete cosine transform, and the spectrum is fitted by Whittle's likelihood.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from .readings import Readings

BANDS = 60  # frequency bands, spaced logarithmically; the spectrum is smooth across each
MEMORIES = 24  # correlation times that are tried, from half a reading to the longest
# The longest is this share of the record. A residual cannot show a longer one, since a fit absorbs what is slower.
LONGEST_MEMORY = 0.3
# These shares of white noise in the variance are tried with each correlation time.
WHITE_SHARES = np.array([0.0, 1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98])
# Correlation adds two constants to the model, and must lower the deviance by this much. Chance does so in 5 % of cases.
EVIDENCE = 6.0
SHORTEST = 12  # in fewer readings than this, no correlation can be seen
CHANCE = 1.2  # a residual's spectrum shows an excess only above this multiple of that of the readings' own noise
EVEN = 1.2  # white noise whose variance differs by less than this factor between readings counts as even


@dataclass(frozen=True)
class Spectra:
    """The spectra of the errors at a group of places that are read at the same times."""

    indices: np.ndarray  # [time, place] among the data; −1 where a reading is missing
    components: np.ndarray | None  # [place, component], orthonormal; None for the places themselves
    variances: np.ndarray  # [frequency, component], of each cosine coefficient

    def coefficients(self, vectors: np.ndarray) -> np.ndarray:
        """The cosine coefficients [frequency, component] of vectors that are shaped like the data."""
        arranged = np.where(self.indices >= 0, vectors[..., self.indices], 0.0)
        return fft.dct(arranged if self.components is None else arranged @ self.components, axis=-2, norm="ortho")

    def add_to(self, vector: np.ndarray, coefficients: np.ndarray) -> None:
        """Apply the transpose of `coefficients`, and add the result to `vector`."""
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
        """The variance of each datum if the noise is white and about equally large everywhere; otherwise None."""
        even = not self.excess and self.variances.max() <= EVEN * self.variances.min()
        return float(self.variances.mean()) if even else None

    def apply(self, vector: np.ndarray) -> np.ndarray:
        product = self.variances * vector
        for part in self.excess:
            part.add_to(product, part.variances * part.coefficients(vector))
        return product

    def covariance(self, rows: np.ndarray) -> np.ndarray:
        """The covariance of `rows @ errors`."""
        return rows @ np.reshape([self.apply(row) for row in rows], rows.shape).T

    def draw(self, random: np.random.Generator) -> np.ndarray:
        drawn = np.sqrt(self.variances) * random.standard_normal(len(self.variances))
        for part in self.excess:
            part.add_to(drawn, np.sqrt(part.variances) * random.standard_normal(part.variances.shape))
        return drawn

    def spread_evenly(self) -> "Noise":
        """The same noise, but with an excess that is as large in every component as in those that show it.

        The residual cannot show errors that a source can imitate, and those are the ones that matter to the source.
        """
        spread = []
        for part in self.excess:
            sizes = part.variances.sum(axis=0)
            showing = sizes.sum() ** 2 / np.sum(sizes**2)  # the effective number of components that show it
            of_each = part.variances.sum(axis=1, keepdims=True) / showing
            spread.append(Spectra(part.indices, None, np.broadcast_to(of_each, part.indices.shape)))
        return Noise(self.variances, spread)


def noise_shown_by(residual: np.ndarray, readings: Readings, fitted: np.ndarray) -> Noise:
    """The readings' own noise, together with the excess that the residual shows beyond it.

    The rows of `fitted` are the orthonormal directions that the fit has removed from the residual.
    """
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
    """The fitted spectra of the residual's principal components at one group of places."""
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
    """Fit a spectrum to each column of squared cosine coefficients, by Whittle's likelihood.

    A coefficient counts by `left_in`, the share of its variance that the fit has left in the residual.
    """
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
    # The candidates are averaged by their likelihood. The likeliest alone is too sure of a short correlation time.
    weights = np.exp((deviances.min(axis=0) - deviances) / 2)
    is_white = deviances[0] - deviances.min(axis=0) < EVIDENCE
    weights[0, is_white] = 1.0
    weights[1:, is_white] = 0.0
    by_band = (weights * variances / weights.sum(axis=0)).T @ shapes
    return np.repeat(by_band.T, np.diff(starts, append=length), axis=0)
