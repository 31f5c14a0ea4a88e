"""Solves an inverse problem, and presents the answer as a `Solution`.

The solve itself finds only the sources and the parameters. The state, the warnings and the posterior uncertainty need
more passes of time stepping, so each is computed when it is asked for.
"""

import time
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from pyadjoint import no_annotations

from ..common.errors import InputError, UncertaintyUnavailable
from ..common.progress import Monitor
from ..controls.functions import SourceFunction
from ..controls.terms import load_terms_of
from ..inverse.answer import Answer, find_sources
from ..inverse.choice.ranking import Candidate
from ..inverse.fitting import Fit, Fitted
from ..inverse.linear_solve import SolveOptions
from ..observations.observation import Trace
from ..operators.problem import Problem
from ..operators.time_stepped import TimeSteppedOperator
from ..timestepping.coarseness import coarseness_warnings
from ..timestepping.heat_model import State
from ..timestepping.loads import LoadTerm
from ..uncertainty.diagnosis import warnings_about
from ..uncertainty.discretisation import refinement
from ..uncertainty.error_budget import ErrorBudget, Estimated, as_stated
from ..uncertainty.extrapolation import extrapolation_warnings
from ..uncertainty.misfit import pixel_warnings, residual_share, rms
from ..uncertainty.posterior import posterior
from ..uncertainty.resolution import Resolution, resolutions
from ..uncertainty.variances import Uncertainty
from .provenance import Provenance

if TYPE_CHECKING:
    from ..io.storage.stored import FilmFit


@dataclass(frozen=True)
class Effort:
    """What a solve cost, in passes of time stepping (`marches`) and in wall-clock time."""

    marches: int
    seconds: float


@dataclass(frozen=True)
class BandOptions:
    """What the uncertainty bands cover: the arguments of `InverseProblem` that have these names."""

    discretisation: bool | None
    from_fit: bool


def solve(
    problem: Problem, options: SolveOptions, monitor: Monitor, provenance: Provenance, bands: BandOptions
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
    """The sources and parameters that were found, as `InverseProblem.solve` and `Case.solve` return them.

    Members that need more time stepping are computed on first use, so under MPI all ranks must ask for them.

    Attributes
    ----------
    source : SourceFunction
        The sought source, if there is exactly one.
    sources : dict of str to SourceFunction
        All sought sources, by name.
    parameters : dict
        Each parameter's `value`, `std`, `fitted` and `correlations`, and a fitted one's error `budget`, by name.
    state : State
        The temperature under the sources that were found.
    probes : dict of str to ndarray
        The temperature at each probe, at every time level.
    penalty : str or None
        The penalty that was used. A calibration has None.
    weight : float or None
        The regularisation parameter ρ that was used. A calibration has None.
    time_scale : float or None
        The penalty's time scale in s, as given or chosen. It is None if the penalty has none.
    length_scale : float or None
        Its length scale in m, likewise. Given to `solve` with `penalty` and `weight`, the two give the same answer.
    candidates : list
        The penalties that "auto" tried, the chosen one first.
    balances : dict of str to float
        The factor on each source's term of the penalty, with the first source's as 1.
    noise : float or None
        The standard deviation of the readings' noise, as given or estimated, in K.
    residual_rms : float
        The RMS difference between the model and the readings, in K.
    residual_share : float or None
        That difference over the signal, which is the readings' RMS change from their first values.
    converged : bool
        Whether the optimiser, and any fit of parameters, met the tolerance.
    iterations : int
        The optimiser's iterations. For a nonlinear model or a calibration they are Gauss–Newton's.
    marches : int
        The passes of time stepping, forward or adjoint, that the solve took.
    seconds : float
        The wall-clock time of the solve.
    history : list
        The `number`, `objective` and `gradient_norm` of each iteration.
    curve : object or None
        The `weights` that a rule saw, with their `misfit` and `penalty` (the L-curve). None for a given weight.
    fit : list
        The `name`, `position`, `times`, `readings`, `model` and `residual` of each sensor or point of a field.
        A film has an entry for the mean of the pixels around each vertex.
    films : dict
        For each film by its name, a sample of its pictures as [time, row, column]: the `readings`, the `model` and the
        `sources`, with their `times`, `rows` and `columns`.
    notes : list of str
        Remarks on the pixels and frames that were left out, the time stepping, and tables whose range was left.
    warnings : list of str
        Reasons to doubt the answer.

    Examples
    --------
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> sensor = srcid.Sensor("T1", [0.0], model.time.levels, 2 * model.time.levels)
    >>> problem = srcid.InverseProblem(model, sensor, srcid.Source(varies="time"), probes={"middle": [0.5]})
    >>> solution = problem.solve(weight=1e-8)
    >>> solution.converged, round(float(solution.probes["middle"][-1]), 2)
    (True, 2.0)
    """

    def __init__(
        self, found: Answer | Fitted, effort: Effort, provenance: Provenance, bands: BandOptions, monitor: Monitor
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
        self.time_scale = None
        self.length_scale = None
        self.curve = None
        self.balances = {}
        if self.estimate:
            self.penalty = self.estimate.regularisation.name
            self.weight = self.estimate.weight.value
            self.time_scale = self.estimate.regularisation.scales_in_use.time
            self.length_scale = self.estimate.regularisation.scales_in_use.length
            self.curve = self.estimate.weight.curve
            self.balances = dict(zip(self.sources, self.estimate.regularisation.balances.tolist()))
        self.calibration = next((p.calibration for p in self.problem.parameters if p.calibration), None)
        self.noise = self.problem.readings.noise
        self.marches = effort.marches
        self.seconds = effort.seconds

    def watched(self) -> AbstractContextManager[None]:
        """A context in which further work shows its progress as the solve did."""
        return self.problem.watched_by(self.monitor)

    @cached_property
    @no_annotations
    def error_budget(self) -> ErrorBudget:
        """The errors that the parameters and the discretisation cause in the answer."""
        with self.watched():
            errors = refinement(self.answer, self.bands.discretisation)
            return ErrorBudget(self.answer, self.fitted.projected if self.fitted else None, errors, self.calibration)

    @property
    def parameters(self) -> dict[str, Estimated]:
        """Each parameter's `value`, `std`, `fitted` and `correlations`, by name."""
        return self.error_budget.estimated if self.fitted else as_stated(self.problem.parameters)

    @property
    def candidates(self) -> list[Candidate]:
        """The penalties that "auto" tried, the chosen one first. Empty if the penalty was given."""
        return self.estimate.ranking.candidates() if self.estimate and self.estimate.ranking else []

    @property
    def source(self) -> SourceFunction:
        """The sought source. Raises InputError unless there is exactly one."""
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
        """The temperature at every time level, under the sources that were found."""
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
        """The readings, the model's values and the residual, for each sensor or point of a field."""
        with self.watched():
            outputs = zip(self.problem.experiments, self.answer.outputs)
            return [trace for experiment, levels in outputs for trace in experiment.observation.traces(levels)]

    @cached_property
    @no_annotations
    def films(self) -> dict[str, "FilmFit"]:
        """For each film by its name, a sample of its pictures beside the model's and the sources'."""
        if not (films := self.experiment.observation.films):
            return {}
        from .film_fit import film_fit, seen_vertices  # slow to import

        vertices, outputs = zip(*map(seen_vertices, films))
        recorders = [matrix.recorder(self.experiment.solver.time.steps + 1) for matrix in outputs]
        with self.watched():
            self.experiment.state_solver.forward(self.load_terms(), recorders)
        return {
            film.name: film_fit(film, own, recorder.readings(), self.found)
            for film, own, recorder in zip(films, vertices, recorders)
        }

    @property
    def residual_rms(self) -> float:
        """The RMS difference between the model and the readings, in K. For a film it is that of single pixels."""
        residuals = np.concatenate([[], *(trace.residual for trace in self.fit if not trace.of_film)])
        films = self.experiment.observation.films
        sizes = np.array([rms(residuals), *(self.films[film.name].residual_rms for film in films)])
        return float(np.sqrt(np.average(sizes**2, weights=[len(residuals), *(f.readings.counts.sum() for f in films)])))

    @property
    def residual_share(self) -> float | None:
        """The RMS residual over the signal; None if the readings do not change. A film counts by its pixels' means."""
        return residual_share(self.fit, self.experiment.solver.time)

    @cached_property
    @no_annotations
    def resolutions(self) -> dict[str, Resolution]:
        """How well test patterns in each source are recovered, by the source's name."""
        with self.watched():
            return resolutions(self.estimate) if self.estimate else {}

    @property
    def notes(self) -> list[str]:
        """Remarks on the pixels and frames that were left out, the time stepping, and tables whose range was left."""
        experiments = self.problem.experiments
        return [note for one in experiments for note in (*one.observation.remarks, *one.solver.all_notes())]

    @cached_property
    @no_annotations
    def warnings(self) -> list[str]:
        """Reasons to doubt the answer, as sentences. Computing them takes a few more solves."""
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
        for film in self.experiment.observation.films:
            sample = self.films[film.name]
            spread = np.nanmax(film.readings.means) - np.nanmin(film.readings.means)
            spread = max(spread, np.nanstd(sample.readings))
            found += pixel_warnings(film.name, sample.residual_rms, film.noise, float(spread))
        with self.watched():
            found += extrapolation_warnings(self.answer, self.fit, self.calibration) if self.calibration else ()
            return found + warnings_about(self.answer, self.resolutions, self.calibration)

    @no_annotations
    def uncertainty(self, method: str = "auto", samples: int | None = None) -> Uncertainty:
        """Compute the posterior standard deviations of the sources, their powers and totals, and the probes.

        Parameters
        ----------
        method : {"auto", "exact", "samples"}, default "auto"
            "exact" factorises the dense Hessian, "samples" draws from the posterior, and "auto" takes whichever is
            affordable. Unless `samples` is given, a large field gets a few pooled samples, and a film spectral ones.
        samples : int, optional
            The number of samples to draw, whatever they cost. By default it is as many as are affordable.

        Returns
        -------
        Uncertainty
            The standard deviations, and the shares of their causes.

        Raises
        ------
        UncertaintyUnavailable
            With the reason, if they would cost too much or could not be trusted, as when the solve did not converge.
        """
        if self.fitted and not self.fitted.minimum.converged:
            raise UncertaintyUnavailable("the fit of the parameters did not converge.")
        with self.watched():
            return posterior(self.answer, lambda: self.error_budget, method, samples, self.bands.from_fit)
