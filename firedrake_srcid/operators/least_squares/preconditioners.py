"""Cheap approximations of GᵀG for histories, which are sources that vary in time only.

A history's readings are nearly a convolution, so GᵀG is nearly a Toeplitz matrix. It is approximated either by a
circulant matrix, which the FFT inverts, or by an autoregression, whose inverse is banded and so can be combined with
any banded penalty.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft, linalg, sparse

from ...controls.penalties import SourcePenalty
from ...controls.terms import SourceTerm
from ...optimisation.linear_cg import Operator
from ..stacked import Block, StackedOperator

ORDER = 10  # of the autoregression that stands for a history's response: a wider band costs more to factorise
NUGGET = 1e-10  # added to the autocorrelation, so that its Toeplitz matrix stays positive despite rounding
BAND_LIFT = 2e-15  # the share of its diagonal that keeps the banded matrix positive where the penalty is stiff
PENALTY_BAND = 2  # a penalty couples a value to this many steps on either side
LIFT = 1e-12  # the share of its diagonal that keeps the symbol positive where sources look alike and ρ is small


def taper(lags: int) -> np.ndarray:
    """A cos² window that tapers an impulse response, whose spectrum would ring if its tail were cut off."""
    return np.cos(np.linspace(0, np.pi / 2, lags, endpoint=False)) ** 2


def typical_step(term: SourceTerm) -> int:
    """An early step on which a history's factor has about its RMS size.

    If the coefficients change in time, the first quarter of the record is left out.
    """
    steps = term.space.time.steps
    power = np.abs(term.load_operator.power(np.ones(term.space.shape)))
    first = 0 if term.solver.stepper.matrices.constant else steps // 4
    return first + int(np.argmin(np.abs(power[first : steps // 2 + 1] - np.sqrt(np.mean(power**2)))))


class CirculantPreconditioner:
    """GᵀG for a periodic record, in which every step of a history has the impulse response of a typical step."""

    def __init__(self, operator: StackedOperator) -> None:
        self.operator = operator
        self.controls = operator.controls
        self.length = fft.next_fast_len(2 * max(space.time.steps for space in self.controls.spaces), real=True)
        self._terms = [term for block in operator.blocks for term in block.terms]
        self._spectra: dict[int, np.ndarray] = {}

    @property
    def is_close(self) -> bool:
        """Whether the periodic record differs from the real one only in having no ends."""
        constant = all(term.solver.stepper.matrices.constant for term in self._terms)
        factors = (term.load_operator.expansion.weights for term in self._terms)
        return constant and all(factor is not None and not np.ptp(factor) for factor in factors)

    def spectrum(self, index: int) -> np.ndarray:
        """The spectrum of a history's weighted impulse response, as [frequency, output]."""
        if index not in self._spectra:
            blocks = zip(self.operator.readings.weights, self.operator.blocks)
            self._spectra[index] = np.hstack([weight * self._block_spectrum(block, index) for weight, block in blocks])
        return self._spectra[index]

    def _block_spectrum(self, block: Block, index: int) -> np.ndarray:
        observation = block.observation
        if index not in block.indices:
            return np.zeros((self.length // 2 + 1, observation.outputs.count))
        steps = observation.grid.steps
        position = block.indices.index(index)
        start = typical_step(block.terms[position])
        impulse = [np.zeros(term.space.shape) for term in block.terms]
        impulse[position][start] = 1.0
        shown = observation.after_lag(block.operator.apply(impulse))[start + 1 :]
        weights = np.sqrt(observation.output_weights(steps))
        return fft.rfft(shown * taper(len(shown))[:, None], self.length, axis=0) * weights

    @cached_property
    def _of_misfit(self) -> np.ndarray:
        """The symbol of GᵀG, as [frequency, source, source]."""
        spaces = self.controls.spaces
        histories = np.array([index for index, space in enumerate(spaces) if space.source.varies == "time"])
        spectrum = np.stack([self.spectrum(index) for index in histories], axis=2)
        symbol = np.zeros((len(spectrum), len(spaces), len(spaces)), complex)
        symbol[:, histories[:, None], histories] = spectrum.conj().transpose(0, 2, 1) @ spectrum
        for index in set(range(len(spaces))) - set(histories):  # a single number has no spectrum, and is only scaled
            symbol[:, index, index] = np.sum(
                self.operator.apply(self.controls.split(self.controls.only(index, 1))) ** 2
            )
        return symbol

    def inverse(self, parts: Sequence[SourcePenalty], weight: float) -> Operator:
        """A multiple of an approximation of (GᵀG + ρR)⁻¹, if all sources are histories. `weight` is ρ.

        It is scaled to equal R⁻¹ at the frequency where GᵀG is greatest relative to R.
        """
        angles = 2 * np.pi * fft.rfftfreq(self.length)
        of_penalty = np.array([part.scale * part.space.patch.measure * part.time_symbol(angles) for part in parts]).T
        of_misfit = np.einsum("fii->fi", self._of_misfit).real
        diagonal = weight * of_penalty + LIFT * of_misfit
        greatest = weight + float(np.max(of_misfit / of_penalty))
        inverse = greatest * np.linalg.inv(self._of_misfit + diagonal[:, :, None] * np.eye(len(parts)))

        steps = np.array([part.space.rows for part in parts])
        in_record = np.arange(self.length) < steps[:, None]

        def precondition(dual: np.ndarray) -> np.ndarray:
            padded = np.zeros(in_record.shape)
            padded[in_record] = dual
            return fft.irfft(np.einsum("fij,jf->if", inverse, fft.rfft(padded)), self.length)[in_record]

        return precondition

    def whitening_taps(self, index: int) -> np.ndarray | None:
        """The taps of the filter B with ‖G B z‖ ≈ ‖z‖: the autoregression that whitens a history's response.

        They solve the Yule–Walker equations. The result is None if the source is not a history, or has no response.
        """
        if self.controls.spaces[index].source.varies != "time":
            return None
        power = np.sum(np.abs(self.spectrum(index)) ** 2, axis=1)
        correlation = fft.irfft(power, self.length)[: min(self.controls.spaces[index].rows, ORDER + 1)]
        if not correlation[0] > 0:
            return None
        correlation[0] *= 1 + NUGGET
        taps = linalg.solve_toeplitz(correlation, np.eye(len(correlation))[0])
        return taps / np.sqrt(taps[0])


def whitened_inverse(taps: np.ndarray, matrix: sparse.csr_array) -> Operator:
    """An approximation of (GᵀG + matrix)⁻¹ for one history, with GᵀG taken as (BBᵀ)⁻¹ for the filter B of `taps`.

    With y = (BBᵀ)⁻¹x as a second unknown on each step, the system is banded. Eliminating y would multiply two matrices
    that each magnify rapid changes, and lose the slow ones to rounding.
    """
    steps = matrix.shape[0]
    size = float(taps @ taps)
    width = 2 * max(len(taps), PENALTY_BAND)
    columns = np.zeros((2 * steps, 3 * width + 1))  # LAPACK's layout, with room for what pivoting fills in
    diagonals = columns.T[width:]
    for lag in range(len(taps)):
        products = np.cumsum(np.pad(taps[lag:] * taps[: len(taps) - lag], (0, steps)))[: steps - lag]
        diagonals[width + 2 * lag, 1 : 2 * (steps - lag) : 2] = -products / size
        diagonals[width - 2 * lag, 1 + 2 * lag :: 2] = -products / size
    # x is scaled, or pivoting would spread a stiff row's rounding error over all rows.
    scales = (1 + size * matrix.diagonal()) ** -0.5
    for lag in range(min(PENALTY_BAND + 1, steps)):
        entries = size * matrix.diagonal(lag) * scales[lag:] * scales[: steps - lag] * (1 if lag else 1 + BAND_LIFT)
        diagonals[width + 2 * lag, : 2 * (steps - lag) : 2] = diagonals[width - 2 * lag, 2 * lag :: 2] = entries
    diagonals[width + 1, ::2] = diagonals[width - 1, 1::2] = scales
    factors, pivots, _ = linalg.lapack.dgbtrf(columns.T, width, width, overwrite_ab=True)

    def precondition(dual: np.ndarray) -> np.ndarray:
        both = np.column_stack([size * scales * dual, np.zeros(steps)]).ravel()
        return scales * linalg.lapack.dgbtrs(factors, width, width, both, pivots)[0][::2]

    return precondition
