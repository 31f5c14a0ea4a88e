"""The nonsmooth penalties: total variation (tv), which keeps jumps, and the L¹ norm (l1), which keeps zeros.

Both act on x = f − f*, the control's difference from its prior. Once discretised, each is a sum of terms Σᵢ mᵢ |Aᵢ x|,
with a measure mᵢ and a linear map Aᵢ for each nodal value or element. T and D are the time scale and the length scale.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..optimisation.constrained import NormSum
from .penalties import differences
from .spaces import SourceSpace


def lumped_measures(space: SourceSpace) -> np.ndarray:
    """The measure of space and time that each nodal value stands for: the step times the lumped mass."""
    return np.tile(space.duration * (space.mass_matrix @ np.ones(space.width)), space.rows)


def l1_terms(space: SourceSpace, time_scale: float, length_scale: float) -> list[tuple[sparse.sparray, np.ndarray]]:
    """∫∫ |x|, by the vertex rule."""
    return [(sparse.identity(space.size), lumped_measures(space))]


def tv_terms(space: SourceSpace, time_scale: float, length_scale: float) -> list[tuple[sparse.sparray, np.ndarray]]:
    """∫∫ T |x_t| + D |∇x|. Differences are scaled by T and D so that all terms have the unit of x."""
    terms = []
    if space.rows > 1:
        in_time = sparse.kron(differences(space.rows), sparse.identity(space.width))
        terms.append((time_scale / space.duration * in_time, lumped_measures(space)[space.width :]))
    if space.has_gradient:
        in_space = sparse.kron(sparse.identity(space.rows), space.gradient)
        terms.append((length_scale * in_space, np.tile(space.duration * space.patch.element_measures, space.rows)))
    return terms


TERMS = {"tv": tv_terms, "l1": l1_terms}


def nonsmooth_penalty(
    kinds: Sequence[str],
    spaces: Sequence[SourceSpace],
    balances: Sequence[float],
    amplitudes: Sequence[float],
    time_scale: float,
    length_scale: float,
) -> list[NormSum]:
    """The terms of all sources whose penalty is nonsmooth. Each term acts on the gathered vector of all controls."""
    sizes = [space.size for space in spaces]
    everything = sparse.csr_array(sparse.identity(sum(sizes), format="csr"))
    terms = []
    for kind, space, balance, amplitude, end in zip(kinds, spaces, balances, amplitudes, np.cumsum(sizes)):
        for matrix, measures in TERMS[kind](space, time_scale, length_scale) if kind in TERMS else ():
            of_all_sources = sparse.csr_array(matrix @ everything[end - space.size : end])
            terms.append(NormSum(of_all_sources, balance * measures, amplitude))
    return terms
