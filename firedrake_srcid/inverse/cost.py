"""A model of what applying the map costs, so that optional work has a budget that is the same on any machine."""

from ..gradients.convolution import Convolution
from .systems import CompactSystem, System

BUDGET = 20.0  # in the model's seconds, which are roughly those of one core


def affordable_pairs(system: System, compact: bool = False) -> int:
    """How many applications of G*G fit in the budget."""
    return int(BUDGET / _pair_seconds(system, compact))


def pairs_per_draw(system: System) -> int:
    """The cost of drawing from the prior and of reporting a sample, in compact applications of G*G."""
    random_numbers = sum(space.rows * space.mass_root.shape[0] for space in system.unknowns.spaces)
    return int((2 * _pair_seconds(system, False) + 4e-8 * random_numbers) / _pair_seconds(system, True))


def _pair_seconds(system: System, compact: bool) -> float:
    spaces, response = system.unknowns.spaces, system.response
    steps, geometry = spaces[0].time.steps, spaces[0].geometry
    seconds = 1e-4 + 2e-8 * len(system.observation.data)
    if isinstance(response, Convolution):
        inputs, outputs = response.inputs, response.outputs
        seconds += steps * (4e-8 * (inputs + outputs) + 4e-9 * inputs * outputs)
        if not (compact and isinstance(system.compact, CompactSystem)):
            seconds += system.unknowns.whole_size * (4e-8 + 1e-10 * inputs)
    else:
        per_vertex = (2e-8, 4e-8, 5e-7)[geometry.dimension - 1]
        seconds += 2 * steps * (1e-5 + per_vertex * len(geometry.points))
    seconds += sum(4e-7 * p.space.rows * p.space.width for p in system.penalty.parts if p.in_space and p.in_time)
    return seconds
