"""An inverse problem: a list of experiments over shared controls and parameters.

The controls are the values of all sought sources, end to end in one vector. A source or a parameter that several
experiments name is shared by them. The data are all experiments' readings end to end, whitened.

Powers and probes are given as flat vectors too, since experiments may differ in their steps. `Controls.split_power` and
`Problem.split_probes` take those apart.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import TypeAlias

import numpy as np
from ufl.core.expr import Expr

from ..common.errors import InputError, located, match_name
from ..common.progress import Monitor
from ..common.slices import consecutive_slices
from ..controls.functions import SourceFunction, own_prior, rows_of, steady_start_load_of
from ..controls.spaces import Controls, SourceSpace
from ..controls.terms import SourceTerm
from ..model.coefficients.parameters import Direction, Parameter, ParameterValues, distinct
from ..model.coefficients.signals import parameters_of
from ..model.equation import Equation
from ..observations.readings import StackedReadings
from .experiment import Experiment
from .experiment_setup import ExperimentSetup
from .least_squares.linearisation import Linearisation
from .stacked import Block, StackedOperator

Prior: TypeAlias = "Expr | np.ndarray"


def build_problem(setups: Sequence[ExperimentSetup], listed: Sequence[Parameter] = ()) -> "Problem":
    """The problem of these experiments, each with enough substeps and damping that Crank–Nicolson does not ring.

    `listed` are parameters to report even if nothing depends on them.
    """
    probes = [name for setup in setups for name in setup.probe_positions]
    if len(set(probes)) < len(probes):
        raise InputError("each probe needs its own name, also among several experiments.")
    spaces: dict[str, SourceSpace] = {}
    priors: dict[str, Prior] = {}
    experiments = []
    for setup in setups:
        fixed = _fixed_vertices(setup.solver.equation)
        for source in setup.sources:
            space = SourceSpace(setup.model.geometry, setup.model.time, source, fixed)
            shared = spaces.setdefault(source.name, space)
            if not (
                shared.given is source and shared.same_place(space) and shared.geometry.measures_like(space.geometry)
            ):
                raise InputError(f"experiments that share {source.name!r} need the same Source, mesh and steps.")
            if shared is space:
                priors[source.name] = own_prior(SourceTerm(space, setup.solver))
        own = [spaces[source.name] for source in setup.sources]
        solver = setup.solver.with_priors(dict(steady_start_load_of(space, priors[space.source.name]) for space in own))
        experiments.append(Experiment(setup, solver, [SourceTerm(space, solver) for space in own], setup.observation))
    in_values = [part for experiment in experiments for part in experiment.variables if isinstance(part, Parameter)]
    parameters = distinct([*listed, *in_values, *_parameters_in(list(priors.values()))])
    if not spaces and not any(parameter.fit for parameter in parameters):
        raise InputError("there must be at least one sought source, or a parameter to fit.")
    controls = Controls(list(spaces.values()), setups[0].model.geometry.comm)
    first = Problem(experiments, controls, list(priors.values()), parameters)
    ring_free = [experiment.without_ringing() for experiment in first.experiments]
    return first if ring_free == first.experiments else Problem(ring_free, controls, first.priors, parameters)


def _fixed_vertices(equation: Equation) -> np.ndarray | None:
    """Which of all the mesh's vertices have a Dirichlet condition; None if there is no such condition."""
    if not equation.dirichlet:
        return None
    marked = np.zeros(equation.nodes.size)
    marked[equation.dirichlet_nodes] = 1.0
    return equation.geometry.gather(marked) > 0


def _parameters_in(priors: Sequence[Prior]) -> list[Parameter]:
    return [parameter for prior in priors if isinstance(prior, Expr) for parameter in parameters_of(prior)]


class Problem:
    """The problem for fixed values of the parameters. It never changes: other values give another `Problem`.

    Nonlinear experiments are linearised at `point`, a vector of the controls. By default that is the priors.
    """

    def __init__(
        self,
        experiments: Sequence[Experiment],
        controls: Controls,
        priors: Sequence[Prior],
        parameters: list[Parameter],
        point: np.ndarray | None = None,
    ) -> None:
        self.controls = controls
        self.priors = priors
        self.parameters = parameters
        self.in_priors = set(_parameters_in(priors))
        self.parameter_values = experiments[0].solver.equation.schedule.parameter_values
        self.nonlinear = any(experiment.nonlinear for experiment in experiments)
        self._indices = [[controls.spaces.index(term.space) for term in one.terms] for one in experiments]
        prior_rows = []
        for term, prior in zip(self._by_control([one.terms for one in experiments]), priors):
            with located(f"the prior of source {term.space.source.name!r}"):
                prior_rows.append(rows_of(prior, term))
        self.prior = controls.join(prior_rows)
        self.point = controls.clip(self.prior) if point is None else point.copy()
        self.experiments = [one.linearised_at(own) for one, own in zip(experiments, self.split(self.point))]
        self.terms: list[SourceTerm] = self._by_control([one.terms for one in self.experiments])
        self.readings = StackedReadings([one.observation for one in self.experiments])

    def with_parameters(self, parameter_values: ParameterValues) -> "Problem":
        """The problem for other values of the parameters. Values that make no physical sense raise InputError."""
        experiments = [experiment.with_parameters(parameter_values) for experiment in self.experiments]
        return Problem(experiments, self.controls, self.priors, self.parameters, self.point)

    def linearised_at(self, values: np.ndarray) -> "Problem":
        """The problem linearised at this vector of the controls. A linear problem returns itself."""
        if all([not one.nonlinear or one.is_linearised_at(own) for one, own in self.each(values)]):
            return self
        return Problem(self.experiments, self.controls, self.priors, self.parameters, values)

    def split(self, vector: np.ndarray) -> list[list[np.ndarray]]:
        """For each experiment, the arrays of its own sources in a vector of the controls."""
        parts = self.controls.split(vector)
        return [[parts[index] for index in indices] for indices in self._indices]

    def each(self, vector: np.ndarray) -> Iterator[tuple[Experiment, list[np.ndarray]]]:
        """Each experiment with the arrays of its own sources."""
        return zip(self.experiments, self.split(vector))

    def _by_control(self, by_experiment: Sequence[Sequence]) -> list:
        """One entry for each control's source, from an entry for each source of each experiment.

        A source that several experiments share takes its entry from the first of them.
        """
        found: dict[int, object] = {}
        for indices, entries in zip(self._indices, by_experiment):
            found = dict(zip(indices, entries)) | found
        return [found[index] for index in range(len(found))]

    def join_power(self, powers: Sequence[np.ndarray]) -> np.ndarray:
        """The flat vector of powers, from each experiment's as [source, step]. A shared source has its first one's."""
        return np.concatenate([[], *self._by_control([list(power) for power in powers])])

    @staticmethod
    def join_probes(levels: Sequence[np.ndarray]) -> np.ndarray:
        """The flat vector of the probes' values, from each experiment's as [level, probe]."""
        return np.concatenate([own.T.ravel() for own in levels])

    def split_probes(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """Each probe's values at its experiment's time levels, by its name."""
        grids = {name: one.solver.time for one in self.experiments for name in one.setup.probe_positions}
        parts = [vector[own] for own in consecutive_slices(grid.steps + 1 for grid in grids.values())]
        return {name: part[[1, 1]] if grid.is_steady else part for (name, grid), part in zip(grids.items(), parts)}

    def power(self, values: np.ndarray) -> np.ndarray:
        """The flat vector of the sources' powers, for this vector of the controls."""
        return self.join_power([experiment.power(own) for experiment, own in self.each(values)])

    def power_change(self, change: np.ndarray) -> np.ndarray:
        """The change of the flat vector of powers that this change of the controls causes."""
        return self.join_power([experiment.power_change(own) for experiment, own in self.each(change)])

    def probe_change(self, change: np.ndarray) -> np.ndarray:
        """The change of the flat vector of the probes' values that this change of the controls causes."""
        probed = [(one, own) for one, own in self.each(change) if one.setup.probes.count]
        return self.join_probes([np.empty((0, 0)), *(one.at_probes.apply(own) for one, own in probed)])

    def prior_derivative(self, parameter: Parameter) -> np.ndarray:
        """The derivative of the priors by a parameter, as a vector of the controls."""
        sensitivities = []
        for term, prior in zip(self.terms, self.priors):
            in_prior = parameter in set(_parameters_in([prior]))
            sensitivities.append(
                term.interpolate(prior, Direction(parameter)) if in_prior else np.zeros(term.space.shape)
            )
        return self.controls.join(sensitivities)

    @cached_property
    def baseline(self) -> list[np.ndarray]:
        """Each experiment's outputs under the priors."""
        return [experiment.outputs(own) for experiment, own in self.each(self.prior)]

    def outputs(self, values: np.ndarray) -> list[np.ndarray]:
        """Each experiment's outputs under these controls, as [level, output].

        For a nonlinear experiment they are exact at the linearisation point, and a first-order prediction elsewhere.
        """
        found = []
        for number, ((experiment, own), change) in enumerate(zip(self.each(values), self.split(values - self.prior))):
            if not experiment.terms:
                found.append(self.baseline[number])
            elif experiment.nonlinear and experiment.is_linearised_at(own):
                found.append(experiment.time_stepped.levels(own))  # exact, and needs no derivative
            else:
                found.append(self.baseline[number] + experiment.fastest.apply(change))
        return found

    def predicted(self, outputs: Sequence[np.ndarray]) -> np.ndarray:
        """The weighted readings that these outputs would give."""
        return self.readings.join([one.observation.apply(levels) for one, levels in zip(self.experiments, outputs)])

    def residual(self, outputs: Sequence[np.ndarray]) -> np.ndarray:
        """The weighted readings that these outputs would give, minus the data."""
        return self.predicted(outputs) - self.readings.data

    def operator(self, kind: str) -> StackedOperator:
        """G, stacked from the operator named `kind` of each experiment: "fastest", "by_route" or "time_stepped"."""
        blocks = [
            Block(
                getattr(experiment, kind if indices else "time_stepped"),
                experiment.observation,
                experiment.terms,
                indices,
            )
            for experiment, indices in zip(self.experiments, self._indices)
        ]
        return StackedOperator(blocks, self.readings, self.controls)

    @cached_property
    def linearisation(self) -> Linearisation:
        """The linear problem G x ≈ d for x = f − f*, where f* is the prior."""
        return Linearisation(
            self.controls,
            self.prior,
            self.readings,
            data=lambda: -self.residual(self.baseline),
            fastest=lambda: self.operator("fastest"),
            by_route=lambda: self.operator("by_route"),
            fast_methods=all(experiment.setup.fast_methods for experiment in self.experiments),
            counter=self.experiments[0].solver.counter,
        )

    @property
    def passes(self) -> int:
        """How many passes of time stepping the experiments' models have made so far."""
        return sum(counter.count for counter in {experiment.solver.counter for experiment in self.experiments})

    @contextmanager
    def watched_by(self, monitor: Monitor) -> Iterator[None]:
        """Within this context, report the progress of every experiment's model to the monitor."""
        with ExitStack() as stack:
            for experiment in self.experiments:
                stack.enter_context(experiment.solver.counter.watched_by(monitor))
            yield

    def term_named(self, name: str | None) -> SourceTerm:
        """The term of the source with this name, or of the first source if the name is None."""
        names = self.controls.names
        if not names:
            raise InputError("no source is sought.")
        return self.terms[0 if name is None else names.index(match_name(name, names, "source"))]

    def named(self, vector: np.ndarray) -> dict[str, SourceFunction]:
        """A vector of the controls as a function for each source, by name. The functions share the vector's memory."""
        parts = zip(self.controls.names, self.terms, self.controls.split(vector))
        return {name: SourceFunction.from_rows(term, rows) for name, term, rows in parts}
