"""The answer to an inverse problem."""

import time
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyadjoint import no_annotations

from ..common.errors import InputError, UncertaintyUnavailable
from ..common.progress import Monitor
from ..controls.functions import SourceFunction
from ..controls.terms import load_terms_of
from ..inverse.answer import Answer, find_sources
from ..inverse.fitting import Fit, Fitted
from ..inverse.ranking import Candidate
from ..inverse.regularised import SolveOptions
from ..observations.observation import Trace
from ..operators.problem import Problem
from ..operators.time_stepped import TimeSteppedOperator
from ..timestepping.coarseness import coarseness_warnings
from ..timestepping.heat_model import State
from ..timestepping.loads import LoadTerm
from ..uncertainty.diagnosis import rms, warnings_about
from ..uncertainty.discretisation import refinement
from ..uncertainty.error_budget import ErrorBudget, Estimated, as_stated
from ..uncertainty.posterior import Uncertainty, posterior
from ..uncertainty.resolution import Resolution, resolutions
from .provenance import Provenance


@dataclass(frozen=True)
class Effort:
    marches: int
    seconds: float


@dataclass(frozen=True)
class Bands:
    discretisation: bool | None
    from_fit: bool


def solve(
    problem: Problem, options: SolveOptions, monitor: Monitor, provenance: Provenance, bands: Bands
) -> "Solution":
    """Find the sources of any number of experiments, and the parameters if any is to be fitted."""
    began = time.monotonic()
    passes_before = problem.passes
    with problem.watched_by(monitor):
        monitor.begin("Setting up")
        fits = any(parameter.fit for parameter in problem.parameters)
        found = Fit(problem, options, monitor).run() if fits else find_sources(problem, options, monitor)
    return Solution(found, Effort(problem.passes - passes_before, time.monotonic() - began), provenance, bands, monitor)


class Solution:
    """The sources and parameters that were found. What needs more marches is computed on first use, by all ranks."""

    def __init__(
        self, found: Answer | Fitted, effort: Effort, provenance: Provenance, bands: Bands, monitor: Monitor
    ) -> None:
        self.bands = bands
        self.fitted = found if isinstance(found, Fitted) else None
        self.answer = answer = found.answer if isinstance(found, Fitted) else found
        self.estimate = answer.estimate
        self.provenance = provenance
        self.monitor = monitor
        self.problem = answer.problem
        self.experiment = answer.problem.experiments[0]  # the one whose state is given and saved
        self.sources = self.problem.named(answer.values.copy())  # a copy, since users may write to these
        minima = [part.minimum for part in (self.estimate, self.fitted) if part]
        self.converged = all(minimum.converged for minimum in minima)
        self.history = minima[0].history
        self.iterations = minima[0].iterations
        self.penalty = None
        self.weight = None
        self.curve = None
        self.balances = {}
        if self.estimate:
            self.penalty = self.estimate.regularisation.name
            self.weight = self.estimate.weight.value
            self.curve = self.estimate.weight.curve
            self.balances = dict(zip(self.sources, self.estimate.regularisation.balances.tolist()))
        self.noise = self.problem.readings.noise
        self.marches = effort.marches
        self.seconds = effort.seconds

    def watched(self) -> AbstractContextManager[None]:
        """Further work shows its progress as the solve did."""
        return self.problem.watched_by(self.monitor)

    @cached_property
    @no_annotations
    def error_budget(self) -> ErrorBudget:
        with self.watched():
            errors = refinement(self.answer, self.bands.discretisation)
            return ErrorBudget(self.answer, self.fitted.projected if self.fitted else None, errors)

    @property
    def parameters(self) -> dict[str, Estimated]:
        """Each with its `value`, `std`, `fitted` and `correlations`, by name."""
        return self.error_budget.estimated if self.fitted else as_stated(self.problem.parameters)

    @property
    def candidates(self) -> list[Candidate]:
        """The penalties that "auto" tried, the chosen one first. Empty if the penalty was given."""
        return self.estimate.ranking.candidates() if self.estimate and self.estimate.ranking else []

    @property
    def source(self) -> SourceFunction:
        """The only source."""
        if not self.sources:
            raise InputError("no source was sought.")
        if len(self.sources) > 1:
            raise InputError(f"there are several sources; choose one of {list(self.sources)} from `sources`.")
        return next(iter(self.sources.values()))

    @property
    def found(self) -> dict[str, SourceFunction]:
        """The sources as they were found, whatever has been written to `sources` since."""
        return self.problem.named(self.answer.values)

    @cached_property
    @no_annotations
    def state(self) -> State:
        model = self.experiment.setup.model
        state = State(model, np.empty((model.time.steps + 1, self.experiment.solver.equation.nodes.size)))
        with self.watched():
            self.experiment.state_solver.forward(self.load_terms(), [state.values.__setitem__])
        state.untaped = model.untaped_with([], "a solution's state")
        return state

    def load_terms(self) -> list[LoadTerm]:
        """The loads of the sources that were found."""
        return load_terms_of(self.experiment.terms, self.problem.split(self.answer.values)[0])

    @cached_property
    @no_annotations
    def probes(self) -> dict[str, np.ndarray]:
        """The state at each probe, at every time level."""
        levels = []
        with self.watched():
            for experiment, own in self.problem.each(self.answer.values):
                at_probes = TimeSteppedOperator(experiment.solver.stepper, experiment.terms, experiment.setup.probes)
                levels.append(at_probes.levels(own, experiment.state_solver))
        return self.problem.split_probes(self.problem.join_probes(levels))

    @cached_property
    @no_annotations
    def fit(self) -> list[Trace]:
        with self.watched():
            outputs = zip(self.problem.experiments, self.answer.outputs)
            return [trace for experiment, levels in outputs for trace in experiment.observation.traces(levels)]

    @property
    def residual_rms(self) -> float:
        return rms(np.concatenate([trace.residual for trace in self.fit]))

    @cached_property
    @no_annotations
    def resolutions(self) -> dict[str, Resolution]:
        with self.watched():
            return resolutions(self.estimate) if self.estimate else {}

    @property
    def notes(self) -> list[str]:
        """On the stepping that was chosen, and on tables that the temperature has left."""
        return [note for experiment in self.problem.experiments for note in experiment.solver.all_notes()]

    @cached_property
    @no_annotations
    def warnings(self) -> list[str]:
        found = [
            *self.provenance.warnings,
            *(
                text
                for experiment in self.problem.experiments
                for text in coarseness_warnings(experiment.solver.conditions)
            ),
            *(self.error_budget.warnings() if self.fitted else ()),
        ]
        if self.fitted and not self.fitted.minimum.converged:
            found.append(f"The fit of the parameters did not converge in {self.fitted.minimum.iterations} iterations.")
        with self.watched():
            return found + warnings_about(self.answer, self.resolutions)

    @no_annotations
    def uncertainty(self, method: str = "auto", samples: int | None = None) -> Uncertainty:
        """Posterior standard deviations: "exact", from "samples", or "auto" for whichever is affordable.

        Raises UncertaintyUnavailable, with the reason, where they cannot honestly be given.
        """
        if self.fitted and not self.fitted.minimum.converged:
            raise UncertaintyUnavailable("the fit of the parameters did not converge.")
        with self.watched():
            return posterior(self.answer, lambda: self.error_budget, method, samples, self.bands.from_fit)
