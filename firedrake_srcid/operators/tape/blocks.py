"""The whole march as a single block of the tape, and the block that compares it with the readings."""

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
    """A response that also marches with all that is given."""

    def levels(self, values: Sequence[np.ndarray]) -> np.ndarray: ...


class TapedExperiment(Protocol):
    """What the blocks need of a problem in one setting."""

    @property
    def time_stepped(self) -> TimeSteppedOperator: ...

    @property
    def observation(self) -> Observation: ...

    @property
    def whole_model(self) -> WholeModel: ...

    def linearised_at(self, values: Sequence[np.ndarray]) -> "TapedExperiment": ...

    def is_affine_in(self, variables: Sequence[Variable]) -> bool: ...


class TimeSteppingBlock(ParametrisedBlock[TapedExperiment]):
    """From the sources to the channels at every level."""

    def __init__(self, parametrised: Parametrised[TapedExperiment], sources: Sequence[SourceFunction]) -> None:
        super().__init__(parametrised)
        self.own_terms = [source.term for source in sources]
        self._last: tuple[TapedExperiment, TapedExperiment] | None = None

    def _linearised(self, setup: TapedExperiment, given: Taped) -> TapedExperiment:
        """The last one is kept, since a replay is followed by derivatives at the same point."""
        nearest = self._last[1] if self._last and self._last[0] is setup else setup
        self._last = setup, nearest.linearised_at(self._rows(setup, given))
        return self._last[1]

    @staticmethod
    def _rows(setup: TapedExperiment, given: Taped) -> list[np.ndarray]:
        return [
            np.zeros(t.space.shape) if f is None else f.rows_in(t.space)
            for f, t in zip(given, setup.time_stepped.terms)
        ]

    def value(self, setup: TapedExperiment, given: Taped) -> Taped:
        return [TapedArray(self._linearised(setup, given).whole_model.levels(self._rows(setup, given)))]

    def tangent(self, setup: TapedExperiment, given: Taped, tangents: Taped) -> Taped:
        return [TapedArray(self._linearised(setup, given).whole_model.apply(self._rows(setup, tangents)))]

    def adjoint(self, setup: TapedExperiment, given: Taped, seeds: Taped) -> Taped:
        setup = self._linearised(setup, given)
        gradients = zip(setup.time_stepped.terms, setup.whole_model.adjoint(seeds[0].array), self.own_terms)
        return [SourceCofunction.from_rows(term, gradient).in_space_of(own) for term, gradient, own in gradients]

    def derivative(self, setup: TapedExperiment, given: Taped, direction: Direction) -> Taped:
        sensitivities = TangentLinearModel(
            _differentiated(self._linearised(setup, given)), self._rows(setup, given), [direction]
        )
        return [TapedArray(sensitivities.of(setup.observation).outputs[0])]

    def gradient(self, setup: TapedExperiment, given: Taped, seeds: Taped, function: fd.Function) -> fd.Cofunction:
        time_stepped = _differentiated(self._linearised(setup, given))
        return gradient_by_function(time_stepped, self._rows(setup, given), seeds[0].array, function)


def _differentiated(setup: TapedExperiment) -> TimeSteppedOperator:
    if setup.whole_model is not setup.time_stepped:
        raise InputError("the hand-written adjoint gives derivatives by the sources only. Use the route 'taped'.")
    return setup.time_stepped


class ResidualBlock(ParametrisedBlock[TapedExperiment]):
    """From the channels to the weighted residual."""

    def value(self, setup: TapedExperiment, given: Taped) -> Taped:
        return [TapedArray(setup.observation.apply(given[0].array) - setup.observation.data)]

    def tangent(self, setup: TapedExperiment, given: Taped, tangents: Taped) -> Taped:
        return [TapedArray(setup.observation.apply(tangents[0].array))]

    def adjoint(self, setup: TapedExperiment, given: Taped, seeds: Taped) -> Taped:
        return [TapedArray(setup.observation.transpose(seeds[0].array))]

    def derivative(self, setup: TapedExperiment, given: Taped, direction: Direction) -> Taped:
        return [TapedArray(setup.observation.derivative(direction, given[0].array))]

    def prepare_evaluate_hessian(self, inputs: Taped, seeds: Taped, *_: object) -> Taped:
        if not self.parametrised.first.is_affine_in(self.controlled()):
            raise InputError(
                "the readings are not linear in the controls, and only first derivatives are given for that. "
                "The route 'stepwise' has second ones for the equation and its coefficients."
            )
        return self.prepare_evaluate_adj(inputs, seeds)
