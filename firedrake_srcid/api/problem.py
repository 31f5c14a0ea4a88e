"""The inverse problem: a model, data, and the sources to find."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from pyadjoint import AdjFloat, Control, ReducedFunctional, no_annotations, stop_annotating

from ..common.errors import InputError
from ..common.penalty_terms import AUTO
from ..common.progress import Iteration, Monitor
from ..common.progress_bar import monitor_for
from ..common.taping import SquareBlock, private_tape, record, squared_distance
from ..common.untaped import inputs_in, refuse_derivatives
from ..controls.functions import SourceCofunction, SourceFunction
from ..controls.penalties import SourcePenalty
from ..controls.terms import SourceTerm
from ..inverse.regularisation import Scales
from ..inverse.regularised import SolveOptions, settle_penalty
from ..model.coefficients.parameters import Parameter
from ..model.coefficients.values import Value
from ..model.description import Source
from ..observations.field import BoundaryField
from ..observations.mounting import Sensor
from ..operators.experiment import ExperimentSetup
from ..operators.problem import build_problem
from ..operators.tape.blocks import ResidualBlock, TapedExperiment
from ..operators.tape.parametrised import Parametrised
from ..optimisation.minimum import Stopping
from ..timestepping.heat_model import HeatModel
from .provenance import Provenance
from .solution import Bands, Solution, solve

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
        data: BoundaryField | Sensor | Sequence[BoundaryField | Sensor],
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
        self.model = model
        self.provenance = Provenance()
        self._bands = Bands(discretisation, from_fit)
        data = [data] if isinstance(data, BoundaryField | Sensor) else list(data)
        self.discrete = build_problem([ExperimentSetup(model, data, sought, probes, gradient, convolution)], parameters)
        (self.experiment,) = self.discrete.experiments
        factors = [given for space in self.discrete.controls.spaces for given in space.untaped]
        of_data = [given for given in inputs_in(data, "the data") if not isinstance(given.given, Parameter)]
        self._untaped_in_misfit = [*model.untaped, *factors, *of_data]
        self._untaped_in_penalty = inputs_in([(s.prior, s.balance) for s in sought], "a source's prior or balance")
        if model.solver.equation.resting is not None:
            self._untaped_in_misfit += inputs_in([s.prior for s in sought], "a prior, and so the steady start")

    @property
    def notes(self) -> list[str]:
        """What had to be changed in the data, such as a sensor that was moved onto the mesh."""
        return list(self.experiment.observation.notes)

    def function(self, value: Value | SourceFunction = 0.0, name: str | None = None) -> SourceFunction:
        """A value of the named source's unknown, or of the first's: see `SourceFunction.like`."""
        term = self.discrete.term_named(name)
        return SourceFunction.from_rows(term, np.zeros(term.space.shape)).like(value)

    def misfit(self, sources: Sources = ()) -> AdjFloat:
        """The misfit of these values of the sources. It is recorded on the working tape if that is annotating."""
        parametrised = Parametrised[TapedExperiment](
            self.experiment, self.experiment.with_parameters, self.experiment.variables
        )
        misfit = self._misfit(self._one_each(sources), parametrised)
        return refuse_derivatives(misfit, [*self._untaped_in_misfit, *parametrised.stale], self.model.mesh.comm)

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
        sources = list(self.discrete.named(np.zeros(self.discrete.controls.size)).values())
        with private_tape() as tape:
            controls = [Control(source) for source in sources]
            term = self._penalty(sources, float(weight), penalty, time_scale, length_scale)
            objective = (
                self._misfit(sources, Parametrised[TapedExperiment](self.experiment, self.experiment.with_parameters))
                + term
            )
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
        stopping = Stopping(rtol, atol, max_iterations)

        def observer(iteration: Iteration, values: np.ndarray) -> None:
            if callback:
                callback(iteration, self.discrete.named(values))

        options = SolveOptions(weight, penalty, Scales(time_scale, length_scale), stopping, callback and observer)
        return solve(self.discrete, options, monitor_for(progress), self.provenance, self._bands)

    def _one_each(self, sources: Sources) -> list[SourceFunction]:
        listed = [sources] if isinstance(sources, SourceFunction) else list(sources)
        count = len(self.discrete.terms)
        if len(listed) != count or not all(isinstance(source, SourceFunction) for source in listed):
            raise InputError(f"this needs a SourceFunction for each of the {count} sought source(s).")
        return listed

    def _misfit(self, sources: Sequence[SourceFunction], parametrised: Parametrised[TapedExperiment]) -> AdjFloat:
        (residual,) = ResidualBlock(parametrised).record(self.experiment.record_outputs(sources, parametrised))
        return record(squared_distance(0.0), residual)[0]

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
            options = SolveOptions(AUTO, name, Scales(time_scale, length_scale), Stopping())
            regularisation = settle_penalty(self.discrete.linearisation, options, Monitor())
        if regularisation.nonsmooth:
            raise InputError(
                f"the {regularisation.name} penalty has no derivative to tape; use l2, h1 or h2, or the misfit alone."
            )
        priors = self.discrete.controls.split(self.discrete.prior)
        first, *others = (
            record(_penalty_block(part, weight, prior, term, source.term), source)[0]
            for part, prior, term, source in zip(regularisation.quadratic.parts, priors, self.discrete.terms, sources)
        )
        return sum(others, first)


def _penalty_block(
    part: SourcePenalty, weight: float, prior: np.ndarray, term: SourceTerm, own_term: SourceTerm
) -> SquareBlock:
    space = part.space
    has_prior = prior.any()

    def adjoint(x: np.ndarray, factor: float) -> SourceCofunction:
        return SourceCofunction.from_rows(term, factor * weight * part.to_l2(x)).in_space_of(own_term)

    return SquareBlock(
        residual=lambda f: f.rows_in(space) - prior if has_prior else f.rows_in(space),
        linear=lambda f: f.rows_in(space),
        inner=lambda a, b: weight * part.inner(a, b),
        adjoint=adjoint,
    )
