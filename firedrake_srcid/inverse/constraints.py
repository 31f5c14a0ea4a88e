"""The problem with bounds or a rough penalty, as the optimisers take it."""

import numpy as np
from scipy import sparse

from .. import limits
from ..choices import ROUGH_PENALTIES
from ..errors import InputError
from ..linearised.linearisation import Linearisation
from ..solvers.constrained import Constrained
from ..unknowns.rough import lumped_measures, rough_penalty
from .regularisation import Regularisation


def is_constrained(regularisation: Regularisation) -> bool:
    return regularisation.rough or regularisation.unknowns.bounded


def constrained(linearisation: Linearisation, regularisation: Regularisation) -> Constrained:
    unknowns, balances = linearisation.unknowns, regularisation.balances.tolist()
    if unknowns.gathered_size > limits.ROUGH_UNKNOWNS:
        raise InputError(
            f"tv, l1 and bounds take at most {limits.ROUGH_UNKNOWNS:,} unknown values, not {unknowns.gathered_size:,}."
        )
    amplitudes, prior = _amplitudes(linearisation), unknowns.gather(linearisation.prior)
    rough, sizes = [kind in ROUGH_PENALTIES for kind in regularisation.kinds], [s.size for s in unknowns.spaces]
    roots = [
        sparse.csr_array((0, part.space.size)) if is_rough else part.root()
        for is_rough, part in zip(rough, regularisation.quadratic.parts)
    ]
    scales = regularisation.time_scale, regularisation.length_scale
    lower, upper = unknowns.bounds()
    return Constrained(
        linearisation.gathered_by_route,
        linearisation.gathered,
        linearisation.data,
        sparse.csr_array(sparse.block_diag(roots)),
        rough_penalty(regularisation.kinds, unknowns.spaces, balances, amplitudes, *scales),
        lower - prior,
        upper - prior,
        measures=np.concatenate([b * lumped_measures(space) for b, space in zip(balances, unknowns.spaces)]),
        amplitudes=np.repeat(amplitudes, sizes),
        rough=np.repeat(rough, sizes),
    )


def _amplitudes(linearisation: Linearisation) -> list[float]:
    """The rough size of each source's f − f*, from a step of steepest descent for it alone."""
    operator = linearisation.cheapest
    unknowns = linearisation.unknowns
    amplitudes = []
    for index, direction in enumerate(operator.adjoint(linearisation.data)):
        space, effect = unknowns.spaces[index], operator.apply(unknowns.split(unknowns.only(index, direction)))
        square, change = space.inner(direction, direction), float(np.sum(effect**2))
        amplitudes.append(float((square**1.5 / change if change else 1.0) / np.sqrt(space.measure)))
    return amplitudes


def within_bounds(linearisation: Linearisation, problem: Constrained, x: np.ndarray) -> np.ndarray:
    """f = f* + x, without the rounding that could take it past a bound or just off one."""
    unknowns = linearisation.unknowns
    lower, upper = unknowns.bounds()
    values = np.clip(x + unknowns.gather(linearisation.prior), lower, upper)
    values = np.where(x <= problem.lower, lower, np.where(x >= problem.upper, upper, values))
    return unknowns.scatter(values)
