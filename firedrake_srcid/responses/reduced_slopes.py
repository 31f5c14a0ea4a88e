"""The derivatives of channels by a model's variables, without marching.

The loads of a derivative's march are as many as the state has shapes. So they are followed in the modes that the
channels see, and not in those that they excite.
"""

from collections.abc import Sequence

import numpy as np

from ..forward.channels import Channels
from ..forward.couplings import Expansion, Feed
from ..forward.fields import Field, at_levels, joined, read
from ..forward.krylov import ModalSpace
from ..forward.linear import applied
from ..forward.march import March
from ..forward.parameters import Direction
from ..forward.reduced import as_field, lifted_loads, lifting, only_loads
from .impulses import seen_modes


class _Loads:
    """Of one direction's march."""

    def __init__(self, march: March, state: Field, matrices: Sequence[Expansion], given: Field, lifted: Field) -> None:
        self.comm, self.state, self.lifted = march.equation.geometry.comm, state, lifted
        self.given = joined(given, lifted_loads(march, lifted))
        self.matrices = list(zip(matrices, (state.amounts[1:], state.amounts[:-1])))

    def drives(self, modes: ModalSpace) -> np.ndarray:
        def shares(shapes: np.ndarray) -> np.ndarray:
            return self.comm.allreduce(shapes @ modes.basis.T) @ modes.mixes.T

        drives = self.given.amounts @ shares(self.given.shapes)
        for expansion, amounts in self.matrices:
            for weights, matrix in expansion.terms:
                images = np.array([applied(matrix.mult, shape, self.comm) for shape in self.state.shapes])
                drives += weights[:, None] * (amounts @ shares(images))
        return drives


def reduced_slopes(
    march: March,
    state: Field,
    directions: Sequence[Direction],
    feeds: Sequence[Sequence[Feed]],
    sets: Sequence[Channels],
) -> list[list[np.ndarray]] | None:
    """For each set of channels and each direction, whose `feeds` are those that do not hold the state."""
    of_directions = []
    for direction, own in zip(directions, feeds):
        loads, matrices = only_loads(own), march.operators.matrix_slopes(direction)
        if loads is None or any(expansion.remainder for expansion in matrices):
            return None
        lifted = lifting(march, march.start.slope(direction))
        of_directions.append(_Loads(march, state, matrices, as_field(march, loads), lifted))
    slopes = [[read(march, one.lifted, channels) for one in of_directions] for channels in sets]
    for channels, by_direction in zip(sets, slopes):
        done = 0
        for found in seen_modes(march, channels):
            if found is None:
                return None
            modes, readings = found
            for one, slope in zip(of_directions, by_direction):
                amplitudes = at_levels(march, modes.respond(march, one.drives(modes)))
                slope[:, done : done + len(readings)] += amplitudes @ readings.T
            done += len(readings)
    return slopes
