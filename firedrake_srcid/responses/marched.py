"""The forward operator by time stepping: one pass forwards, and one with the transposed matrices backwards."""

from collections.abc import Sequence

import numpy as np

from ..forward.channels import Channels
from ..forward.couplings import Feed
from ..forward.march import March
from ..forward.reduced import Stepper
from ..unknowns.terms import SourceTerm, feeds_of


class Marched:
    """A `ForwardOperator` that works for every model."""

    is_convolution = False

    def __init__(self, march: March, terms: Sequence[SourceTerm], channels: Channels) -> None:
        self.march = march
        self.terms = terms
        self.channels = channels
        self.seconds = 2 * march.size.pass_seconds

    def change_feeds(self, changes: Sequence[np.ndarray]) -> list[Feed]:
        """The loads that these changes of the sources add."""
        return [feed for term, rows in zip(self.terms, changes) for feed in term.coupling.feeds(rows)]

    def levels(self, values: Sequence[np.ndarray], stepper: Stepper | None = None) -> np.ndarray:
        """The outputs at every level under these sources, with the initial state and all known loads."""
        recorder = self.channels.recorder(self.march.steps + 1)
        (stepper or self.march).forward(feeds_of(self.terms, values), [recorder])
        return recorder.readings()

    def apply(self, changes: Sequence[np.ndarray]) -> np.ndarray:
        recorder = self.channels.recorder(self.march.steps + 1)
        self.march.forward(self.change_feeds(changes), [recorder], homogeneous=True)
        return recorder.readings()

    def adjoint(self, dual: np.ndarray) -> list[np.ndarray]:
        collectors = [term.coupling.collector(term.space.rows) for term in self.terms]
        self.march.backward(self.channels.local, self.channels.spread_backwards(dual), collectors)
        gradients = [collector.finish() for collector in collectors]
        for term, gradient in zip(self.terms, gradients):
            gradient /= term.space.duration
        return gradients
