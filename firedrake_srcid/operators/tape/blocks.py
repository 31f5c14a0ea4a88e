"""The two blocks that put an experiment on pyadjoint's tape.

`TimeSteppingBlock` is a whole pass of time stepping as a single block, from the sources to the outputs. `ResidualBlock`
compares those outputs with the readings.
"""

from collections.abc import Sequence
from typing import Protocol

import firedrake as fd
import numpy as np

from ...common.errors import InputError
from ...common.taping import Taped, TapedArray
from ...controls.functions import SourceCofunction, SourceFunction
from ...model.coefficients.parameters import Direction, Variable
from ...observations.observation import Observation
from ..protocol import ForwardOperator
from ..tangent_linear import TangentLinearModel, gradient_by_function
from ..time_stepped import TimeSteppedOperator
from .parametrised import Parametrised, ParametrisedBlock


class WholeModel(ForwardOperator, Protocol):
    """A `ForwardOperator` that can also solve the full model, with the initial state and all known loads."""

    def levels(self, values: Sequence[np.ndarray]) -> np.ndarray: ...


class TapedExperiment(Protocol):
    """What the blocks need of an `Experiment`, for fixed values of the parameters."""

    @property
    def time_stepped(self) -> TimeSteppedOperator: ...

    @property
    def observation(self) -> Observation: ...

    @property
    def whole_model(self) -> WholeModel: ...

    def linearised_at(self, values: Sequence[np.ndarray]) -> "TapedExperiment": ...

    def is_affine_in(self, variables: Sequence[Variable]) -> bool: ...


class TimeSteppingBlock(ParametrisedBlock[TapedExperiment]):
    """The block from the sources to the outputs at every level."""

    def __init__(self, parametrised: Parametrised[TapedExperiment], sources: Sequence[SourceFunction]) -> None:
        super().__init__(parametrised)
        self.own_terms = [source.term for source in sources]
        self._last: tuple[TapedExperiment, TapedExperiment] | None = None

    def _linearised(self, experiment: TapedExperiment, given: Taped) -> TapedExperiment:
        """The experiment linearised at these sources. It is kept, since derivatives at that point follow a replay."""
        nearest = self._last[1] if self._last and self._last[0] is experiment else experiment
        self._last = experiment, nearest.linearised_at(self._rows(experiment, given))
        return self._last[1]

    @staticmethod
    def _rows(experiment: TapedExperiment, given: Taped) -> list[np.ndarray]:
        """The array of each given source or tangent, with zeros in place of None."""
        return [
            np.zeros(t.space.shape) if f is None else f.rows_in(t.space)
            for f, t in zip(given, experiment.time_stepped.terms)
        ]

    def value(self, experiment: TapedExperiment, given: Taped) -> Taped:
        return [TapedArray(self._linearised(experiment, given).whole_model.levels(self._rows(experiment, given)))]

    def tangent(self, experiment: TapedExperiment, given: Taped, tangents: Taped) -> Taped:
        return [TapedArray(self._linearised(experiment, given).whole_model.apply(self._rows(experiment, tangents)))]

    def adjoint(self, experiment: TapedExperiment, given: Taped, seeds: Taped) -> Taped:
        experiment = self._linearised(experiment, given)
        gradients = zip(experiment.time_stepped.terms, experiment.whole_model.adjoint(seeds[0].array), self.own_terms)
        return [SourceCofunction.from_rows(term, gradient).in_space_of(own) for term, gradient, own in gradients]

    def derivative(self, experiment: TapedExperiment, given: Taped, direction: Direction) -> Taped:
        sensitivities = TangentLinearModel(
            _differentiated(self._linearised(experiment, given)), self._rows(experiment, given), [direction]
        )
        return [TapedArray(sensitivities.of(experiment.observation).outputs[0])]

    def gradient(self, experiment: TapedExperiment, given: Taped, seeds: Taped, function: fd.Function) -> fd.Cofunction:
        time_stepped = _differentiated(self._linearised(experiment, given))
        return gradient_by_function(time_stepped, self._rows(experiment, given), seeds[0].array, function)


def _differentiated(experiment: TapedExperiment) -> TimeSteppedOperator:
    """The operator to differentiate by the variables. The hand-written route has none, and raises InputError."""
    if experiment.whole_model is not experiment.time_stepped:
        raise InputError("the hand-written adjoint gives derivatives by the sources only. Use the route 'taped'.")
    return experiment.time_stepped


class ResidualBlock(ParametrisedBlock[TapedExperiment]):
    """The block from the outputs to the weighted residual."""

    def value(self, experiment: TapedExperiment, given: Taped) -> Taped:
        return [TapedArray(experiment.observation.apply(given[0].array) - experiment.observation.data)]

    def tangent(self, experiment: TapedExperiment, given: Taped, tangents: Taped) -> Taped:
        return [TapedArray(experiment.observation.apply(tangents[0].array))]

    def adjoint(self, experiment: TapedExperiment, given: Taped, seeds: Taped) -> Taped:
        return [TapedArray(experiment.observation.transpose(seeds[0].array))]

    def derivative(self, experiment: TapedExperiment, given: Taped, direction: Direction) -> Taped:
        return [TapedArray(experiment.observation.derivative(direction, given[0].array))]

    def prepare_evaluate_hessian(self, inputs: Taped, seeds: Taped, *_: object) -> Taped:
        if not self.parametrised.first.is_affine_in(self.controlled()):
            raise InputError(
                "the readings are not linear in the controls, and only first derivatives are given for that. "
                "The route 'stepwise' has second ones for the equation and its coefficients."
            )
        return self.prepare_evaluate_adj(inputs, seeds)
