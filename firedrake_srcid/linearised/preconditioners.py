"""Cheap likenesses of GᵀG for histories, from the fact that their readings are nearly a convolution."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, sparse

from ..observations.observation import Observation
from ..responses.marched import Response
from ..solvers.normal import Operator
from ..unknowns.penalties import SourcePenalty
from ..unknowns.spaces import Unknowns

ORDER = 24  # of the autoregression that stands for a history's response: a wider band costs more to factorise
NUGGET = 1e-10  # added to the autocorrelation, so that its Toeplitz matrix stays positive in rounding
BAND_LIFT = 1e-12  # of the diagonal, likewise, where the penalty is stiff
PENALTY_BAND = 2  # steps to either side that a penalty ties a value to
LIFT = 1e-12  # of the diagonal, likewise, where sources look alike and the weight is small


class Likeness:
    """An endless record, in which every step of a history has the response of a typical one."""

    def __init__(self, response: Response, observation: Observation, unknowns: Unknowns) -> None:
        self.response, self.observation, self.unknowns = response, observation, unknowns
        self.steps, self._waves = observation.grid.steps, dict[int, np.ndarray]()
        self.length = fft.next_fast_len(2 * self.steps, real=True)
        self._constant = unknowns.spaces[0].model.march.operators.constant

    @property
    def is_close(self) -> bool:
        """Whether it differs from the real record only in having no ends."""
        factors = (space.coupling.expansion.weights for space in self.unknowns.spaces)
        return self._constant and all(factor is not None and not np.ptp(factor) for factor in factors)

    def _typical_step(self, index: int) -> int:
        """An early one with about the RMS of the factor; not the first, if coefficients change."""
        power = np.abs(self.unknowns.spaces[index].coupling.power(np.ones((self.steps, 1))))
        first = 0 if self._constant else self.steps // 4
        return first + int(np.argmin(np.abs(power[first : self.steps // 2 + 1] - np.sqrt(np.mean(power**2)))))

    def waves(self, index: int) -> np.ndarray:
        """A history's weighted response, as [frequency, channel]."""
        if index not in self._waves:
            start = self._typical_step(index)
            impulse = self.unknowns.split(self.unknowns.only(index, np.eye(self.steps, 1, -start)))
            shown = self.observation.followed(self.response.tangent(impulse))[start + 1 :]
            # It is faded out, since a tail that is cut off would ring in the spectrum.
            faded = shown * np.cos(np.linspace(0, np.pi / 2, len(shown), endpoint=False))[:, None] ** 2
            weights = np.sqrt(self.observation.channel_weights(self.steps))
            self._waves[index] = fft.rfft(faded, self.length, axis=0) * weights
        return self._waves[index]

    @cached_property
    def _of_misfit(self) -> np.ndarray:
        waves = np.stack([self.waves(index) for index in range(len(self.unknowns.spaces))], axis=2)
        return waves.conj().transpose(0, 2, 1) @ waves

    def inverse(self, parts: Sequence[SourcePenalty], weight: float) -> Operator:
        """About (GᵀG + ρR)⁻¹, if all sources are histories. It is scaled to be R⁻¹ where that is farthest from it."""
        angles = 2 * np.pi * fft.rfftfreq(self.length)
        of_penalty = np.array([part.scale * part.space.patch.measure * part.time_symbol(angles) for part in parts]).T
        of_misfit = np.einsum("fii->fi", self._of_misfit).real
        diagonal = weight * of_penalty + LIFT * of_misfit
        greatest = weight + float(np.max(of_misfit / of_penalty))
        inverse = greatest * np.linalg.inv(self._of_misfit + diagonal[:, :, None] * np.eye(len(parts)))

        def precondition(dual: np.ndarray) -> np.ndarray:
            waves = fft.rfft(dual.reshape(len(parts), self.steps), self.length)
            return fft.irfft(np.einsum("fij,jf->if", inverse, waves), self.length)[:, : self.steps].ravel()

        return precondition

    def whitening_taps(self, index: int) -> np.ndarray | None:
        """For a history, the filter B with ‖G B z‖ ≈ ‖z‖: the autoregression that whitens its response."""
        if not self.unknowns.spaces[index].uniform:
            return None
        power = np.sum(np.abs(self.waves(index)) ** 2, axis=1)
        correlation = fft.irfft(power, self.length)[: min(self.steps, ORDER + 1)]
        if not correlation[0] > 0:
            return None
        correlation[0] *= 1 + NUGGET
        taps = linalg.solve_toeplitz(correlation, np.eye(len(correlation))[0])
        return taps / np.sqrt(taps[0])


def whitened_inverse(taps: np.ndarray, matrix: sparse.csr_array) -> Operator:
    """About (GᵀG + matrix)⁻¹ for one history, as B (1 + Bᵀ matrix B)⁻¹ Bᵀ, in which all is banded."""
    steps, count = matrix.shape[0], len(taps)
    bands, lags = np.zeros((steps, count + PENALTY_BAND)), np.subtract.outer(range(count), range(count + PENALTY_BAND))
    padded = np.pad(taps, (0, count + 2 * PENALTY_BAND))  # negative indices reach these zeros too
    for offset in range(-PENALTY_BAND, PENALTY_BAND + 1):
        if (entries := matrix.diagonal(-offset)).any():
            by_column = np.pad(entries, (max(-offset, 0), max(offset, 0) + count - 1))
            windows = np.ascontiguousarray(sliding_window_view(by_column, count))
            bands += windows @ (taps[:, None] * padded[lags + offset])
    bands[:, 0] = 1 + bands[:, 0] * (1 + BAND_LIFT)
    factor = linalg.cholesky_banded(bands.T[:steps], overwrite_ab=True, lower=True, check_finite=False)

    def precondition(dual: np.ndarray) -> np.ndarray:
        whitened = np.convolve(dual[::-1], taps)[:steps][::-1]
        return np.convolve(linalg.cho_solve_banded((factor, True), whitened, check_finite=False), taps)[:steps]

    return precondition
