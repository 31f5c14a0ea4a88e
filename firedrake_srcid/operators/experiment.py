"""One experiment: a model, the source terms in it, and the observations of its state.

An `Experiment` is for fixed values of the parameters, and if it is nonlinear, for one linearisation point. It builds
its forward operators on first use and keeps them. It never changes: other values give another `Experiment`.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pyadjoint import annotate_tape, no_annotations

from ..common.cost_model import Method, Structure, fast_methods
from ..common.errors import InputError
from ..common.taping import TapedArray
from ..controls.functions import SourceFunction
from ..controls.terms import SourceTerm, linearised_at
from ..model.coefficients.parameters import ParameterValues, Variable
from ..model.observation_matrix import ObservationMatrix
from ..observations.stacked import StackedObservation
from ..timestepping.krylov import is_reducible
from ..timestepping.reduced import StateSolver
from ..timestepping.solver import ForwardSolver
from .affinity import is_affine
from .experiment_setup import ExperimentSetup
from .hand_adjoint import HandAdjoint
from .impulse_responses import convolution_by_output, convolutions_by_source
from .matrix import matrix_operators
from .protocol import ForwardOperator
from .tape.blocks import TapedExperiment, TimeSteppingBlock, WholeModel
from .tape.parametrised import Parametrised
from .tape.replayed import TapeOperator
from .tape.stepwise import record_steps
from .time_stepped import TimeSteppedOperator


class Experiment:
    """A setup with a solver for fixed parameter values, and the forward operators that follow from them.

    Its methods take the sources as a list of arrays, one for each of its own `terms`.
    """

    def __init__(
        self,
        setup: ExperimentSetup,
        solver: ForwardSolver,
        terms: Sequence[SourceTerm],
        observation: StackedObservation,
    ) -> None:
        self.setup = setup
        self.solver = solver
        self.terms = terms
        self.observation = observation
        self.nonlinear = solver.is_nonlinear_with(term.bound_factor for term in terms)
        self.has_hand_adjoint = not (self.nonlinear or solver.equation.advects)
        if setup.route == "hand" and not self.has_hand_adjoint:
            raise InputError(
                "the hand-written adjoint is the paper's, and covers neither a nonlinear model nor a velocity. "
                "Use the route 'taped' or 'stepwise'."
            )

    @property
    def variables(self) -> dict:
        """The parameters and Functions that its readings depend on, each with its place on the caller's tape."""
        found = self.setup.model.variables | self.setup.sensor_variables
        for term in self.terms:
            found |= term.space.variables
        return found

    def _with_solver(self, solver: ForwardSolver) -> "Experiment":
        terms = [SourceTerm(term.space, solver) for term in self.terms]
        made = Experiment(self.setup, solver, terms, self.observation.with_equation(solver.equation))
        point = [term.linearisation_point for term in self.terms if term.linearisation_point is not None]
        return made.linearised_at(point) if point else made

    @no_annotations
    def with_parameters(self, parameter_values: ParameterValues) -> "Experiment":
        """The experiment for other values of the parameters. Values that make no physical sense raise InputError."""
        return self._with_solver(self.solver.with_parameters(parameter_values))

    def is_linearised_at(self, values: Sequence[np.ndarray]) -> bool:
        """Whether the experiment is linearised at these values of the sources."""
        # Each test is collective. A list, unlike a generator, makes every rank run all of them.
        return all([term.is_linearised_at(rows) for term, rows in zip(self.terms, values)])

    def linearised_at(self, values: Sequence[np.ndarray]) -> "Experiment":
        """The experiment whose operators are derivatives at these sources. A linear experiment returns itself."""
        if not self.nonlinear or self.is_linearised_at(values):
            return self
        return Experiment(self.setup, *linearised_at(self.solver, self.terms, values), self.observation)

    @no_annotations
    def without_ringing(self) -> "Experiment":
        """The experiment with enough substeps and damping for its sources and sensors."""

        def loads() -> list[np.ndarray]:
            return [load for term in self.terms if term.space.rows > 1 for load in term.load_operator.loads()]

        undecided = self.setup.undecided_stepping
        solver = self.solver.without_ringing(undecided, loads, self.observation.outputs, self.observation.noise_share)
        return self if solver is self.solver else self._with_solver(solver)

    @property
    def state_solver(self) -> StateSolver:
        """The solver for the whole state: the reduced model if fast methods are allowed, or else the time stepper."""
        return self.solver.state_solver(self.setup.fast_methods)

    @cached_property
    def time_stepped(self) -> TimeSteppedOperator:
        """The forward operator to the observation's outputs, by time stepping."""
        return TimeSteppedOperator(self.solver.stepper, self.terms, self.observation.outputs)

    def _build_fast_operators(self, *sets: ObservationMatrix) -> dict[int, ForwardOperator]:
        """Operators that beat time stepping, by the index of their set of outputs. The cost model chooses the method.

        The matrix method gives one more operator, under the index `len(sets)`. It maps to the part of the sources'
        power that depends on the state.
        """
        if not (self.terms and self.setup.fast_methods):
            return {}
        stepper = self.solver.stepper
        structure = Structure(
            constant=stepper.matrices.constant,
            symmetric=is_reducible(stepper),
            factorised=stepper.matrices.step(0).solver.direct,
            separable=all(term.load_operator.expansion.weights is not None for term in self.terms),
            histories=all(term.space.uniform for term in self.terms),
            widths=[term.space.width for term in self.terms],
        )
        for method in fast_methods(stepper.size, structure, [outputs.count for outputs in sets]):
            if method is Method.MATRIX:
                return dict(enumerate(matrix_operators(stepper, self.terms, sets)))
            if method is Method.CONVOLUTION_BY_SOURCE:
                return dict(enumerate(convolutions_by_source(self.solver.reduced, self.terms, sets)))
            if convolution := convolution_by_output(stepper, self.terms, sets[0]):
                return {0: convolution}
        return {}

    @cached_property
    def _fast_operators(self) -> dict[int, ForwardOperator]:
        """The fast operators that exist: 0 to the observation's outputs, 1 to the probes, and 2 to the power."""
        return self._build_fast_operators(self.observation.outputs, self.setup.probes)

    @property
    def fastest(self) -> ForwardOperator:
        """The fastest forward operator to the observation's outputs, whatever the route."""
        return self._fast_operators.get(0) or self.time_stepped

    @cached_property
    def at_probes(self) -> ForwardOperator:
        """The fastest forward operator to the probes."""
        found = self._fast_operators.get(1)
        if found is None and self.solver.stepper.matrices.constant:
            found = self._build_fast_operators(self.setup.probes).get(0)
        return found or TimeSteppedOperator(self.solver.stepper, self.terms, self.setup.probes)

    @cached_property
    def whole_model(self) -> WholeModel:
        """The operator behind the tape's single block for all time steps."""
        if self.setup.route == "hand":
            return HandAdjoint(self.solver, self.terms, self.observation.outputs)
        return self.time_stepped

    @cached_property
    def by_route(self) -> ForwardOperator:
        """The forward operator that gives the optimiser its gradients."""
        if self.setup.route == "stepwise":
            return TapeOperator(self.record_outputs, self.terms, self.time_stepped.seconds)
        return self.fastest if self.setup.route == "taped" else self.whole_model

    def record_outputs(
        self, sources: Sequence[SourceFunction], parametrised: Parametrised[TapedExperiment] | None = None
    ) -> TapedArray:
        """The outputs at every level, recorded on the working tape."""
        parametrised = parametrised or Parametrised(self, self.with_parameters)
        if self.setup.route == "stepwise" and annotate_tape():  # the routes differ only in how they differentiate
            return record_steps(parametrised, sources)
        return TimeSteppingBlock(parametrised, sources).record(*sources)[0]

    def is_affine_in(self, variables: Sequence[Variable]) -> bool:
        """Whether the blocks of this route are affine in the sources and these variables together."""
        own_block = self.setup.route != "stepwise"
        if (self.nonlinear and own_block) or set(variables) & set(self.setup.sensor_variables):
            return False
        return not variables or is_affine(self.solver.equation, self.terms, variables, with_steps=own_block)

    def outputs(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """The observation's outputs at every level under these sources, with the initial state and all known loads."""
        if not self.nonlinear:
            _ = self.fastest  # first, since the modes that are found for an impulse response serve here too
        levels = self.time_stepped.levels(values, self.state_solver)
        if not np.isfinite(levels).all():
            raise InputError("the state is not finite; check the model's values.")
        return levels

    def power(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """The power of these sources as [source, step]. A factor that depends on the state is not re-evaluated."""
        powers = [term.load_operator.power(rows) for term, rows in zip(self.terms, values)]
        return np.reshape(powers, (len(self.terms), self.solver.time.steps))

    def power_change(self, changes: Sequence[np.ndarray]) -> np.ndarray:
        """The change of the power, including what a factor that depends on the temperature adds through the state."""
        stepper = self.solver.stepper
        if not stepper.feedback:
            return self.power(changes)
        if matrix := self._fast_operators.get(2):
            return self.power(changes) + matrix.apply(changes)
        return self.power(changes) + stepper.power_from_state(self.time_stepped.load_terms_of_change(changes))
