"""Builds the `Constrained` problem that the optimisers for bounds and nonsmooth penalties (tv, tgv, l1) take.

Its variable is x = f − f*, gathered whole on every rank, so the bounds are shifted by the prior f*. Under tgv,
auxiliary unknowns follow x.
"""

import numpy as np
from scipy import sparse

from ..common import limits
from ..common.choices import NONSMOOTH_PENALTIES
from ..common.errors import InputError, SolverError
from ..controls.nonsmooth import auxiliaries, lumped_measures, nonsmooth_penalty
from ..operators.least_squares.extended import ExtendedMap
from ..operators.least_squares.linearisation import Linearisation
from ..optimisation.constrained import Constrained
from .regularisation import Regularisation


def constrained(linearisation: Linearisation, regularisation: Regularisation) -> Constrained:
    controls = linearisation.controls
    balances = regularisation.balances.tolist()
    if controls.gathered_size > limits.NONSMOOTH_UNKNOWNS:
        raise InputError(
            f"tgv, tv, l1 and bounds take at most {limits.NONSMOOTH_UNKNOWNS:,} unknown values, "
            f"not {controls.gathered_size:,}."
        )
    if "tgv" in regularisation.kinds and not regularisation.time_scale:
        raise InputError("tgv needs a time scale above 0.")
    amplitudes = _amplitudes(linearisation)
    prior = controls.gather(linearisation.prior)
    nonsmooth = [kind in NONSMOOTH_PENALTIES for kind in regularisation.kinds]
    extra = [auxiliaries(kind, space) for kind, space in zip(regularisation.kinds, controls.spaces)]
    roots = [
        sparse.csr_array((0, part.space.size)) if is_nonsmooth else part.root()
        for is_nonsmooth, part in zip(nonsmooth, regularisation.quadratic.parts)
    ]
    scales = regularisation.time_scale, regularisation.length_scale
    lower, upper = controls.bounds()
    measures = [balance * lumped_measures(space) for balance, space in zip(balances, controls.spaces)]
    sizes = [*(space.size for space in controls.spaces), *extra]
    by_route, fastest = (
        ExtendedMap(plain, extra) if any(extra) else plain
        for plain in (linearisation.gathered_by_route, linearisation.gathered)
    )
    return Constrained(
        by_route,
        fastest,
        linearisation.data,
        sparse.csr_array(sparse.block_diag([*roots, sparse.csr_array((0, sum(extra)))])),
        nonsmooth_penalty(regularisation.kinds, controls.spaces, balances, amplitudes, *scales),
        np.pad(lower - prior, (0, sum(extra)), constant_values=-np.inf),
        np.pad(upper - prior, (0, sum(extra)), constant_values=np.inf),
        measures=np.concatenate([*measures, *(own[:count] for own, count in zip(measures, extra))]),
        amplitudes=np.repeat([*amplitudes, *amplitudes], sizes),
        nonsmooth=np.repeat([*nonsmooth, *nonsmooth], sizes),
    )


def completed(problem: Constrained, x: np.ndarray) -> np.ndarray:
    """Return gathered controls followed by the auxiliary unknowns that give them the least penalty.

    The terms that have such unknowns are sums of absolute values, so this is a linear programme.
    """
    if len(x) == len(problem.lower):
        return x
    from scipy import optimize  # slow to import

    terms = [term for term in problem.lengths if term.matrix[:, len(x) :].nnz]
    matrix = sparse.csr_array(sparse.vstack([sparse.diags_array(term.measures) @ term.matrix for term in terms]))
    # Its dual is to maximise yᵀA x over |y| ≤ 1 with Bᵀy = 0, for the columns A of x and B of the auxiliaries.
    of_controls = matrix[:, : len(x)] @ x
    of_auxiliaries = sparse.csc_array(matrix[:, len(x) :])
    size = np.abs(of_controls).max() or 1.0
    scales = 1 / abs(of_auxiliaries).max(axis=0).toarray().ravel()
    found = optimize.linprog(
        -of_controls / size, A_eq=(of_auxiliaries * scales).T, b_eq=np.zeros(len(scales)), bounds=(-1, 1)
    )
    if not found.success:
        raise SolverError(f"the tgv penalty could not be evaluated: {found.message}")
    return np.concatenate([x, size * scales * found.eqlin.marginals])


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
    size = controls.gathered_size
    values = np.clip(x[:size] + controls.gather(linearisation.prior), lower, upper)
    values = np.where((x <= problem.lower)[:size], lower, np.where((x >= problem.upper)[:size], upper, values))
    return controls.scatter(values)
