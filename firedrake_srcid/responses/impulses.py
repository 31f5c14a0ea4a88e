"""Finding the impulse responses: by a march from each source, or by an adjoint one from each channel."""

from collections.abc import Sequence

import numpy as np

from ..forward.channels import Channels
from ..forward.march import March
from ..unknowns.spaces import SourceSpace
from .compression import chebyshev_terms, compress, powers_from_chebyshev
from .convolution import Convolution, Shapes

MOST_MARCHES = 64  # about what a solve by marching would take
MOST_BYTES = 2e9
SHAPES_PER_CHANNEL = 40  # about how many basis functions a sensor's response needs
SNAPSHOTS_PER_CHANNEL = 200  # about how many vectors are held for each, before they are compressed
KERNEL_BYTES = 24  # for each entry and lag: the kernel and its padded, complex spectrum
# Mixing so many entries of a kernel at one frequency costs about as much as a step, and as each of its vertices.
ENTRIES_PER_STEP, ENTRIES_PER_VERTEX = 5000, 50
FEW_SOURCES = 4  # so many marches cost less than the recurrence's set-up, however few the channels
SHORT = 16  # most shapes die out within this fraction of a long record
LONG_RECORD, MANY_SHAPES = 512, 32  # below these, a second and shorter filter costs more than it saves


def convolution_pays(march: March, spaces: Sequence[SourceSpace], channels: int) -> bool:
    """Whether the structure is there, and finding and applying the kernel beats marching."""
    if not march.operators.constant or any(space.coupling.expansion.weights is None for space in spaces):
        return False
    entries = channels * sum(min(space.width, SHAPES_PER_CHANNEL * channels) for space in spaces)
    marches, memory = min(len(spaces), channels), KERNEL_BYTES * march.steps * entries
    if not all(space.uniform for space in spaces):
        snapshots = chebyshev_terms(march.steps) + SNAPSHOTS_PER_CHANNEL * channels
        marches, memory = channels, memory + 8 * snapshots * (march.steps + sum(space.width for space in spaces))
    cost_of_a_step = ENTRIES_PER_STEP + ENTRIES_PER_VERTEX * len(march.equation.geometry.points)
    return marches <= MOST_MARCHES and memory <= MOST_BYTES and entries <= cost_of_a_step


def convolutions(march: March, spaces: Sequence[SourceSpace], sets: Sequence[Channels]) -> list[Convolution | None]:
    """For the first set of channels, and for the others if the same marches give theirs too."""
    all_channels = sum(channels.count for channels in sets)
    if all(space.uniform for space in spaces) and len(spaces) <= max(all_channels, FEW_SOURCES):
        return [*_by_source(march, spaces, sets)]
    if march.equation.advects:  # the recurrence needs real eigenvalues
        return [*_by_source(march, spaces, sets)] if all(space.uniform for space in spaces) else [None] * len(sets)
    return [_by_channel(march, spaces, sets[0]), *[None] * (len(sets) - 1)]


def _by_source(march: March, spaces: Sequence[SourceSpace], sets: Sequence[Channels]) -> list[Convolution]:
    shapes = [Shapes(space, np.array([[space.patch.measure**-0.5]])) for space in spaces]
    kernels = [np.empty((march.steps, channels.count, len(spaces))) for channels in sets]
    for index, part in enumerate(shapes):
        impulse = np.zeros((march.steps, 1))
        impulse[0] = part.basis[0]
        recorders = [channels.recorder(march.steps + 1) for channels in sets]
        march.forward(part.space.coupling.unweighted().feeds(impulse), recorders, homogeneous=True)
        for kernel, recorder in zip(kernels, recorders):
            kernel[:, :, index] = recorder.readings()[1:]
    return [Convolution(shapes, [kernel]) for kernel in kernels]


def _by_channel(march: March, spaces: Sequence[SourceSpace], channels: Channels) -> Convolution | None:
    """The response at lag k is the k-th power of the step's operator. Its Chebyshev polynomials give all
    powers up to M from about 7 √M solves. None if they grow, as they do only if the model is unstable."""
    couplings, terms = [space.coupling.unweighted() for space in spaces], chebyshev_terms(march.steps)
    by_lag, from_terms = powers_from_chebyshev(march.steps)
    seen: list[list[np.ndarray]] = [[] for _ in spaces]
    for load in channels.spread(np.eye(channels.count)):
        collectors = [coupling.collector(terms) for coupling in couplings]
        if not march.chebyshev(channels.local, load, terms, collectors):
            return None
        for responses, collector in zip(seen, collectors):
            responses.append(from_terms @ collector.finish())
    shapes, kernels = [], []
    for space, responses in zip(spaces, seen):
        snapshots = np.concatenate(responses)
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
