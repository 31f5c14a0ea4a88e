"""The error of the mesh and the steps: what the found source does on finer ones.

Elements of a higher degree stand for a finer mesh. They need no new mesh, so any value and any tag keeps its meaning,
and they come far nearer the truth than halved cells do.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..common.errors import InputError, SolverError
from ..controls.spaces import SourceSpace
from ..controls.terms import SourceTerm, linearised_at, load_terms_of
from ..inverse.answer import Answer
from ..model.nodes import HigherNodes
from ..operators.experiment import Experiment
from ..operators.sensitivities import Sensitivities

DEGREES = {1: (2, 4, 8), 2: (2, 3, 4), 3: (2, 3)}  # by dimension
SPLITS = (2, 4, 8, 16)  # of each step
# the cost model's seconds that the check may take however quick the solve is
BUDGET = 6.0
ASKED_FOR = 60.0
# A refinement that changes the readings by less than this share of their rise shows that the one before was fine
# enough for errors to fall as theory says. So does one that adds less than this share to the error found so far.
FINE_ENOUGH = 2e-3
SETTLED = 0.2
FAR_TOO_COARSE = 0.05  # of the rise: the change by the last refinement that could be afforded
# What the refinements that were not made would add, over the last one's change: for errors of second and first order.
REST = {"midpoint": 1 / 3, "paper": 1.0}
CAUSES = ("mesh", "steps", "interpolation")


@dataclass(frozen=True)
class Refinement:
    errors: Sensitivities  # a row for each of `CAUSES`: what removing it would change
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
    ladder = _Ladder(runs, budget - first_runs)
    try:
        of_mesh = ladder.error("mesh", [(degree, 1) for degree in DEGREES[runs.dimension]], REST["midpoint"])
        of_steps = ladder.error("steps", [(1, split) for split in SPLITS], runs.rest_in_time)
    except (InputError, SolverError) as error:  # a finer model can overshoot, or run away, where this one does not
        return Refinement(Sensitivities.joined([0.0 * ladder.own] * len(CAUSES)), [], str(error))
    between_readings = replace(
        0.0 * ladder.own, readings=ladder.own.readings - answer.problem.predicted(answer.outputs)
    )
    return Refinement(Sensitivities.joined([of_mesh, of_steps, between_readings]), ladder.unsettled)


class _Ladder:
    def __init__(self, runs: "_Runs", spare: float) -> None:
        self.runs = runs
        self.spare = spare
        self.own = runs.outcome(1, 1)
        self.unsettled: list[str] = []
        self.rise = np.linalg.norm(runs.answer.problem.predicted([own - own[0] for own in runs.answer.outputs]))

    def error(self, name: str, rungs: Iterable[tuple[int, int]], rest: float) -> Sensitivities:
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
    """Simulations of the found sources, on elements of some degree and with each step split into several."""

    def __init__(self, answer: Answer) -> None:
        self.answer = answer
        self.experiments = answer.problem.experiments
        self.dimension = max(experiment.solver.geometry.dimension for experiment in self.experiments)
        self.rest_in_time = max(REST[experiment.solver.equation.scheme] for experiment in self.experiments)
        self.monitor = self.experiments[0].solver.counter.progress

    def seconds(self, degree: int, split: int) -> float:
        return sum(_seconds(experiment, degree, split) for experiment in self.experiments)

    def solve_seconds(self) -> float:
        """The modelled cost of the solve that found the answer."""
        iterations = self.answer.estimate.minimum.iterations if self.answer.estimate else 0
        seconds = 0.0
        for experiment in self.experiments:
            passes = len(experiment.terms) + 2
            if experiment.terms and not experiment.fastest.is_convolution:
                passes += 2 * iterations
            elif _reduced_loads(experiment):
                passes = 0
            linearisations = iterations if experiment.nonlinear else 0
            seconds += (1 + 2 * linearisations) * _seconds(experiment, 1, 1)
            seconds += passes * experiment.solver.stepper.size.pass_seconds
        return seconds

    def outcome(self, degree: int, split: int) -> Sensitivities:
        problem = self.answer.problem
        outcomes = [_outcome(experiment, own, degree, split) for experiment, own in problem.each(self.answer.values)]
        return Sensitivities.of_experiments(problem, outcomes, problem.prior)


def _reduced_loads(experiment: Experiment) -> int:
    """For how many loads the solve itself built a reduced model."""
    return experiment.solver.reduced.loads if experiment.setup.fast_methods else 0


def _seconds(experiment: Experiment, degree: int, split: int) -> float:
    stepper = experiment.solver.stepper
    own = stepper.size
    size = replace(own, values=own.values * degree**own.dimension, stages=own.stages * split)
    assemblies = 1 if stepper.matrices.constant else min(size.stages, split * len(set(stepper.matrices.step.alike)))
    loads = _reduced_loads(experiment)
    stepping = min(size.pass_seconds, size.reduced_seconds(loads) if loads else np.inf)
    return stepping + assemblies * size.assembly_seconds


def _outcome(
    experiment: Experiment, values: Sequence[np.ndarray], degree: int, split: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The readings, the probes and the power of one experiment on a finer discretisation."""
    solver = experiment.solver
    terms = experiment.terms
    own = solver.equation.discretisation
    if split > 1:
        solver = solver.discretised(replace(own, time=replace(own.time, steps=split * own.time.steps)))
        terms = [SourceTerm(SourceSpace(solver.geometry, solver.time, term.space.source), solver) for term in terms]
        values = [_split(rows, split) for rows in values]
    elif degree > 1:
        solver = solver.discretised(replace(own, nodes=HigherNodes(solver.geometry, degree)))
        terms = [SourceTerm(term.space, solver) for term in terms]
    if solver is not experiment.solver:
        solver, terms = linearised_at(solver, terms, values)
    reader = experiment.observation.reader(solver.equation)
    places = map(solver.geometry.locator.inside, experiment.setup.probe_positions.values())
    probes = solver.equation.nodes.outputs([(place.vertices, place.weights) for place in places])
    recorders = [outputs.recorder(solver.time.steps + 1) for outputs in (reader.outputs, probes)]
    solver.state_solver(experiment.setup.fast_methods).forward(load_terms_of(terms, values), recorders)
    power = np.reshape(
        [term.load_operator.power(rows) for term, rows in zip(terms, values)], (-1, own.time.steps, split)
    )
    return reader.read(recorders[0].readings()), recorders[1].readings()[::split], power.mean(axis=2)


def _split(rows: np.ndarray, split: int) -> np.ndarray:
    """A source with the same mean on each step, which slopes within it as a true one would."""
    if len(rows) == 1:
        return rows
    offsets = (np.arange(split) + 0.5) / split - 0.5
    sloping = rows[:, None] + offsets[:, None] * np.gradient(rows, axis=0)[:, None]
    return sloping.reshape(len(rows) * split, rows.shape[1])
