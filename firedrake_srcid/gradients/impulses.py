"""Finding the impulse responses: by a march from each source, or by an adjoint one from each channel."""

from collections.abc import Sequence

import numpy as np

from ..forward.channels import Channels
from ..forward.march import March
from ..unknowns.spaces import SourceSpace
from .compression import chebyshev_terms, compress, powers_from_chebyshev
from .convolution import Convolution, Shapes

MOST_MARCHES = 64
MOST_BYTES = 2e9
SHAPES_PER_CHANNEL = 40  # about how many basis functions a sensor's response needs
SHORT = 16  # most shapes die out within this fraction of a long record


def convolution_pays(march: March, spaces: Sequence[SourceSpace], channels: int) -> bool:
    """Whether the structure is there, and finding and applying the kernel beats marching."""
    if not march.operators.constant or any(space.coupling.expansion.weights is None for space in spaces):
        return False
    uniform = all(space.uniform for space in spaces)
    entries = channels * sum(min(space.width, SHAPES_PER_CHANNEL * channels) for space in spaces)
    snapshots = (
        0
        if uniform
        else (march.steps + sum(space.width for space in spaces)) * (chebyshev_terms(march.steps) + 200 * channels)
    )
    return (
        (min(len(spaces), channels) if uniform else channels) <= MOST_MARCHES
        and 24 * march.steps * entries + 8 * snapshots <= MOST_BYTES
        and entries <= 5000 + 50 * len(march.equation.geometry.points)
    )


def convolutions(march: March, spaces: Sequence[SourceSpace], sets: Sequence[Channels]) -> list[Convolution | None]:
    """For the first set of channels, and for the others if the same marches give theirs too."""
    if all(space.uniform for space in spaces) and len(spaces) <= max(sum(channels.count for channels in sets), 4):
        return [*_by_source(march, spaces, sets)]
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
    if len(by_lag) < 512 or count < 32:
        return np.eye(count), count
    late = np.tensordot(np.linalg.qr(by_lag[_short(len(by_lag)) :], "r"), mixes, 1).reshape(-1, count)
    lasting = compress(late / (10 * np.linalg.norm(mixes, axis=2).max()))[1]
    return np.linalg.qr(lasting.T, "complete")[0].T, len(lasting)
