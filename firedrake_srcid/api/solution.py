"""The answer to an inverse problem."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyadjoint import no_annotations

from ..errors import InputError, UncertaintyUnavailable
from ..forward.coarseness import coarseness_warnings
from ..forward.couplings import Feed
from ..forward.model import State
from ..inverse.answer import Answer
from ..inverse.fitting import Fitted
from ..inverse.ranking import Candidate
from ..judging.causes import Causes, Estimated, as_stated
from ..judging.diagnosis import rms, warnings_about
from ..judging.discretisation import refinement
from ..judging.posterior import Uncertainty, posterior
from ..judging.resolution import Resolution, resolutions
from ..observations.observation import Trace
from ..progress import Monitor
from ..unknowns.functions import SourceFunction
from .provenance import Provenance


@dataclass(frozen=True)
class Effort:
    marches: int
    seconds: float


@dataclass(frozen=True)
class Bands:
    discretisation: bool | None
    from_fit: bool


class Solution:
    """The sources and parameters that were found. What needs more marches is computed on first use, by all ranks."""

    def __init__(
        self, found: Answer | Fitted, effort: Effort, provenance: Provenance, bands: Bands, monitor: Monitor
    ) -> None:
        self.bands = bands
        self.fitted = found if isinstance(found, Fitted) else None
        self.answer = answer = found.answer if isinstance(found, Fitted) else found
        self.estimate, self.provenance, self.monitor = answer.estimate, provenance, monitor
        self.linearisation, self.experiment = answer.linearisation, answer.linearisation.experiment
        self.sources = self.experiment.named(answer.values.copy())  # a copy, since users may write to these
        minima = [part.minimum for part in (self.estimate, self.fitted) if part]
        self.converged = all(minimum.converged for minimum in minima)
        self.history, self.iterations = minima[0].history, minima[0].iterations
        self.penalty, self.weight, self.curve, self.balances = None, None, None, {}
        if self.estimate:
            self.penalty = self.estimate.regularisation.name
            self.weight, self.curve = self.estimate.weight.value, self.estimate.weight.curve
            self.balances = dict(zip(self.sources, self.estimate.regularisation.balances.tolist()))
        self.noise, self.marches, self.seconds = self.experiment.observation.noise, effort.marches, effort.seconds

    def watched(self) -> AbstractContextManager[None]:
        """Further work shows its progress as the solve did."""
        return self.experiment.model.tally.watched_by(self.monitor)

    @cached_property
    @no_annotations
    def causes(self) -> Causes:
        with self.watched():
            errors = refinement(self.answer, self.bands.discretisation)
            return Causes(self.answer, self.fitted.evidence if self.fitted else None, errors)

    @property
    def parameters(self) -> dict[str, Estimated]:
        """Each with its `value`, `std`, `fitted` and `correlations`, by name."""
        return self.causes.estimated if self.fitted else as_stated(self.experiment.parameters)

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
        return self.experiment.named(self.answer.values)

    @cached_property
    @no_annotations
    def state(self) -> State:
        model = self.experiment.model
        state = State(model, np.empty((model.time.steps + 1, model.equation.nodes.size)))
        with self.watched():
            self.linearisation.stepper.forward(self._feeds(), [state.values.__setitem__])
        state.untaped = model.untaped_with([], "a solution's state")
        return state

    def _feeds(self) -> list[Feed]:
        return self.linearisation.marched.feeds(self.experiment.unknowns.split(self.answer.values))

    @cached_property
    @no_annotations
    def probes(self) -> dict[str, np.ndarray]:
        """The state at each probe, at every time level."""
        recorder = self.experiment.probes.recorder(self.linearisation.march.steps + 1)
        with self.watched():
            self.linearisation.stepper.forward(self._feeds(), [recorder])
        return dict(zip(self.experiment.probe_positions, recorder.readings().T))

    @cached_property
    @no_annotations
    def channels(self) -> np.ndarray:
        """What the observation reads of the state, at every level."""
        with self.watched():
            return self.answer.channels

    @cached_property
    def fit(self) -> list[Trace]:
        return self.experiment.observation.traces(self.channels)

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
        return self.experiment.model.all_notes()

    @cached_property
    @no_annotations
    def warnings(self) -> list[str]:
        found = [
            *self.provenance.warnings,
            *coarseness_warnings(self.experiment.model.start),
            *(self.causes.warnings() if self.fitted else ()),
        ]
        if self.fitted and not self.fitted.minimum.converged:
            found.append(f"The fit of the parameters did not converge in {self.fitted.minimum.iterations} iterations.")
        return found + warnings_about(self.answer, self.fit, self.resolutions)

    @no_annotations
    def uncertainty(self, method: str = "auto", samples: int | None = None) -> Uncertainty:
        """Posterior standard deviations: "exact", from "samples", or "auto" for whichever is affordable.

        Raises UncertaintyUnavailable, with the reason, where they cannot honestly be given.
        """
        if self.fitted and not self.fitted.minimum.converged:
            raise UncertaintyUnavailable("the fit of the parameters did not converge.")
        with self.watched():
            return posterior(self.estimate, lambda: self.causes, method, samples, self.bands.from_fit)
