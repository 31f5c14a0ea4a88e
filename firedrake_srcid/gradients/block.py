"""The whole march as a single block of the tape, and the block that compares it with the readings."""

from collections.abc import Sequence
from typing import Protocol

import firedrake as fd
import numpy as np

from ..errors import InputError
from ..forward.parameters import Direction, Variable
from ..observations.observation import Observation
from ..responses.marched import Marched
from ..responses.protocol import ForwardOperator
from ..responses.sensitivities import Sensitivities, gradient_by_function
from ..taping import Taped, TapedArray
from ..unknowns.functions import SourceCofunction, SourceFunction
from .settings import Settable, SettingBlock


class Marcher(ForwardOperator, Protocol):
    """A response that also marches with all that is given."""

    def levels(self, values: Sequence[np.ndarray]) -> np.ndarray: ...


class Setup(Protocol):
    """What the blocks need of a problem in one setting."""

    @property
    def marched(self) -> Marched: ...

    @property
    def observation(self) -> Observation: ...

    @property
    def marcher(self) -> Marcher: ...

    def linearised_at(self, values: Sequence[np.ndarray]) -> "Setup": ...

    def is_affine_in(self, variables: Sequence[Variable]) -> bool: ...


class MarchBlock(SettingBlock[Setup]):
    """From the sources to the channels at every level."""

    def __init__(self, settable: Settable[Setup], sources: Sequence[SourceFunction]) -> None:
        super().__init__(settable)
        self.own_terms = [source.term for source in sources]
        self._last: tuple[Setup, Setup] | None = None

    def _linearised(self, setup: Setup, given: Taped) -> Setup:
        """The last one is kept, since a replay is followed by derivatives at the same point."""
        nearest = self._last[1] if self._last and self._last[0] is setup else setup
        self._last = setup, nearest.linearised_at(self._rows(setup, given))
        return self._last[1]

    @staticmethod
    def _rows(setup: Setup, given: Taped) -> list[np.ndarray]:
        return [
            np.zeros(t.space.shape) if f is None else f.rows_in(t.space) for f, t in zip(given, setup.marched.terms)
        ]

    def value(self, setup: Setup, given: Taped) -> Taped:
        return [TapedArray(self._linearised(setup, given).marcher.levels(self._rows(setup, given)))]

    def tangent(self, setup: Setup, given: Taped, tangents: Taped) -> Taped:
        return [TapedArray(self._linearised(setup, given).marcher.apply(self._rows(setup, tangents)))]

    def adjoint(self, setup: Setup, given: Taped, seeds: Taped) -> Taped:
        setup = self._linearised(setup, given)
        gradients = zip(setup.marched.terms, setup.marcher.adjoint(seeds[0].array), self.own_terms)
        return [SourceCofunction.from_rows(term, gradient).in_space_of(own) for term, gradient, own in gradients]

    def slope(self, setup: Setup, given: Taped, direction: Direction) -> Taped:
        sensitivities = Sensitivities(
            _differentiated(self._linearised(setup, given)), self._rows(setup, given), [direction]
        )
        return [TapedArray(sensitivities.of(setup.observation).channels[0])]

    def gradient(self, setup: Setup, given: Taped, seeds: Taped, function: fd.Function) -> fd.Cofunction:
        marched = _differentiated(self._linearised(setup, given))
        return gradient_by_function(marched, self._rows(setup, given), seeds[0].array, function)


def _differentiated(setup: Setup) -> Marched:
    if setup.marcher is not setup.marched:
        raise InputError("the hand-written adjoint gives derivatives by the sources only. Use the route 'taped'.")
    return setup.marched


class ResidualBlock(SettingBlock[Setup]):
    """From the channels to the weighted residual."""

    def value(self, setup: Setup, given: Taped) -> Taped:
        return [TapedArray(setup.observation.apply(given[0].array) - setup.observation.data)]

    def tangent(self, setup: Setup, given: Taped, tangents: Taped) -> Taped:
        return [TapedArray(setup.observation.apply(tangents[0].array))]

    def adjoint(self, setup: Setup, given: Taped, seeds: Taped) -> Taped:
        return [TapedArray(setup.observation.transpose(seeds[0].array))]

    def slope(self, setup: Setup, given: Taped, direction: Direction) -> Taped:
        return [TapedArray(setup.observation.slope(direction, given[0].array))]

    def prepare_evaluate_hessian(self, inputs: Taped, seeds: Taped, *_: object) -> Taped:
        if not self.settable.first.is_affine_in(self.controlled()):
            raise InputError(
                "the readings are not linear in the controls, and only first derivatives are given for that. "
                "The route 'stepwise' has second ones for the equation and its coefficients."
            )
        return self.prepare_evaluate_adj(inputs, seeds)
