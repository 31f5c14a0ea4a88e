"""The problem with bounds or a rough penalty, as the interior-point method takes it."""

import numpy as np
from scipy import sparse

from .. import limits
from ..errors import InputError
from ..linearised.experiment import Experiment
from ..linearised.least_squares import LeastSquares
from ..solvers.interior_point import Constrained
from ..solvers.linear_map import inner
from ..unknowns.rough import lumped_measures, rough_penalty
from ..unknowns.spaces import Unknowns
from .regularisation import Regularisation


def require_fit_in_memory(unknowns: Unknowns) -> None:
    if unknowns.gathered_size > limits.ROUGH_UNKNOWNS:
        raise InputError(
            f"tv, l1 and bounds take at most {limits.ROUGH_UNKNOWNS:,} unknown values, not {unknowns.gathered_size:,}."
        )


def constrained(least_squares: LeastSquares, regularisation: Regularisation) -> Constrained:
    unknowns, balances = least_squares.unknowns, regularisation.balances.tolist()
    amplitudes, prior = _amplitudes(least_squares), unknowns.gather(least_squares.experiment.prior)
    if regularisation.rough:
        quadratic = sparse.csr_array((unknowns.gathered_size,) * 2)
        scales = regularisation.time_scale, regularisation.length_scale
        lengths = rough_penalty(regularisation.name, unknowns.spaces, balances, amplitudes, *scales)
    else:
        quadratic, lengths = regularisation.quadratic.matrix(), []
    lower, upper = unknowns.bounds()
    return Constrained(
        least_squares.gathered,
        least_squares.linearisation.data,
        quadratic,
        lengths,
        lower - prior,
        upper - prior,
        measures=np.concatenate([b * lumped_measures(space) for b, space in zip(balances, unknowns.spaces)]),
        amplitudes=np.repeat(amplitudes, [space.size for space in unknowns.spaces]),
    )


def _amplitudes(least_squares: LeastSquares) -> list[float]:
    """The rough size of each source's f − f*, from a step of steepest descent."""
    nodal = least_squares.cheapest
    direction = nodal.adjoint(least_squares.linearisation.data)
    square = inner(nodal, direction, direction)
    length = square**1.5 / np.sum(nodal.forward(direction) ** 2) if square else 1.0
    return [float(length / np.sqrt(part.balance * part.space.measure)) for part in nodal.penalty.parts]


def within_bounds(experiment: Experiment, problem: Constrained, x: np.ndarray) -> np.ndarray:
    """f = f* + x, without the rounding that could take it past a bound or just off one."""
    unknowns = experiment.unknowns
    lower, upper = unknowns.bounds()
    values = np.clip(x + unknowns.gather(experiment.prior), lower, upper)
    values = np.where(x <= problem.lower, lower, np.where(x >= problem.upper, upper, values))
    return unknowns.scatter(values)
