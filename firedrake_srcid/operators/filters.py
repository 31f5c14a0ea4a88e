"""Causal convolution by FFT, from values on steps to values at the levels that end them.

It computes yₙ = Σₖ Kₖ xₙ₋ₖ for a kernel K of matrices, by the overlap-add method.
"""

import numpy as np
from scipy import fft


class Filter:
    """Convolution with `kernel[lag, output, input]`, for a record of `steps` steps.

    A record longer than the kernel is cut into blocks of the kernel's length, whose responses overlap and are added.
    """

    def __init__(self, kernel: np.ndarray, steps: int) -> None:
        self.steps = steps
        (self.block, self.outputs, self.inputs) = kernel.shape
        self.blocks = -(-steps // self.block)
        self.length = fft.next_fast_len(2 * self.block, real=True)
        self.spectrum = fft.rfft(kernel, self.length, axis=0)

    def _in_blocks(self, rows: np.ndarray, blocks: int) -> np.ndarray:
        """The rows as [block, step in the block, column], padded with zeros."""
        if len(rows) < blocks * self.block:
            rows = np.concatenate([rows, np.zeros((blocks * self.block - len(rows), rows.shape[1]))])
        return rows.reshape(blocks, self.block, -1)

    def _mix(self, spectra: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """spectra[block, frequency] @ matrices[frequency], for every block and frequency."""
        if matrices.shape[1] == 1:
            return spectra * matrices[:, 0]
        return (spectra.swapaxes(0, 1) @ matrices).swapaxes(0, 1)

    def apply(self, inputs: np.ndarray) -> np.ndarray:
        """The outputs as [step, output], from the inputs as [step, input]."""
        spectra = fft.rfft(self._in_blocks(inputs, self.blocks), self.length, axis=1)
        responses = fft.irfft(self._mix(spectra, self.spectrum.swapaxes(1, 2)), self.length, axis=1)
        responses[1:, : self.block] += responses[:-1, self.block : 2 * self.block]
        return responses[:, : self.block].reshape(-1, self.outputs)[: self.steps]

    def transpose(self, outputs: np.ndarray) -> np.ndarray:
        # The transpose is a correlation. Reversing before and after convolving avoids a conjugate copy of the spectrum.
        blocks = self._in_blocks(outputs, self.blocks + 1)
        spectra = fft.rfft(np.concatenate([blocks[:-1], blocks[1:]], axis=1)[:, ::-1], self.length, axis=1)
        responses = fft.irfft(self._mix(spectra, self.spectrum), self.length, axis=1)
        return responses[:, 2 * self.block - 1 : self.block - 1 : -1].reshape(-1, self.inputs)[: self.steps]
