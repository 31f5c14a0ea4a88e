"""The spectral preconditioner for sources that a film shows: an approximation of (GᵀG + ρR)⁻¹ from their symbols.

In each mode of the Laplacian, GᵀG + ρR is nearly a Toeplitz matrix in time, with the symbol |g|² + ρ r. Its causal
spectral factor F, with |F|² = |g|² + ρ r, is found from the cepstrum (Kolmogorov's method). Then FᵀF also matches
the record's end, where heat has not yet been seen, as no circulant matrix does. Applying F⁻¹F⁻ᵀ takes only FFTs.
Under the Matérn prior, a large part of the source that the film does not show is eliminated first (`unseen.py`).
That only halves the iterations, since heat from there still reaches the film.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ...common.cost_model import MOST_SHOWN
from ...controls.matern import MaternPenalty
from ...controls.penalties import QuadraticPenalty, SourcePenalty
from .symbols import Symbol
from .unseen import UnseenPart


class SpectralInverse:
    """The preconditioner for ρ = `weight`. It has a block for each source."""

    def __init__(self, symbols: Sequence[Symbol], penalty: QuadraticPenalty, weight: float) -> None:
        self.controls = penalty.controls
        self.blocks = [_Block(symbol, part, weight) for symbol, part in zip(symbols, penalty.parts)]

    def __call__(self, dual: np.ndarray) -> np.ndarray:
        return self.controls.join([block.apply(rows) for block, rows in zip(self.blocks, self.controls.split(dual))])

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """A Gaussian sample whose covariance is this preconditioner, where the film shows the sources."""
        return self.controls.join([block.draw(random) for block in self.blocks])

    def with_prior_where_unseen(self, x: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """x where the film shows the sources. Elsewhere, what a prior with this centre expects, given that."""
        changes = zip(self.blocks, self.controls.split(x - centre))
        return centre + self.controls.join([block.continued(rows) for block, rows in changes])


class _Block:
    """One source's block. Every rank applies it to all of the source's columns."""

    def __init__(self, symbol: Symbol, penalty: SourcePenalty, weight: float) -> None:
        self.symbol = symbol
        self.modes = symbol.modes_for(penalty)
        self.weight = weight
        self.unseen = None
        if isinstance(penalty, MaternPenalty) and not symbol.covered.all():
            self.unseen = UnseenPart(penalty, symbol.covered)
        self.steps = symbol.space.rows
        self.length = fft.next_fast_len(2 * self.steps, real=True)
        taps = _inverse_factor(symbol.squares + weight * symbol.of_penalty(penalty, symbol.angles), self.steps)
        self.filters = fft.rfft(taps, self.length)[symbol.classes]
        factors = weight * penalty.time_factors(symbol.eigenvalues, symbol.lumping)
        self.start = _free_start(taps, penalty, factors)[symbol.classes]

    def apply(self, dual: np.ndarray) -> np.ndarray:
        space = self.symbol.space
        whole = space.gather(dual)
        if not self.unseen or self.symbol.covered.mean() >= MOST_SHOWN:
            return self._solve(whole)[:, space.mine]
        seen = self.unseen.continued(self._solve(self.unseen.continued_transpose(whole)))
        return (seen + self.unseen.covariance(whole) / self.weight)[:, space.mine]

    def draw(self, random: np.random.Generator) -> np.ndarray:
        white = random.standard_normal((self.symbol.space.width, self.steps))
        return self._from_amounts(white, np.linalg.cholesky(self.start))[:, self.symbol.space.mine]

    def continued(self, rows: np.ndarray) -> np.ndarray:
        """The rows with the unseen values that the prior expects. Any prior but Matérn's is taken to expect zero."""
        space = self.symbol.space
        whole = space.gather(rows)
        return (self.unseen.continued(whole) if self.unseen else whole * self.symbol.covered)[:, space.mine]

    def _solve(self, dual: np.ndarray) -> np.ndarray:
        amounts = np.ascontiguousarray(self.modes.analyse(dual).T)
        return self._from_amounts(self._filtered(amounts, self.filters.conj()), self.start)

    def _from_amounts(self, amounts: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Apply a small matrix to each mode's first steps, and then F⁻¹. Return the values at the vertices."""
        first = start.shape[1]
        amounts[:, :first] = np.einsum("mij,mj->mi", start, amounts[:, :first])
        return self.modes.synthesise(self._filtered(amounts, self.filters).T)

    def _filtered(self, amounts: np.ndarray, filters: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(amounts, self.length)
        spectra *= filters
        return fft.irfft(spectra, self.length)[:, : self.steps]


def _inverse_factor(symbols: np.ndarray, steps: int) -> np.ndarray:
    """For each row of a symbol from 0 to π, the first taps of the causal filter whose squared gain is its inverse."""
    if steps == 1:
        return symbols**-0.5
    cepstrum = fft.irfft(np.log(symbols))
    half = cepstrum.shape[1] // 2
    cepstrum[:, [0, half]] /= 2
    cepstrum[:, half + 1 :] = 0.0
    return fft.irfft(np.exp(-fft.rfft(cepstrum)))[:, :steps]


def _free_start(taps: np.ndarray, penalty: SourcePenalty, factors: np.ndarray) -> np.ndarray:
    """For each filter, the small matrix between F⁻¹ and F⁻ᵀ that lets the source begin at any value.

    FᵀF takes the source to be zero before the record, and so has the penalty's differences across the start, UᵀU.
    Without them, its inverse is F⁻¹ (1 − VᵀV)⁻¹ F⁻ᵀ with V = U F⁻¹, which touches only the first two steps.
    `factors` are those of the differences in ρR.
    """
    size = min(taps.shape[1], 2)
    first, second = penalty.in_time, penalty.in_curvature
    across_start = np.array([[np.sqrt(first + second), 0], [-2 * np.sqrt(second), np.sqrt(second)]])[:size, :size]
    inverse = np.einsum("mk,kij->mij", taps[:, :size], [np.eye(size, k=-lag) for lag in range(size)])
    removed = np.sqrt(factors)[:, None, None] * (across_start @ inverse)
    values, vectors = np.linalg.eigh(np.eye(size) - removed.transpose(0, 2, 1) @ removed)
    positive = np.maximum(np.abs(values), np.finfo(float).eps)  # the factor's own error can exceed a tiny value
    return vectors / positive[:, None] @ vectors.transpose(0, 2, 1)
