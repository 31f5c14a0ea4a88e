"""Builds the `Constrained` problem that the optimisers for bounds and nonsmooth penalties (tv, l1) take.

Its variable is x = f − f*, gathered whole on every rank, so the bounds are shifted by the prior f*.
"""

import numpy as np
from scipy import sparse

from ..common import limits
from ..common.choices import NONSMOOTH_PENALTIES
from ..common.errors import InputError
from ..controls.nonsmooth import lumped_measures, nonsmooth_penalty
from ..operators.least_squares.linearisation import Linearisation
from ..optimisation.constrained import Constrained
from .regularisation import Regularisation


def constrained(linearisation: Linearisation, regularisation: Regularisation) -> Constrained:
    controls = linearisation.controls
    balances = regularisation.balances.tolist()
    if controls.gathered_size > limits.NONSMOOTH_UNKNOWNS:
        raise InputError(
            f"tv, l1 and bounds take at most {limits.NONSMOOTH_UNKNOWNS:,} unknown values, "
            f"not {controls.gathered_size:,}."
        )
    amplitudes = _amplitudes(linearisation)
    prior = controls.gather(linearisation.prior)
    nonsmooth = [kind in NONSMOOTH_PENALTIES for kind in regularisation.kinds]
    sizes = [s.size for s in controls.spaces]
    roots = [
        sparse.csr_array((0, part.space.size)) if is_nonsmooth else part.root()
        for is_nonsmooth, part in zip(nonsmooth, regularisation.quadratic.parts)
    ]
    scales = regularisation.time_scale, regularisation.length_scale
    lower, upper = controls.bounds()
    return Constrained(
        linearisation.gathered_by_route,
        linearisation.gathered,
        linearisation.data,
        sparse.csr_array(sparse.block_diag(roots)),
        nonsmooth_penalty(regularisation.kinds, controls.spaces, balances, amplitudes, *scales),
        lower - prior,
        upper - prior,
        measures=np.concatenate([b * lumped_measures(space) for b, space in zip(balances, controls.spaces)]),
        amplitudes=np.repeat(amplitudes, sizes),
        nonsmooth=np.repeat(nonsmooth, sizes),
    )


def _amplitudes(linearisation: Linearisation) -> list[float]:
    """Estimate the root mean square of each source's f − f*, from a steepest descent step for that source alone."""
    operator = linearisation.fastest
    controls = linearisation.controls
    amplitudes = []
    for index, direction in enumerate(operator.adjoint(linearisation.data)):
        space = controls.spaces[index]
        effect = operator.apply(controls.split(controls.only(index, direction)))
        square = space.inner(direction, direction)
        change = float(np.sum(effect**2))
        amplitudes.append(float((square**1.5 / change if change else 1.0) / np.sqrt(space.measure)))
    return amplitudes


def within_bounds(linearisation: Linearisation, problem: Constrained, x: np.ndarray) -> np.ndarray:
    """Return f = f* + x as a vector of the controls, without rounding that takes it past a bound or just off one."""
    controls = linearisation.controls
    lower, upper = controls.bounds()
    values = np.clip(x + controls.gather(linearisation.prior), lower, upper)
    values = np.where(x <= problem.lower, lower, np.where(x >= problem.upper, upper, values))
    return controls.scatter(values)
