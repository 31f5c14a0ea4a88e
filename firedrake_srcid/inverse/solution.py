"""The answer to an inverse problem."""

from functools import cached_property

import numpy as np
from pyadjoint import no_annotations

from ..errors import InputError, UncertaintyUnavailable, require_choice
from ..forward.model import State
from ..observations.observation import Trace
from ..observations.sensors import SensorObservation
from ..progress import Monitor
from ..solvers.conjugate_gradient import Minimum
from ..solvers.rules import Tradeoff
from ..unknowns.functions import SourceFunction
from .diagnosis import fit_warnings, initial_warnings, resolution_warnings, rms
from .posterior import METHODS, Uncertainty, posterior
from .regularisation import Regularisation
from .resolution import Resolution, resolutions
from .whole import WholeSystem


class Solution:
    """The sources that were found. Properties that need more marches are computed on first use, by all ranks."""

    def __init__(
        self,
        regularisation: Regularisation,
        whole: WholeSystem,
        values: np.ndarray,
        found: Minimum,
        monitor: Monitor,
        *,
        weight: float,
        quadratic_weight: float,
        rule: str | None,
        curve: Tradeoff | None,
        cut_short: bool,
        marches: int,
    ) -> None:
        self._regularisation, self._setup, self._whole, self._monitor = (
            regularisation,
            regularisation.setup,
            whole,
            monitor,
        )
        self._values, self._quadratic_weight, self._rule, self._cut_short = (
            values,
            quadratic_weight,
            rule,
            cut_short,
        )
        self.sources = self._setup.named(values.copy())
        self.weight, self.curve, self.marches = weight, curve, marches
        self.balances = dict(zip(self.sources, regularisation.balances.tolist()))
        self.noise = self._setup.observation.noise
        self.converged, self.history, self.iterations = found.converged, found.history, len(found.history) - 1

    @property
    def source(self) -> SourceFunction:
        """The only source."""
        if len(self.sources) > 1:
            raise InputError(f"there are several sources; choose one of {list(self.sources)} from `sources`.")
        return next(iter(self.sources.values()))

    @cached_property
    def state(self) -> State:
        return self._setup.model.simulate(*self._setup.named(self._values).values())

    @cached_property
    def probes(self) -> dict[str, np.ndarray]:
        """The state at each probe, at every time level."""
        setup = self._setup
        recorder = setup.probes.recorder(setup.model.time.steps + 1)
        setup.march.forward(setup.marched.feeds(setup.unknowns.split(self._values)), [recorder])
        return dict(zip(setup.probe_names, recorder.readings().T))

    @cached_property
    def fit(self) -> list[Trace]:
        setup = self._setup
        return setup.observation.traces(
            setup.baseline + setup.fast.tangent(setup.unknowns.split(self._values - setup.prior))
        )

    @property
    def residual_rms(self) -> float:
        return rms(np.concatenate([trace.residual for trace in self.fit]))

    @cached_property
    def _resolutions(self) -> dict[str, Resolution]:
        if not self._quadratic_weight:
            return {}
        return resolutions(self._regularisation.fast, self._quadratic_weight, self.iterations, self._monitor)

    @cached_property
    def warnings(self) -> list[str]:
        setup, observation = self._setup, self._setup.observation
        found = list(observation.notes)
        if not self.converged:
            found.append(
                f"The optimiser did not converge in {self.iterations} iterations, so this is not the minimiser."
            )
        if self._cut_short:
            found.append("The iterations ran out while the weight was being chosen; a smaller one may be better.")
        if self._rule == "discrepancy" and self.curve and self.noise:
            misfit = self.curve.misfit[self.curve.weights == self.weight][0]
            if misfit > 1.1 * observation.count * observation.density * self.noise**2:
                found.append(
                    "The model cannot fit the readings down to the noise, "
                    "so the weight is where the fit stops improving."
                )
        found += fit_warnings(self.fit, observation, isinstance(observation, SensorObservation))
        unchanging = observation.traces(np.broadcast_to(setup.baseline[0], setup.baseline.shape))
        found += initial_warnings(self.fit, np.array([trace.model[:1].sum() for trace in unchanging]), setup.model.time)
        return found + list(resolution_warnings(self._resolutions, setup.model.time))

    @no_annotations
    def uncertainty(self, method: str = "auto", samples: int | None = None) -> Uncertainty:
        """Posterior standard deviations: "exact", from "samples", or "auto" for whichever is affordable.

        Raises UncertaintyUnavailable, with the reason, where they cannot honestly be given.
        """
        require_choice(method, METHODS, "method")
        if samples is not None and samples < 2:
            raise InputError("at least two samples are needed.")
        regularisation = self._regularisation
        if regularisation.rough:
            raise UncertaintyUnavailable(f"the {regularisation.name} penalty has no Gaussian posterior.")
        if regularisation.bounded:
            values, (lower, upper) = self._setup.unknowns.gather(self._values), regularisation.bounds
            if (np.minimum(values - lower, upper - values) <= 1e-4 * np.abs(values).max()).any():
                raise UncertaintyUnavailable("the answer lies on a bound, where the posterior is not Gaussian.")
        if not self.noise or not self.weight:
            raise UncertaintyUnavailable("they need a noise and a weight above zero.")
        if not self.converged:
            raise UncertaintyUnavailable("the optimiser did not converge.")
        return posterior(self._setup, self._whole, self.weight, self.noise, method, samples, self._monitor)
