"""The answer to an inverse problem."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyadjoint import no_annotations

from ..errors import InputError
from ..forward.model import State
from ..inverse.minimise import Estimate
from ..judging.diagnosis import rms, warnings_about
from ..judging.posterior import Uncertainty, posterior
from ..judging.resolution import Resolution, resolutions
from ..observations.observation import Trace
from ..unknowns.functions import SourceFunction
from .provenance import Provenance


@dataclass(frozen=True)
class Effort:
    marches: int
    seconds: float


class Solution:
    """The sources that were found. Properties that need more marches are computed on first use, by all ranks."""

    def __init__(self, estimate: Estimate, effort: Effort, provenance: Provenance) -> None:
        self.estimate, self.provenance = estimate, provenance
        self.linearisation, self.experiment = estimate.least_squares.linearisation, estimate.least_squares.experiment
        minimum = estimate.minimum
        self.sources = self.experiment.named(minimum.minimiser.copy())  # a copy, since users may write to these
        self.converged, self.history, self.iterations = minimum.converged, minimum.history, minimum.iterations
        self.weight, self.curve = estimate.weight.value, estimate.weight.curve
        self.balances = dict(zip(self.sources, estimate.regularisation.balances.tolist()))
        self.noise, self.marches, self.seconds = self.experiment.observation.noise, effort.marches, effort.seconds

    def watched(self) -> AbstractContextManager[None]:
        """Further work shows its progress as the solve did."""
        return self.linearisation.march.watched_by(self.estimate.least_squares.monitor)

    @property
    def source(self) -> SourceFunction:
        """The only source."""
        if len(self.sources) > 1:
            raise InputError(f"there are several sources; choose one of {list(self.sources)} from `sources`.")
        return next(iter(self.sources.values()))

    @property
    def found(self) -> dict[str, SourceFunction]:
        """The sources as they were found, whatever has been written to `sources` since."""
        return self.experiment.named(self.estimate.minimum.minimiser)

    @cached_property
    def state(self) -> State:
        with self.watched():
            return self.experiment.model.simulate(*self.found.values())

    @cached_property
    @no_annotations
    def probes(self) -> dict[str, np.ndarray]:
        """The state at each probe, at every time level."""
        march = self.linearisation.march
        recorder = self.experiment.probes.recorder(march.steps + 1)
        with self.watched():
            march.forward(self.linearisation.marched.feeds([f.rows for f in self.found.values()]), [recorder])
        return dict(zip(self.experiment.probe_positions, recorder.readings().T))

    @cached_property
    @no_annotations
    def channels(self) -> np.ndarray:
        """What the observation reads of the state, at every level."""
        with self.watched():
            return self.linearisation.channels(self.estimate.minimum.minimiser)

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
            return resolutions(self.estimate)

    @cached_property
    def warnings(self) -> list[str]:
        return warnings_about(self.estimate, self.fit, self.resolutions)

    @no_annotations
    def uncertainty(self, method: str = "auto", samples: int | None = None) -> Uncertainty:
        """Posterior standard deviations: "exact", from "samples", or "auto" for whichever is affordable.

        Raises UncertaintyUnavailable, with the reason, where they cannot honestly be given.
        """
        with self.watched():
            return posterior(self.estimate, method, samples)
