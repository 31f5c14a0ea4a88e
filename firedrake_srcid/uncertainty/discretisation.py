"""An estimate of the discretisation error, from simulating the found sources again on finer discretisations.

Space is refined by raising the elements' degree (p-refinement). That needs no new mesh, so every value and tag keeps
its meaning, and it comes far nearer the truth than halved cells do. Time is refined by splitting each step. Each is
refined until the readings settle or the cost model's budget is spent, and Richardson extrapolation adds the rest. A
third error is that of interpolating a boundary field between its readings.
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

DEGREES = {1: (2, 4, 8), 2: (2, 3, 4), 3: (2, 3)}  # the elements' degrees that are tried, by the mesh's dimension
SPLITS = (2, 4, 8, 16)  # the numbers of parts into which each step is split
BUDGET = 6.0  # the cost model's seconds that the check may take by default, however quick the solve is
ASKED_FOR = 60.0  # the same, if the user has asked for the check
# Refining stops once errors can be taken to fall at their asymptotic rate. Either of two signs is enough:
FINE_ENOUGH = 2e-3  # the last refinement changed the readings by less than this share of their rise
SETTLED = 0.2  # or by less than this share of the error found so far
FAR_TOO_COARSE = 0.05  # a warning is given if the last affordable refinement changed them by this share of their rise
# Richardson extrapolation: for errors of order p, all further halvings would add 1/(2ᵖ − 1) of the last one's change.
REST = {"midpoint": 1 / 3, "paper": 1.0}
CAUSES = ("mesh", "steps", "interpolation")


@dataclass(frozen=True)
class Refinement:
    """The estimated errors of the discretisation, and whether they can be relied on."""

    errors: Sensitivities  # a row for each of `CAUSES`: how the results would change without that error
    unsettled: list[str]  # the causes whose errors may be far larger than estimated
    failure: str | None = None  # the message of a finer model that failed

    def warnings(self) -> list[str]:
        if self.failure:
            return [f"The bands lack the error of the mesh and the steps, since a finer model failed: {self.failure}"]
        return [
            f"The {name} {'is' if name == 'mesh' else 'are'} far too coarse: the readings still changed much in the "
            "finest check that could be afforded, so the bands may be too narrow."
            for name in self.unsettled
        ]


def refinement(answer: Answer, wanted: bool | None) -> Refinement | None:
    """Estimate the errors of the mesh, the steps and the interpolation.

    The result is None if `wanted` is False. It is also None if `wanted` is None and the first refinements would cost
    more than both `BUDGET` and the solve itself.
    """
    if wanted is False:
        return None
    runs = _Runs(answer)
    budget = max(ASKED_FOR if wanted else BUDGET, runs.solve_seconds()) - runs.seconds(1, 1)
    first_runs = runs.seconds(2, 1) + (runs.seconds(1, 2) if runs.splits else 0.0)
    if not wanted and first_runs > budget:
        return None
    ladder = _Ladder(runs, budget - first_runs)
    try:
        of_mesh = ladder.error("mesh", [(degree, 1) for degree in DEGREES[runs.dimension]], REST["midpoint"])
        of_steps = ladder.error("steps", [(1, split) for split in runs.splits], runs.rest_in_time)
    except (InputError, SolverError) as error:  # a finer model can overshoot, or run away, where this one does not
        return Refinement(Sensitivities.joined([0.0 * ladder.own] * len(CAUSES)), [], str(error))
    between_readings = replace(
        0.0 * ladder.own, readings=ladder.own.readings - answer.problem.predicted(answer.outputs)
    )
    return Refinement(Sensitivities.joined([of_mesh, of_steps, between_readings]), ladder.unsettled)


class _Ladder:
    """Climbs through ever finer discretisations, while the `spare` seconds of the cost model last."""

    def __init__(self, runs: "_Runs", spare: float) -> None:
        self.runs = runs
        self.spare = spare
        self.own = runs.outcome(1, 1)
        self.unsettled: list[str] = []
        starts = [
            one.solver.equation.typical_temperature() if one.solver.time.is_steady else levels[0]
            for one, levels in zip(runs.experiments, runs.answer.outputs)
        ]
        self.rise = np.linalg.norm(runs.answer.problem.predicted(list(map(np.subtract, runs.answer.outputs, starts))))

    def error(self, name: str, rungs: Iterable[tuple[int, int]], rest: float) -> Sensitivities:
        """The estimated error of one cause: the change up to the finest rung, plus `rest` times the last rung's change.

        A rung is a pair (degree, split). The first is always run, since the caller has set its cost aside.
        """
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
        self.splits = () if any(experiment.solver.time.is_steady for experiment in self.experiments) else SPLITS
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
    """The number of load vectors for which the solve itself built a reduced model."""
    return experiment.solver.reduced.loads if experiment.setup.fast_methods else 0


def _seconds(experiment: Experiment, degree: int, split: int) -> float:
    """The modelled cost of one simulation with elements of this degree, and each step split into this many."""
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
    """The source on the split steps. It keeps its mean on each step, and is linear within it, as a smooth one is."""
    if len(rows) == 1:
        return rows
    offsets = (np.arange(split) + 0.5) / split - 0.5
    sloping = rows[:, None] + offsets[:, None] * np.gradient(rows, axis=0)[:, None]
    return sloping.reshape(len(rows) * split, rows.shape[1])
