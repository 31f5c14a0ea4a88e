"""The derivatives of the state by a model's variables, from those of the step's residual.

Differentiating A Uⁿ = B Uⁿ⁻¹ + C fⁿ + b gives the same step for U′, with the load −A′Uⁿ + B′Uⁿ⁻¹ + C′fⁿ + b′.
For a nonlinear model the load is −∂F/∂p along the trajectory.
"""

from collections.abc import Sequence
from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..cost_model import reduced_sensitivities_pay
from ..forward.channels import Channels
from ..forward.couplings import Collector, Feed
from ..forward.fields import read
from ..forward.linear import vector_over
from ..forward.parameters import Direction
from ..forward.reduced import Reduced
from ..forward.schedule import expanded
from ..observations.observation import Observation
from ..unknowns.terms import feeds_of
from .marched import Marched
from .reduced_slopes import reduced_slopes


class Sensed(NamedTuple):
    levels: np.ndarray  # the observation's channels
    channels: list[np.ndarray]  # their derivative in each direction
    probes: list[np.ndarray]


class Sensitivities:
    """They march beside the state, so that it need not be stored."""

    def __init__(self, marched: Marched, values: Sequence[np.ndarray], directions: Sequence[Direction]) -> None:
        self.marched, self.march, self.values, self.directions = marched, marched.march, values, directions
        self._couplings = [[term.coupling_slope(direction) for term in marched.terms] for direction in directions]
        geometry = self.march.equation.geometry
        self._states = np.zeros((3, len(geometry.owned)))
        self._from_state = np.zeros((len(directions), len(values), self.march.steps))
        self._new, self._old, self._product = (vector_over(row, geometry.comm) for row in self._states)

    def _feeds(self, index: int) -> list[Feed]:
        operators, direction = self.march.operators, self.directions[index]
        if self.march.about:
            return operators.supply_slope(direction).feeds()
        matrices = list(zip(operators.matrix_slopes(direction), (self._new, self._old)))

        def from_state(stage: int, rhs: PETSc.Vec) -> None:
            for expansion, state in matrices:
                for weight, matrix in expansion.at(stage):
                    matrix.mult(state, self._product)
                    rhs.axpy(weight, self._product)

        return [from_state, *self._given_feeds(index)]

    def _given_feeds(self, index: int) -> list[Feed]:
        of_sources = [feed for slope, rows in zip(self._couplings[index], self.values) for feed in slope.feeds(rows)]
        return [*self.march.operators.supply_slope(self.directions[index]).feeds(), *of_sources]

    def of(self, observation: Observation, probes: Channels | None = None, reduced: Reduced | None = None) -> Sensed:
        """With the reduced model, if one is given and it can do it for less."""
        probes = probes or Channels.of_sums(self.march.equation.geometry, [])
        found = reduced and self._by_modes(observation, probes, reduced)
        return found or self._by_marching(observation, probes)

    def _by_modes(self, observation: Observation, probes: Channels, reduced: Reduced) -> Sensed | None:
        march, directions, sets = self.march, self.directions, (observation.channels, probes)
        if not reduced_sensitivities_pay(march.size, sum(channels.count for channels in sets), len(directions)):
            return None
        if (state := reduced.state(feeds_of(self.marched.terms, self.values), marches=1 + len(directions))) is None:
            return None
        feeds = [self._given_feeds(index) for index in range(len(directions))]
        if (slopes := reduced_slopes(march, state, directions, feeds, sets)) is None:
            return None
        moved = [read(march, state, observation.channels_slope(direction)) for direction in directions]
        return Sensed(read(march, state, observation.channels), list(map(np.add, slopes[0], moved)), slopes[1])

    def _by_marching(self, observation: Observation, probes: Channels) -> Sensed:
        march, count = self.march, self.march.steps + 1
        state_levels = march.given_stages(feeds_of(self.marched.terms, self.values))
        slope_levels = [
            march.each_stage(self._feeds(index), march.start.slope(direction), lane=index + 1)
            for index, direction in enumerate(self.directions)
        ]
        seen = observation.channels.recorder(count)
        moved = [observation.channels_slope(direction).recorder(count) for direction in self.directions]
        slopes = [(observation.channels.recorder(count), probes.recorder(count)) for _ in self.directions]
        of_state = [recorder for recorder in (seen, *moved) if recorder.channels.reads]
        of_slopes = [[recorder for recorder in pair if recorder.channels.reads] for pair in slopes]
        earlier = np.zeros((len(self.directions), march.equation.nodes.size))
        for index, (state, level) in enumerate(zip(state_levels, march.stages.levels)):
            self._states[1], self._states[0] = self._states[0], state
            watched = [(state, of_state), *zip(map(next, slope_levels), of_slopes)]
            for power, (new, _), old in zip(self._from_state, watched[1:], earlier) if march.feedback else ():
                if index:
                    march.feedback.add(power, index - 1, new, old)
                old[:] = new
            if level is None:
                continue
            for values, recorders in watched:
                for recorder in recorders:
                    recorder(level, values)
        of_channels = [sensed.readings() + motion.readings() for (sensed, _), motion in zip(slopes, moved)]
        return Sensed(seen.readings(), of_channels, [at_probes.readings() for _, at_probes in slopes])

    def power(self) -> np.ndarray:
        """The derivative of each source's power on each step, which its factor gives it. It follows `of`."""
        powers = [[slope.power(rows) for slope, rows in zip(row, self.values)] for row in self._couplings]
        return np.reshape(powers, self._from_state.shape) + self.march.equation.geometry.comm.allreduce(
            self._from_state
        )


def gradient_by_function(
    marched: Marched, values: Sequence[np.ndarray], dual: np.ndarray, variable: fd.Function
) -> fd.Cofunction:
    """The derivative of the sum of `dual` times the channels: −Σ λⁿ · ∂F/∂variable, and the initial state's part."""
    march, channels, equation = marched.march, marched.channels, marched.march.equation
    function = equation.schedule.stand_in(variable)
    new, old, adjoint, *sources = (fd.Function(equation.space) for _ in range(3 + len(values)))
    residual = equation.residual(new, old, [(term.placed, f) for term, f in zip(marched.terms, sources)])
    form, total = expanded(fd.derivative(-fd.action(residual, adjoint), function)), np.zeros_like(function.dat.data_ro)
    collectors = []
    if not form.empty():
        assemble = equation.geometry.assembler(form)
        states = [state.copy() for state in march.given_stages(feeds_of(marched.terms, values))]

        def take(stage: int, step: int, _: PETSc.Vec, multipliers: np.ndarray) -> None:
            equation.schedule.go_to(stage)
            old.dat.data[:], new.dat.data[:], adjoint.dat.data[:] = states[stage], states[stage + 1], multipliers
            for term, source, rows in zip(marched.terms, sources, values):
                source.dat.data[term.space.patch.local] = rows[step % term.space.rows]
            total[...] += assemble()

        collectors.append(Collector(take, lambda: total))
    gradient = march.start.gradient(
        function, march.backward(channels.local, channels.spread_backwards(dual), collectors)
    )
    gradient.dat.data[...] += total
    return gradient
