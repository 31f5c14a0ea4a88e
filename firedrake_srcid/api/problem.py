"""The inverse problem as scripts state it: a model, data, and the sources to find.

The sources f minimise the Tikhonov functional J(f) = misfit(f) + ρ · penalty(f − f*), with no factor ½. Here f* is
the prior, and ρ the regularisation parameter, which users call the weight. `InverseProblem` minimises J itself, or
records it on a pyadjoint tape for other optimisers.
"""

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
from ..inverse.linear_solve import SolveOptions, settle_penalty
from ..inverse.regularisation import Scales
from ..model.coefficients.parameters import Parameter
from ..model.coefficients.values import Value
from ..model.description import Source
from ..operators.experiment_setup import Data, ExperimentSetup
from ..operators.problem import build_problem
from ..operators.tape.blocks import ResidualBlock, TapedExperiment
from ..operators.tape.parametrised import Parametrised
from ..optimisation.minimum import Stopping
from ..timestepping.heat_model import HeatModel
from .provenance import Provenance
from .solution import BandOptions, Solution, solve

Sources = SourceFunction | Sequence[SourceFunction]


class InverseProblem:
    """The problem of finding the sources, and any fitted parameters, that make a model fit some data.

    Parameters
    ----------
    model : HeatModel
        The forward model, with any known sources.
    data : Sensor, Film, PointReadings, BoundaryField or a sequence of them
        The readings. A list may mix all kinds; each set is then weighted by its noise.
    sources : Source or sequence of Source, optional
        The sought sources. The default is `Source()`, which varies in space and time over the whole body.
        With `[]` the problem is a calibration, which fits parameters only.
    probes : dict of str to array_like, optional
        Named points, in m, at which solutions report the state and its uncertainty. By default there are none.
    gradient : {"taped", "stepwise", "hand"}, default "taped"
        How the gradient is computed: by one pyadjoint block for all time steps, by stock pyadjoint with a block for
        each step, or by the hand-written adjoint. All give the same gradient, and the last two are slower.
    convolution : bool, default True
        Whether to use impulse responses and a reduced model where they are cheaper than time stepping.
    parameters : sequence of Parameter, default ()
        Further parameters to report. Those on which the model, the sources or the data depend need not be listed.
    discretisation : bool, optional
        Whether the solutions' uncertainty includes an estimate of the error of the mesh and the steps.
        By default it does where that is cheap.
    from_fit : bool, default True
        Whether the uncertainty takes the noise and the prior from the fit. If False, the noise is white and of the
        stated size, and the prior is the one that the weight implies.

    Examples
    --------
    Find a uniform source of 2 W/m³ from the warming of an insulated rod.

    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> sensor = srcid.Sensor("T1", [0.0], model.time.levels, 2 * model.time.levels)
    >>> problem = srcid.InverseProblem(model, sensor, srcid.Source(varies="time"))
    >>> round(float(problem.solve(weight=1e-8).source.values.mean()), 2)
    2.0
    """

    @no_annotations
    def __init__(
        self,
        model: HeatModel,
        data: Data | Sequence[Data],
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
        self._bands = BandOptions(discretisation, from_fit)
        data = [data] if isinstance(data, Data) else list(data)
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
        return [*self.experiment.observation.notes, *self.experiment.observation.remarks]

    def function(self, value: Value | SourceFunction = 0.0, name: str | None = None) -> SourceFunction:
        """Make a SourceFunction in the space of one of the sought sources.

        Parameters
        ----------
        value : float, UFL expression, array or SourceFunction, default 0
            Its value, in the source's unit: see `SourceFunction.like`.
        name : str, optional
            The name of the source. By default it is the first.

        Returns
        -------
        SourceFunction
            A new function, which can serve as a pyadjoint control.
        """
        term = self.discrete.term_named(name)
        return SourceFunction.from_rows(term, np.zeros(term.space.shape)).like(value)

    def misfit(self, sources: Sources = ()) -> AdjFloat:
        """Evaluate the data misfit. It is recorded on the working tape if that is annotating.

        Parameters
        ----------
        sources : SourceFunction or sequence of SourceFunction, default ()
            A value for each sought source, in their order. A calibration needs none.

        Returns
        -------
        pyadjoint.AdjFloat
            The squared, weighted norm of the difference between the model and the readings.
        """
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
        """Evaluate J = misfit + weight × penalty. It is recorded on the working tape if that is annotating.

        Parameters
        ----------
        sources : SourceFunction or sequence of SourceFunction
            A value for each sought source, in their order.
        weight : float
            The regularisation parameter ρ.
        penalty : str, default "l2"
            "l2", "h1", "h2" or "matern". The nonsmooth penalties have no derivative to record.
        time_scale : float, optional
            The penalty's time scale T in s, with the same default as in `solve`.
        length_scale : float, optional
            Its length scale in m, likewise.

        Returns
        -------
        pyadjoint.AdjFloat
            The value of J.
        """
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
        """Record J = misfit + weight × penalty on a tape of its own, with every source at zero.

        Parameters
        ----------
        weight : float
            The regularisation parameter ρ.
        penalty : str, default "l2"
            "l2", "h1", "h2" or "matern". The nonsmooth penalties have no derivative to record.
        time_scale : float, optional
            The penalty's time scale T in s, with the same default as in `solve`.
        length_scale : float, optional
            Its length scale in m, likewise.

        Returns
        -------
        pyadjoint.ReducedFunctional
            J as a function of the sources. It has one Control if one source is sought, and otherwise a list of them.
        """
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
        """Minimise J = misfit + weight × penalty over the sources, and fit any parameters that have `fit=True`.

        Parameters
        ----------
        weight : float or str, default "auto"
            The regularisation parameter ρ, or a rule that chooses it: "auto" (robust generalised cross-validation,
            or for "matern" the marginal likelihood), "discrepancy" (the discrepancy principle), "gcv" or "lcurve".
        penalty : str, default "l2"
            "l2", "h1", "h2", "matern" (a Gaussian prior that is smooth in space and time), "tv" (total variation),
            "tgv" (total generalised variation) or "l1"; a sum with a term for each source, such as "h2 + 0.03*tv"; or
            "auto" to choose from the data, which needs a rule for the weight.
        time_scale : float, optional
            The penalty's time scale T, in s. By default it is the time span. For "matern" and "tgv" it is the one under
            which the readings are likeliest.
        length_scale : float, optional
            Its length scale in m. By default it is the body's diameter, and for "matern" the likeliest one.
        rtol : float, default 1e-8
            The relative tolerance. Conjugate gradients stop when ‖∇J‖ ≤ atol + rtol ‖∇J(0)‖.
        atol : float, default 0
            The absolute tolerance in that test.
        max_iterations : int, default 10000
            The limit for the optimiser, and for the search for the weight.
        callback : callable, optional
            Called as `callback(iteration, sources)` at each iterate, with the SourceFunctions by name.
        progress : bool, default False
            Whether to show a progress bar, also while the solution is later judged or saved.

        Returns
        -------
        Solution
            The sources and parameters that were found. Check its `converged` and its `warnings`.

        Raises
        ------
        InputError
            If an argument is invalid.
        SolverError
            If the solve of a time step fails.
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
    """The tape block for weight × ‖f − prior‖² in one source's penalty norm.

    `term` is the problem's own term for that source. The derivative is returned in the space of `own_term`, which is
    the term of the SourceFunction that the user gave.
    """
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
