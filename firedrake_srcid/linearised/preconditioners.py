"""Cheap likenesses of GᵀG for histories, from the fact that their readings are nearly a convolution."""

import numpy as np
from scipy import fft, linalg, sparse

from ..responses.convolution import Convolution
from ..solvers.normal import Preconditioner
from .maps import NodalMap

ORDER = 24  # of the autoregression that stands for a history's response: a wider band costs more to factorise
NUGGET = 1e-10  # added to the autocorrelation, so that its Toeplitz matrix stays positive in rounding


def _tapered(response: np.ndarray) -> np.ndarray:
    """Faded out along its first axis, since a tail that is cut off would ring in the spectrum."""
    return (response.T * np.cos(np.linspace(0, np.pi / 2, len(response), endpoint=False)) ** 2).T


def circulant_inverse(nodal: NodalMap, weight: float) -> Preconditioner | None:
    """(G*G + ρ)⁻¹ of an endless record, if all sources are histories with steady factors, seen by a convolution."""
    response, parts = nodal.response, nodal.penalty.parts
    if not isinstance(response, Convolution):
        return None
    if any(not shapes.space.uniform or np.ptp(shapes.weights) for shapes in response.shapes):
        return None
    steps, length = response.steps, response.filters[0].length
    from_rest = np.pad(fft.irfft(response.filters[0].spectrum, length, axis=0)[:steps], ((1, 0), (0, 0), (0, 0)))
    shown = [nodal.observation.followed(levels)[1:] for levels in np.moveaxis(from_rest, 2, 0)]
    kernel = _tapered(np.stack(shown, axis=2))
    per_value = np.array([shapes.weights[0] / shapes.basis[0, 0] for shapes in response.shapes])
    waves = fft.rfft(kernel, length, axis=0) * np.sqrt(nodal.observation.channel_weights(steps))[:, None] * per_value
    angles = 2 * np.pi * fft.rfftfreq(length)
    of_penalty = np.array([part.scale * part.space.patch.measure * part.time_symbol(angles) for part in parts]).T
    of_misfit = waves.conj().transpose(0, 2, 1) @ waves
    inverse = np.linalg.inv(of_misfit + weight * of_penalty[:, :, None] * np.eye(len(parts)))

    def precondition(residual: np.ndarray) -> np.ndarray:
        duals = np.hstack([part.apply(rows) for part, rows in zip(parts, nodal.unknowns.split(residual))])
        solved = np.einsum("fij,fj->fi", inverse, fft.rfft(duals, length, axis=0))
        return fft.irfft(solved, length, axis=0)[:steps].ravel(order="F")

    return precondition


def whitening_filter(nodal: NodalMap, index: int) -> sparse.csr_array | None:
    """For a history, a banded B with ‖G B z‖ ≈ ‖z‖: the autoregression that whitens its impulse response."""
    space, unknowns = nodal.unknowns.spaces[index], nodal.unknowns
    if not space.uniform:
        return None
    start = space.rows // 4  # not the first step, where a factor or a coefficient is often untypical
    impulse = unknowns.only(index, np.eye(space.rows, 1, -start))
    response = nodal.observation.followed(nodal.response.tangent(unknowns.split(impulse)))[start + 1 :]
    power = np.abs(fft.rfft(_tapered(response), 2 * len(response), axis=0)) ** 2
    correlation = fft.irfft(power @ nodal.observation.channel_weights(space.rows))[: min(len(response), ORDER + 1)]
    if not correlation[0] > 0:
        return None
    correlation[0] *= 1 + NUGGET
    taps = linalg.solve_toeplitz(correlation, np.eye(len(correlation))[0])
    return sparse.csr_array(sparse.diags(taps / np.sqrt(taps[0]), -np.arange(len(taps)), (space.rows, space.rows)))
