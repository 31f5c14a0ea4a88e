"""Finding the impulse responses: from each source, or in the modes that the channels see."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..compression import compress
from ..cost_model import OUTPUTS_TOGETHER, SNAPSHOTS_PER_OUTPUT
from ..forward.channels import Channels
from ..forward.krylov import ModalSpace, modal_space, room, shifted_solvers
from ..forward.linear import vector_over
from ..forward.march import March
from ..forward.reduced import Reduced, only_loads
from ..unknowns.terms import SourceTerm
from .convolution import Convolution, Shapes

SHORT = 16  # most shapes die out within this fraction of a long record
LONG_RECORD, MANY_SHAPES = 512, 32  # below these, a second and shorter filter costs more than it saves


def convolutions_by_source(
    reduced: Reduced, terms: Sequence[SourceTerm], sets: Sequence[Channels]
) -> list[Convolution]:
    """For each set of outputs, from the response to an impulse of each source. All must vary in time only."""
    steps, shapes = reduced.march.steps, [Shapes(term, np.array([[term.space.patch.measure**-0.5]])) for term in terms]
    kernels = [np.empty((steps, channels.count, len(terms))) for channels in sets]
    impulses = [part.term.coupling.unweighted().feeds(np.eye(steps, 1) * part.basis) for part in shapes]
    # The same modes will give the baseline and the state.
    reduced.prepare(only_loads([feed for feeds in impulses for feed in feeds]) or [], marches=len(terms) + 2)
    for index, feeds in enumerate(impulses):
        recorders = [channels.recorder(steps + 1) for channels in sets]
        reduced.forward(feeds, recorders, homogeneous=True)
        for kernel, recorder in zip(kernels, recorders):
            kernel[:, :, index] = recorder.readings()[1:]
    return [Convolution(shapes, [kernel]) for kernel in kernels]


def seen_modes(march: March, channels: Channels) -> Iterator[tuple[ModalSpace, np.ndarray] | None]:
    """For a few channels at a time, the modes that they see, and what each reads of these. None if that fails.

    The step is symmetric, so they are the modes that the channels' weights would excite as loads.
    """
    comm, count = march.equation.geometry.comm, int(np.clip(room(march) // SNAPSHOTS_PER_OUTPUT, 1, OUTPUTS_TOGETHER))
    solvers = shifted_solvers(march) if channels.count else []
    for start in range(0, channels.count, count):
        weights = channels.spread(np.eye(channels.count)[start : start + count])
        loads = np.zeros((len(weights), march.equation.nodes.size))
        loads[:, channels.local] = weights
        space = modal_space(march, solvers, loads, len(loads) * (march.stages.count + 1))
        if space is None:
            yield None
        else:
            yield space, comm.allreduce(weights @ space.basis[:, channels.local].T) @ space.mixes.T


def _collected(march: March, source: SourceTerm, space: ModalSpace) -> np.ndarray:
    """What each mode, as an adjoint state, gives the source's gradient."""
    collector = source.coupling.unweighted().collector(len(space.basis))
    for index, row in enumerate(space.basis):
        collector.take(march.stages.count - 1, index, vector_over(row, march.equation.geometry.comm), row)
    return space.mixes @ collector.finish()


def convolution_by_output(march: March, terms: Sequence[SourceTerm], channels: Channels) -> Convolution | None:
    """From the modes that each output sees, which serve sources of any shape. None if they cannot be found."""
    seen: list[list[np.ndarray]] = [[] for _ in terms]
    by_lag = np.empty((march.steps, 0))  # orthonormal courses in time, which all modes share
    for found in seen_modes(march, channels):
        if found is None or not len(found[0].factors):
            return None
        modes, readings = found
        courses = modes.after_a_step(march, march.steps).T
        sizes = np.maximum(np.linalg.norm(courses, axis=1, keepdims=True), np.finfo(float).tiny)
        coefficients, basis = compress(courses / sizes, known=by_lag.T)
        by_lag = basis.T
        for responses, term in zip(seen, terms):
            collected = sizes * _collected(march, term, modes)
            responses += [(coefficients.T * reading) @ collected for reading in readings]
    shapes, kernels = [], []
    for term, responses in zip(terms, seen):
        space = term.space
        snapshots = np.concatenate([np.pad(rows, ((0, by_lag.shape[1] - len(rows)), (0, 0))) for rows in responses])
        size = float(np.sqrt(space.total(np.einsum("ij,ij->i", snapshots, snapshots)).max()))
        if not size:
            return None
        coefficients, basis = compress(snapshots / size, space.total)
        # The basis is orthonormal in the dot product; dividing it by this root makes it so in L².
        root = np.linalg.cholesky(space.total(space.mass.apply(basis) @ basis.T))
        mixes = (size * coefficients @ root).reshape(channels.count, by_lag.shape[1], -1).swapaxes(0, 1)
        turn, lasting = _by_lifetime(by_lag, mixes)
        shapes.append(Shapes(term, turn @ np.linalg.solve(root, basis)))
        mixes = mixes @ turn.T
        kernels += [
            np.tensordot(by_lag, mixes[:, :, :lasting], 1),
            np.tensordot(by_lag[: _short(march.steps)], mixes[:, :, lasting:], 1),
        ]
    return Convolution(shapes, [kernel for kernel in kernels if kernel.size])


def _short(steps: int) -> int:
    return -(-steps // SHORT)


def _by_lifetime(by_lag: np.ndarray, mixes: np.ndarray) -> tuple[np.ndarray, int]:
    """A rotation of the shapes that puts those with a lasting response first, and their number."""
    count = mixes.shape[2]
    if len(by_lag) < LONG_RECORD or count < MANY_SHAPES:
        return np.eye(count), count
    late = np.tensordot(np.linalg.qr(by_lag[_short(len(by_lag)) :], "r"), mixes, 1).reshape(-1, count)
    # The tenth keeps the error of the first compression from counting as a lasting response.
    lasting = compress(late / (10 * np.linalg.norm(mixes, axis=2).max()))[1]
    return np.linalg.qr(lasting.T, "complete")[0].T, len(lasting)
