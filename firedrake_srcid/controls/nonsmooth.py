"""The nonsmooth penalties: tv, which keeps jumps; tgv, which keeps jumps and slopes; and l1, which keeps zeros.

They are total variation, second-order total generalised variation (Bredies, Kunisch and Pock, 2010) and the L¹ norm.
All act on x = f − f*, the control's difference from its prior. Once discretised, each is a sum of terms Σᵢ mᵢ |Aᵢ x|,
with a measure mᵢ and a linear map Aᵢ for each nodal value or element. T and ℓ are the time scale and the length scale.
The maps of tgv also act on auxiliary unknowns, over which the sum is minimised. They follow all controls in a vector.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..common.slices import consecutive_slices
from ..optimisation.constrained import NormSum
from .penalties import differences
from .spaces import SourceSpace

# c in tgv. It was set on other seeds of scripts/penalty_study.py than those that the docs report. With T from the
# likelihood, smaller values suited ramps and larger ones steps.
BENDING = 0.3


def lumped_measures(space: SourceSpace) -> np.ndarray:
    """The measure of space and time that each nodal value stands for: the step times the lumped mass."""
    return np.tile(space.duration * (space.mass_matrix @ np.ones(space.width)), space.rows)


def l1_terms(space: SourceSpace, time_scale: float, length_scale: float) -> list[tuple[sparse.sparray, np.ndarray]]:
    """∫∫ |x|, by the vertex rule."""
    return [(sparse.identity(space.size), lumped_measures(space))]


def tv_terms(space: SourceSpace, time_scale: float, length_scale: float) -> list[tuple[sparse.sparray, np.ndarray]]:
    """∫∫ T |x_t| + ℓ |∇x|. Differences are scaled by T and ℓ so that all terms have the unit of x."""
    terms = []
    if space.rows > 1:
        in_time = sparse.kron(differences(space.rows), sparse.identity(space.width))
        terms.append((time_scale / space.duration * in_time, lumped_measures(space)[space.width :]))
    if space.has_gradient:
        in_space = sparse.kron(sparse.identity(space.rows), space.gradient)
        terms.append((length_scale * in_space, np.tile(space.duration * space.patch.element_measures, space.rows)))
    return terms


def tgv_terms(space: SourceSpace, time_scale: float, length_scale: float) -> list[tuple[sparse.sparray, np.ndarray]]:
    """The least ∫ T |x_t − w| + c T² |w_t| over the slopes w, for a history. The unknowns are x, and then w Δt."""
    slopes = auxiliaries("tgv", space)
    if not slopes:
        return tv_terms(space, time_scale, length_scale)
    steps = time_scale / space.duration
    measures = lumped_measures(space)
    jumps = sparse.hstack([differences(space.rows), -sparse.identity(slopes)])
    bends = sparse.hstack([sparse.csr_array((slopes - 1, space.rows)), differences(slopes)])
    return [(steps * jumps, measures[1:]), (BENDING * steps**2 * bends, measures[2:])]


TERMS = {"tv": tv_terms, "tgv": tgv_terms, "l1": l1_terms}


def auxiliaries(kind: str, space: SourceSpace) -> int:
    """The number of auxiliary unknowns that this penalty has on this source."""
    return space.rows - 1 if kind == "tgv" and space.rows > 2 else 0


def nonsmooth_penalty(
    kinds: Sequence[str],
    spaces: Sequence[SourceSpace],
    balances: Sequence[float],
    amplitudes: Sequence[float],
    time_scale: float,
    length_scale: float,
) -> list[NormSum]:
    """The terms of all sources whose penalty is nonsmooth. Each acts on the gathered controls and the auxiliaries."""
    slices = consecutive_slices([*(space.size for space in spaces), *map(auxiliaries, kinds, spaces)])
    everything = sparse.csr_array(sparse.identity(slices[-1].stop, format="csr"))
    terms = []
    for index, (kind, space) in enumerate(zip(kinds, spaces)):
        own = sparse.vstack([everything[slices[index]], everything[slices[len(spaces) + index]]])
        for matrix, measures in TERMS[kind](space, time_scale, length_scale) if kind in TERMS else ():
            terms.append(NormSum(sparse.csr_array(matrix @ own), balances[index] * measures, amplitudes[index]))
    return terms
