"""A model of what applying the map costs, so that optional work has a budget that is the same on any machine."""

from ..forward.cost import step_seconds
from ..responses.convolution import Convolution
from ..responses.tabulated import Tabulated
from .maps import CompressedMap, NodalMap

BUDGET = 20.0  # in the model's seconds, which are roughly those of one core
# The seconds of one application of G*G are made of these:
PER_CALL, PER_READING = 1e-4, 2e-8
PER_TRANSFORMED, PER_MIXED = 4e-8, 4e-9  # a value that goes through the FFTs, and an entry of the kernel
PER_NODAL, PER_PROJECTED = 4e-8, 1e-10  # an unknown value, and its product with one shape
PER_H1_VALUE = 4e-7  # where the penalty couples both space and time
PER_TABULATED = 1e-9  # an entry of a tabulated response
PER_RANDOM_NUMBER = 4e-8


def affordable_pairs(nodal: NodalMap, compressed: bool = False) -> int:
    """How many applications of G*G fit in the budget; in compressed coordinates, if asked and if there are any."""
    return int(BUDGET / pair_seconds(nodal, compressed))


def pairs_per_draw(nodal: NodalMap) -> int:
    """The cost of drawing from the prior and of reporting a sample, in compressed applications of G*G."""
    random_numbers = sum(space.rows * space.mass_root.shape[0] for space in nodal.unknowns.spaces)
    seconds = 2 * pair_seconds(nodal, False) + PER_RANDOM_NUMBER * random_numbers
    return int(seconds / pair_seconds(nodal, True))


def pair_seconds(nodal: NodalMap, compressed: bool) -> float:
    response, model = nodal.response, nodal.unknowns.spaces[0].model
    steps, geometry = model.time.steps, model.geometry
    seconds = PER_CALL + PER_READING * len(nodal.observation.data)
    if isinstance(response, Convolution):
        inputs, outputs = response.inputs, response.outputs
        seconds += steps * (PER_TRANSFORMED * (inputs + outputs) + PER_MIXED * inputs * outputs)
        if not (compressed and isinstance(nodal.smallest, CompressedMap)):
            seconds += nodal.unknowns.gathered_size * (PER_NODAL + PER_PROJECTED * inputs)
    elif isinstance(response, Tabulated):
        seconds += PER_TABULATED * response.matrix.size
    else:
        seconds += 2 * model.equation.stages.count * step_seconds(len(geometry.points), geometry.dimension)
    coupled = [part.space.size for part in nodal.penalty.parts if part.in_space and part.in_time]
    return seconds + PER_H1_VALUE * sum(coupled)
