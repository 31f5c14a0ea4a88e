"""The inverse problem: a model, data, and the sources to find."""

import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from pyadjoint import AdjFloat, Control, ReducedFunctional, no_annotations, stop_annotating

from ..errors import InputError
from ..forward.description import Source
from ..forward.model import HeatModel
from ..forward.parameters import Parameter
from ..forward.values import Value
from ..gradients.block import ResidualBlock, Setup
from ..gradients.settings import Settable
from ..inverse.answer import find_sources
from ..inverse.fitting import Fit
from ..inverse.minimise import Choices, settle_penalty
from ..inverse.regularisation import Scales
from ..linearised.experiment import Experiment
from ..linearised.linearisation import Linearisation
from ..observations.field import BoundaryField
from ..observations.mounting import Sensor
from ..penalty_terms import AUTO
from ..progress import Iteration, Monitor
from ..progress_bar import monitor_for
from ..solvers.minimum import Stopping
from ..taping import SquareBlock, TapedArray, private_tape, record
from ..unknowns.functions import SourceCofunction, SourceFunction
from ..unknowns.penalties import SourcePenalty
from ..unknowns.spaces import SourceSpace
from ..untaped import inputs_in, refuse_derivatives
from .provenance import Provenance
from .solution import Bands, Effort, Solution

Sources = SourceFunction | Sequence[SourceFunction]


class InverseProblem:
    """Find the sources that make a model fit some data.

    `gradient` is "taped", "stepwise" or "hand". `convolution=False` marches even where impulse responses
    would be cheaper. `probes` names points at which solutions report the state and its uncertainty.
    With `sources=[]` it is a calibration. `parameters` lists any to report that no value holds.
    `discretisation` and `from_fit` say what its solutions' bands cover, as the keys of a problem file do.
    """

    @no_annotations
    def __init__(
        self,
        model: HeatModel,
        data: BoundaryField | Sensor | Sequence[Sensor],
        sources: Source | Sequence[Source] | None = None,
        *,
        probes: Mapping[str, ArrayLike] | None = None,
        gradient: str = "taped",
        convolution: bool = True,
        parameters: Sequence[Parameter] = (),
        discretisation: bool | None = None,
        from_fit: bool = True,
    ) -> None:
        sought = [sources or Source()] if sources is None or isinstance(sources, Source) else list(sources)
        self.model, self.provenance, self._bands = model, Provenance(), Bands(discretisation, from_fit)
        data = [data] if isinstance(data, Sensor) else data
        self.experiment = Experiment(model, data, sought, probes or {}, parameters).without_ringing()
        self.linearisation = Linearisation(self.experiment, gradient, convolution)
        factors = [given for space in self.experiment.spaces for given in space.untaped]
        of_data = [given for given in inputs_in(data, "the data") if not isinstance(given.given, Parameter)]
        self._untaped_in_misfit = [*model.untaped, *factors, *of_data]
        self._untaped_in_penalty = inputs_in([(s.prior, s.balance) for s in sought], "a source's prior or balance")
        if model.physics.resting is not None:
            self._untaped_in_misfit += inputs_in([s.prior for s in sought], "a prior, and so the steady start")

    @property
    def notes(self) -> list[str]:
        """What had to be changed in the data, such as a sensor that was moved onto the mesh."""
        return list(self.experiment.observation.notes)

    def function(self, value: Value | SourceFunction = 0.0, name: str | None = None) -> SourceFunction:
        """A value of the named source's unknown, or of the first's: see `SourceFunction.like`."""
        space = self.experiment.space_named(name)
        return SourceFunction.from_rows(space, np.zeros(space.shape)).like(value)

    def misfit(self, sources: Sources = ()) -> AdjFloat:
        """The misfit of these values of the sources. It is recorded on the working tape if that is annotating."""
        settable = Settable[Setup](self.linearisation, self.linearisation.at, self.experiment.variables)
        misfit = self._misfit(self._one_each(sources), settable)
        return refuse_derivatives(misfit, [*self._untaped_in_misfit, *settable.stale], self.model.mesh.comm)

    def objective(
        self,
        sources: Sources,
        weight: float,
        penalty: str = "l2",
        *,
        time_scale: float | None = None,
        length_scale: float | None = None,
    ) -> AdjFloat:
        """J = misfit + weight × penalty, for "l2", "h1" or "h2". It is recorded like `misfit`."""
        listed = self._one_each(sources)
        settings: list[object] = [time_scale, length_scale]
        if isinstance(weight, AdjFloat):
            term = weight * self._penalty(listed, 1.0, penalty, time_scale, length_scale)
        else:
            term = self._penalty(listed, float(weight), penalty, time_scale, length_scale)
            settings.append(weight)
        untaped = [*self._untaped_in_penalty, *inputs_in(settings, "the penalty")]
        return refuse_derivatives(self.misfit(listed) + term, untaped, self.model.mesh.comm)

    def reduced_functional(
        self,
        weight: float,
        penalty: str = "l2",
        *,
        time_scale: float | None = None,
        length_scale: float | None = None,
    ) -> ReducedFunctional:
        """J on a tape of its own, with a Control for each source: one, or a list of them, taped at zero."""
        sources = list(self.experiment.named(np.zeros(self.experiment.unknowns.size)).values())
        with private_tape() as tape:
            controls = [Control(source) for source in sources]
            term = self._penalty(sources, float(weight), penalty, time_scale, length_scale)
            objective = self._misfit(sources, Settable[Setup](self.linearisation, self.linearisation.at)) + term
            return ReducedFunctional(objective, controls[0] if len(controls) == 1 else controls, tape=tape)

    @no_annotations
    def solve(
        self,
        weight: float | str = "auto",
        penalty: str = "l2",
        *,
        time_scale: float | None = None,
        length_scale: float | None = None,
        rtol: float = 1e-8,
        atol: float = 0.0,
        max_iterations: int = 10_000,
        callback: Callable[[Iteration, dict[str, SourceFunction]], None] | None = None,
        progress: bool | Monitor = False,
    ) -> Solution:
        """Minimise J. `weight` is ρ or a rule that chooses it: "auto", "discrepancy", "gcv" or "lcurve".

        `penalty` is "l2", "h1", "h2", "tv", "l1", a sum with a term for each source, or "auto" to choose from the data.
        `callback` gets each iteration and its sources by name. `progress=True` shows a bar, also while the
        solution is later judged or saved.
        """
        stopping, monitor = Stopping(rtol, atol, max_iterations), monitor_for(progress)
        tally, began, marches_before = self.model.tally, time.monotonic(), self.model.tally.count

        def observer(iteration: Iteration, values: np.ndarray) -> None:
            if callback:
                callback(iteration, self.experiment.named(values))

        choices = Choices(weight, penalty, Scales(time_scale, length_scale), stopping, callback and observer)
        with tally.watched_by(monitor):
            monitor.begin("Setting up")
            fits = any(parameter.fit for parameter in self.experiment.parameters)
            found = (
                Fit(self.linearisation, choices, monitor).run()
                if fits
                else find_sources(self.linearisation, choices, monitor)
            )
        return Solution(
            found, Effort(tally.count - marches_before, time.monotonic() - began), self.provenance, self._bands, monitor
        )

    def _one_each(self, sources: Sources) -> list[SourceFunction]:
        listed, count = [sources] if isinstance(sources, SourceFunction) else list(sources), len(self.experiment.spaces)
        if len(listed) != count or not all(isinstance(source, SourceFunction) for source in listed):
            raise InputError(f"this needs a SourceFunction for each of the {count} sought source(s).")
        return listed

    def _misfit(self, sources: Sequence[SourceFunction], settable: Settable[Setup]) -> AdjFloat:
        (residual,) = ResidualBlock(settable).record(self.linearisation.record_channels(sources, settable))
        return record(_square_block(), residual)[0]

    def _penalty(
        self,
        sources: Sequence[SourceFunction],
        weight: float,
        name: str,
        time_scale: float | None,
        length_scale: float | None,
    ) -> AdjFloat:
        if not sources:
            raise InputError("no source is sought, so there is no penalty. Use `misfit`.")
        if name == AUTO:
            raise InputError("only `solve` can choose the penalty; give the `penalty` of its solution here.")
        with stop_annotating():
            choices = Choices(AUTO, name, Scales(time_scale, length_scale), Stopping())
            regularisation = settle_penalty(self.linearisation, choices, Monitor())
        if regularisation.rough:
            raise InputError(
                f"the {regularisation.name} penalty has no derivative to tape; use l2, h1 or h2, or the misfit alone."
            )
        priors = self.experiment.unknowns.split(self.experiment.prior)
        first, *others = (
            record(_penalty_block(part, weight, prior, source.source_space), source)[0]
            for part, prior, source in zip(regularisation.quadratic.parts, priors, sources)
        )
        return sum(others, first)


def _square_block() -> SquareBlock:
    return SquareBlock(
        residual=lambda residual: residual.array,
        linear=lambda change: change.array,
        inner=lambda a, b: float(a @ b),
        adjoint=lambda residual, factor: TapedArray(factor * residual),
    )


def _penalty_block(part: SourcePenalty, weight: float, prior: np.ndarray, own_space: SourceSpace) -> SquareBlock:
    space, has_prior = part.space, prior.any()

    def adjoint(x: np.ndarray, factor: float) -> SourceCofunction:
        return SourceCofunction.from_rows(space, factor * weight * part.to_l2(x)).in_space(own_space)

    return SquareBlock(
        residual=lambda f: f.rows_in(space) - prior if has_prior else f.rows_in(space),
        linear=lambda f: f.rows_in(space),
        inner=lambda a, b: weight * part.inner(a, b),
        adjoint=adjoint,
    )
