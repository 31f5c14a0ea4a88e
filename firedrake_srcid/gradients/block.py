"""The whole march as a single block of the tape."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..responses.marched import Response
from ..taping import AffineBlock, Taped, TapedArray, record
from ..unknowns.functions import SourceCofunction, SourceFunction
from ..unknowns.spaces import SourceSpace


class MarchBlock(AffineBlock):
    """From the unknowns to what is read of the state at every level, whichever way that is evaluated."""


class Marcher(Response, Protocol):
    """A response that also marches with all that is given."""

    def levels(self, values: Sequence[np.ndarray]) -> np.ndarray: ...


def record_march(marcher: Marcher, spaces: Sequence[SourceSpace], sources: Sequence[SourceFunction]) -> TapedArray:
    """The channels at every level under these sources."""
    own_spaces = [source.source_space for source in sources]

    def rows(given: Taped) -> list[np.ndarray]:
        return [np.zeros(space.shape) if f is None else f.rows_in(space) for f, space in zip(given, spaces)]

    def adjoint(duals: Taped) -> Taped:
        gradients = zip(spaces, marcher.adjoint(duals[0].array), own_spaces)
        return [SourceCofunction.from_rows(space, gradient).in_space(own) for space, gradient, own in gradients]

    block = MarchBlock(
        lambda given: [TapedArray(marcher.levels(rows(given)))],
        lambda given: [TapedArray(marcher.tangent(rows(given)))],
        adjoint,
    )
    return record(block, *sources)[0]
