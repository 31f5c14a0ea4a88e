"""The error of the mesh and the steps: what the found source does on finer ones.

Elements of a higher degree stand for a finer mesh. They need no new mesh, so any value and any tag keeps its meaning,
and they come far nearer the truth than halved cells do.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, SolverError
from ..forward.cost import assembly_seconds, reduced_seconds, step_seconds
from ..forward.nodes import HigherNodes
from ..inverse.answer import Answer
from ..linearised.slopes import Slopes
from ..responses.convolution import Convolution
from ..unknowns.spaces import SourceSpace, linearised_about

DEGREES = {1: (2, 4, 8), 2: (2, 3, 4), 3: (2, 3)}  # by dimension
SPLITS = (2, 4, 8, 16)  # of each step
BUDGET, ASKED_FOR = 6.0, 60.0  # the cost model's seconds that the check may take however quick the solve is
# A refinement that changes the readings by less than this share of their rise shows that the one before was fine
# enough for errors to fall as theory says. So does one that adds less than this share to the error found so far.
FINE_ENOUGH, SETTLED = 2e-3, 0.2
FAR_TOO_COARSE = 0.05  # of the rise: the change by the last refinement that could be afforded
# What the refinements that were not made would add, over the last one's change: for errors of second and first order.
REST = {"midpoint": 1 / 3, "paper": 1.0}
CAUSES = ("mesh", "steps", "interpolation")


@dataclass(frozen=True)
class Refinement:
    errors: Slopes  # a row for each of `CAUSES`: what removing it would change
    unsettled: list[str]  # those that may be far larger
    failure: str | None = None

    def warnings(self) -> list[str]:
        if self.failure:
            return [f"The bands lack the error of the mesh and the steps, since a finer model failed: {self.failure}"]
        return [
            f"The {name} {'is' if name == 'mesh' else 'are'} far too coarse: the readings still changed much in the "
            "finest check that could be afforded, so the bands may be too narrow."
            for name in self.unsettled
        ]


def refinement(answer: Answer, wanted: bool | None) -> Refinement | None:
    """None if it is not wanted; or if that was left open, and it would cost more than the solve."""
    if wanted is False:
        return None
    runs = _Runs(answer)
    budget = max(ASKED_FOR if wanted else BUDGET, runs.solve_seconds()) - runs.seconds(1, 1)
    first_runs = runs.seconds(2, 1) + runs.seconds(1, 2)
    if not wanted and first_runs > budget:
        return None
    ladder, observation = _Ladder(runs, budget - first_runs), answer.linearisation.observation
    try:
        of_mesh = ladder.error("mesh", [(degree, 1) for degree in DEGREES[runs.geometry.dimension]], REST["midpoint"])
        of_steps = ladder.error("steps", [(1, split) for split in SPLITS], REST[runs.model.equation.scheme])
    except (InputError, SolverError) as error:  # a finer model can overshoot, or run away, where this one does not
        return Refinement(Slopes.joined([0.0 * ladder.own] * len(CAUSES)), [], str(error))
    between_readings = replace(0.0 * ladder.own, readings=ladder.own.readings - observation.apply(answer.channels))
    return Refinement(Slopes.joined([of_mesh, of_steps, between_readings]), ladder.unsettled)


class _Ladder:
    def __init__(self, runs: "_Runs", spare: float) -> None:
        self.runs, self.spare, self.own = runs, spare, runs.outcome(1, 1)
        self.unsettled: list[str] = []
        levels = runs.answer.channels
        self.rise = np.linalg.norm(runs.answer.linearisation.observation.apply(levels - levels[0]))

    def error(self, name: str, rungs: Iterable[tuple[int, int]], rest: float) -> Slopes:
        """The first rung is paid for already."""
        error = change = 0.0 * self.own
        for number, rung in enumerate(rungs):
            if number and self.runs.seconds(*rung) > self.spare:
                break
            self.spare -= self.runs.seconds(*rung) if number else 0.0
            self.runs.monitor.report("Checking the mesh and the steps", number + 1)
            change = self.runs.outcome(*rung) - self.own - error
            error = error + change
            if np.linalg.norm(change.readings) <= max(
                FINE_ENOUGH * self.rise, SETTLED * np.linalg.norm(error.readings)
            ):
                return error + rest * change
        if np.linalg.norm(change.readings) > FAR_TOO_COARSE * self.rise:
            self.unsettled.append(name)
        return error + rest * change


class _Runs:
    """The found sources, on elements of some degree and with each step split into some."""

    def __init__(self, answer: Answer) -> None:
        self.answer, self.experiment = answer, answer.linearisation.experiment
        self.model, self.geometry = self.experiment.model, self.experiment.model.geometry
        self.monitor = self.model.tally.progress

    def seconds(self, degree: int, split: int) -> float:
        dimension, stages = self.geometry.dimension, self.model.equation.stages.count * split
        values, operators = len(self.geometry.points) * degree**dimension, self.model.march.operators
        assemblies = 1 if operators.constant else min(stages, split * len(set(operators.step.alike)))
        stepping = min(stages * step_seconds(values, dimension), self._reduced_seconds(stages, values))
        return stepping + assemblies * assembly_seconds(values, dimension)

    def _reduced_seconds(self, stages: int, values: int) -> float:
        """Infinite, unless the solve itself had a reduced model."""
        loads = self.model.reduced.loads if self.answer.linearisation.may_convolve else 0
        return reduced_seconds(loads, stages, values, self.geometry.dimension) if loads else np.inf

    def solve_seconds(self) -> float:
        estimate, stages = self.answer.estimate, self.model.equation.stages.count
        marching = stages * step_seconds(len(self.geometry.points), self.geometry.dimension)
        marches = len(self.experiment.spaces) + 2
        if estimate and not isinstance(self.answer.linearisation.cheapest, Convolution):
            marches += 2 * estimate.minimum.iterations
        elif self._reduced_seconds(stages, len(self.geometry.points)) < np.inf:
            marches = 0
        linearisations = estimate.minimum.iterations if estimate and self.experiment.nonlinear else 0
        return (1 + 2 * linearisations) * self.seconds(1, 1) + marches * marching

    def outcome(self, degree: int, split: int) -> Slopes:
        experiment, model, own = self.experiment, self.model, self.model.equation.discretisation
        spaces, values = experiment.spaces, experiment.unknowns.split(self.answer.values)
        if split > 1:
            model = model.discretised(replace(own, time=replace(own.time, steps=split * own.time.steps)))
            spaces, values = [SourceSpace(model, s.source) for s in spaces], [_split(rows, split) for rows in values]
        elif degree > 1:
            model = model.discretised(replace(own, nodes=HigherNodes(self.geometry, degree)))
        if model is not self.model:
            model, spaces = linearised_about(model, spaces, values)
        reader, places = experiment.observation.reader(model.equation), experiment.probe_positions.values()
        probes = model.equation.nodes.channels(
            [(at.vertices, at.weights) for at in map(self.geometry.locator.inside, places)]
        )
        recorders = [channels.recorder(model.time.steps + 1) for channels in (reader.channels, probes)]
        feeds = [feed for space, rows in zip(spaces, values) for feed in space.feeds(rows)]
        model.stepper(self.answer.linearisation.may_convolve).forward(feeds, recorders)
        power = np.reshape(
            [s.coupling.power(rows) for s, rows in zip(spaces, values)], (len(spaces), own.time.steps, split)
        )
        readings = reader.read(recorders[0].readings())
        at_probes = recorders[1].readings()[::split]
        return Slopes(readings[None], at_probes[None], power.mean(axis=2)[None], experiment.prior[None])


def _split(rows: np.ndarray, split: int) -> np.ndarray:
    """A source with the same mean on each step, which slopes within it as a true one would."""
    if len(rows) == 1:
        return rows
    offsets = (np.arange(split) + 0.5) / split - 0.5
    sloping = rows[:, None] + offsets[:, None] * np.gradient(rows, axis=0)[:, None]
    return sloping.reshape(len(rows) * split, rows.shape[1])
