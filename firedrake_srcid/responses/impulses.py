"""Finding the impulse responses: from each source, or in the modes that the channels see."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..compression import compress
from ..forward.channels import Channels
from ..forward.krylov import ModalSpace, is_reducible, modal_space, room, shifted_solvers
from ..forward.linear import vector_over
from ..forward.march import March
from ..forward.reduced import Reduced, only_loads
from ..unknowns.spaces import SourceSpace
from .convolution import Convolution, Shapes

MOST_MARCHES = 64  # about what a solve by marching would take
MOST_BYTES = 2e9
SHAPES_PER_CHANNEL = 40  # about how many basis functions a sensor's response needs
TOGETHER = 4  # channels that share a Krylov space: more would save few solves, and cost more to keep orthogonal
SNAPSHOTS_PER_CHANNEL = 200  # about how many vectors are held for each, before they are compressed
KERNEL_BYTES = 24  # for each entry and lag: the kernel and its padded, complex spectrum
# Mixing so many entries of a kernel at one frequency costs about as much as a step, and as each of its vertices.
ENTRIES_PER_STEP, ENTRIES_PER_VERTEX = 5000, 50
FEW_SOURCES = 4  # so many marches cost less than the set-up of the channels' modes, however few the channels
SHORT = 16  # most shapes die out within this fraction of a long record
LONG_RECORD, MANY_SHAPES = 512, 32  # below these, a second and shorter filter costs more than it saves


def convolution_pays(march: March, spaces: Sequence[SourceSpace], channels: int) -> bool:
    """Whether the structure is there, and finding and applying the kernel beats marching."""
    if not march.operators.constant or any(space.coupling.expansion.weights is None for space in spaces):
        return False
    entries = channels * sum(min(space.width, SHAPES_PER_CHANNEL * channels) for space in spaces)
    marches, memory = min(len(spaces), channels), KERNEL_BYTES * march.steps * entries
    if not all(space.uniform for space in spaces):
        snapshots = SNAPSHOTS_PER_CHANNEL * channels
        marches, memory = channels, memory + 8 * snapshots * (march.steps + sum(space.width for space in spaces))
    cost_of_a_step = ENTRIES_PER_STEP + ENTRIES_PER_VERTEX * len(march.equation.geometry.points)
    return marches <= MOST_MARCHES and memory <= MOST_BYTES and entries <= cost_of_a_step


def convolutions(reduced: Reduced, spaces: Sequence[SourceSpace], sets: Sequence[Channels]) -> list[Convolution | None]:
    """For the first set of channels, and for the others if the same work gives theirs too."""
    histories, all_channels = all(space.uniform for space in spaces), sum(channels.count for channels in sets)
    few = histories and len(spaces) <= max(all_channels, FEW_SOURCES)
    if not few and is_reducible(reduced.march) and (found := _by_channel(reduced.march, spaces, sets[0])):
        return [found, *[None] * (len(sets) - 1)]
    return [*_by_source(reduced, spaces, sets)] if histories else [None] * len(sets)


def _by_source(reduced: Reduced, spaces: Sequence[SourceSpace], sets: Sequence[Channels]) -> list[Convolution]:
    steps, shapes = reduced.march.steps, [Shapes(space, np.array([[space.patch.measure**-0.5]])) for space in spaces]
    kernels = [np.empty((steps, channels.count, len(spaces))) for channels in sets]
    impulses = [part.space.coupling.unweighted().feeds(np.eye(steps, 1) * part.basis) for part in shapes]
    # The same modes will give the baseline and the state.
    reduced.prepare(only_loads([feed for feeds in impulses for feed in feeds]) or [], marches=len(spaces) + 2)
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
    comm, count = march.equation.geometry.comm, int(np.clip(room(march) // SNAPSHOTS_PER_CHANNEL, 1, TOGETHER))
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


def _collected(march: March, source: SourceSpace, space: ModalSpace) -> np.ndarray:
    """What each mode, as an adjoint state, gives the source's gradient."""
    collector = source.coupling.unweighted().collector(len(space.basis))
    for index, row in enumerate(space.basis):
        collector.take(march.stages.count - 1, index, vector_over(row, march.equation.geometry.comm), row)
    return space.mixes @ collector.finish()


def _by_channel(march: March, spaces: Sequence[SourceSpace], channels: Channels) -> Convolution | None:
    seen: list[list[np.ndarray]] = [[] for _ in spaces]
    by_lag = np.empty((march.steps, 0))  # orthonormal courses in time, which all modes share
    for found in seen_modes(march, channels):
        if found is None or not len(found[0].factors):
            return None
        modes, readings = found
        courses = modes.after_a_step(march, march.steps).T
        sizes = np.maximum(np.linalg.norm(courses, axis=1, keepdims=True), np.finfo(float).tiny)
        coefficients, basis = compress(courses / sizes, known=by_lag.T)
        by_lag = basis.T
        for responses, space in zip(seen, spaces):
            collected = sizes * _collected(march, space, modes)
            responses += [(coefficients.T * reading) @ collected for reading in readings]
    shapes, kernels = [], []
    for space, responses in zip(spaces, seen):
        snapshots = np.concatenate([np.pad(rows, ((0, by_lag.shape[1] - len(rows)), (0, 0))) for rows in responses])
        size = float(np.sqrt(space.total(np.einsum("ij,ij->i", snapshots, snapshots)).max()))
        if not size:
            return None
        coefficients, basis = compress(snapshots / size, space.total)
        # The basis is orthonormal in the dot product; dividing it by this root makes it so in L².
        root = np.linalg.cholesky(space.total(space.mass.apply(basis) @ basis.T))
        mixes = (size * coefficients @ root).reshape(channels.count, by_lag.shape[1], -1).swapaxes(0, 1)
        turn, lasting = _by_lifetime(by_lag, mixes)
        shapes.append(Shapes(space, turn @ np.linalg.solve(root, basis)))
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
