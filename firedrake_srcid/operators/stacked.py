"""G, the forward operator of a whole problem: from changes of all sources to the weighted readings of all experiments.

G has a block of rows for each experiment. That block is the experiment's forward operator followed by its observation
operator, and is zero in the columns of the sources that do not act in the experiment.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..common.cost_model import observation_seconds
from ..controls.spaces import Controls
from ..controls.terms import SourceTerm
from ..observations.observation import Observation
from ..observations.readings import StackedReadings
from .protocol import ForwardOperator


@dataclass(frozen=True)
class Block:
    """One experiment's rows of G."""

    operator: ForwardOperator  # to the observation's outputs
    observation: Observation
    terms: Sequence[SourceTerm]
    indices: Sequence[int]  # the index of each term's source among the controls


class StackedOperator:
    """The `ForwardOperator` that stacks the experiments' blocks, and gives one vector of weighted readings."""

    def __init__(self, blocks: Sequence[Block], readings: StackedReadings, controls: Controls) -> None:
        self.blocks = blocks
        self.readings = readings
        self.controls = controls
        active = [block for block in blocks if block.terms]
        self.seconds = observation_seconds(len(readings.data)) + sum(block.operator.seconds for block in active)
        self.is_convolution = len(blocks) == 1 and blocks[0].operator.is_convolution

    def apply(self, changes: Sequence[np.ndarray]) -> np.ndarray:
        rows = []
        for block in self.blocks:
            if block.terms:
                rows.append(block.observation.apply(block.operator.apply([changes[index] for index in block.indices])))
            else:
                rows.append(np.zeros(len(block.observation.data)))
        return self.readings.join(rows)

    def adjoint(self, dual: np.ndarray) -> list[np.ndarray]:
        gradients: dict[int, np.ndarray] = {}
        for block, own in zip(self.blocks, self.readings.split(dual)):
            parts = block.operator.adjoint(block.observation.transpose(own)) if block.terms else []
            for index, part in zip(block.indices, parts):
                gradients[index] = gradients[index] + part if index in gradients else part
        return [gradients[index] for index in range(len(gradients))]

    def columns_of(self, index: int) -> "StackedOperator":
        """The operator for the source with this index alone."""
        blocks = []
        for block in self.blocks:
            if index in block.indices:
                position = block.indices.index(index)
                blocks.append(Block(_OneSource(block, position), block.observation, [block.terms[position]], [0]))
            else:
                blocks.append(Block(block.operator, block.observation, [], []))
        return StackedOperator(blocks, self.readings, Controls([self.controls.spaces[index]], self.controls.comm))


class _OneSource:
    """A block's operator with all sources but one at zero. Its cost is taken as that of time stepping, to be safe."""

    is_convolution = False

    def __init__(self, block: Block, position: int) -> None:
        self.block = block
        self.position = position
        self.seconds = 2 * block.terms[position].solver.stepper.size.pass_seconds

    def apply(self, changes: Sequence[np.ndarray]) -> np.ndarray:
        everything = [np.zeros(term.space.shape) for term in self.block.terms]
        everything[self.position] = changes[0]
        return self.block.operator.apply(everything)

    def adjoint(self, dual: np.ndarray) -> list[np.ndarray]:
        return [self.block.operator.adjoint(dual)[self.position]]
