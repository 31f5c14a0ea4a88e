"""From sources to channels by one march, and back by its transpose."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..forward.channels import Channels
from ..forward.couplings import Feed
from ..forward.march import March
from ..forward.reduced import Stepper
from ..unknowns.spaces import SourceSpace


class Response(Protocol):
    """The linear part of the map from the sources' values to the channels at every level."""

    def tangent(self, values: Sequence[np.ndarray]) -> np.ndarray: ...

    def adjoint(self, dual: np.ndarray) -> list[np.ndarray]:
        """The gradient, in each source's L², of the sum of `dual` times the channels."""


class Marched:
    def __init__(self, march: March, spaces: Sequence[SourceSpace], channels: Channels) -> None:
        self.march, self.spaces, self.channels = march, spaces, channels

    def feeds(self, values: Sequence[np.ndarray]) -> list[Feed]:
        """For a march with all that is given."""
        return [feed for space, rows in zip(self.spaces, values) for feed in space.feeds(rows)]

    def change_feeds(self, changes: Sequence[np.ndarray]) -> list[Feed]:
        return [feed for space, rows in zip(self.spaces, changes) for feed in space.coupling.feeds(rows)]

    def levels(self, values: Sequence[np.ndarray], stepper: Stepper | None = None) -> np.ndarray:
        recorder = self.channels.recorder(self.march.steps + 1)
        (stepper or self.march).forward(self.feeds(values), [recorder])
        return recorder.readings()

    def tangent(self, values: Sequence[np.ndarray]) -> np.ndarray:
        recorder = self.channels.recorder(self.march.steps + 1)
        self.march.forward(self.change_feeds(values), [recorder], homogeneous=True)
        return recorder.readings()

    def adjoint(self, dual: np.ndarray) -> list[np.ndarray]:
        collectors = [space.coupling.collector(space.rows) for space in self.spaces]
        self.march.backward(self.channels.local, self.channels.spread_backwards(dual), collectors)
        gradients = [collector.finish() for collector in collectors]
        for space, gradient in zip(self.spaces, gradients):
            gradient /= space.duration
        return gradients
