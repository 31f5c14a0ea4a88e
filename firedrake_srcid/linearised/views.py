"""Other problems that share all that a linearisation has found, for the trials that choose a penalty."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from ..responses.marched import Response
from ..unknowns.spaces import Unknowns
from .experiment import Experiment
from .linearisation import Linearisation


class _View(Linearisation):
    def __init__(self, whole: Linearisation, experiment: Experiment, response: Response, data: np.ndarray) -> None:
        super().__init__(experiment, "taped", whole.may_convolve)
        self._response, self.data = response, data

    @property
    def cheapest(self) -> Response:
        return self._response


def by_cheapest_route(whole: Linearisation) -> Linearisation:
    view = _View(whole, whole.experiment, whole.cheapest, whole.data)
    view.gathered = whole.gathered
    return view


class _OfOne:
    def __init__(self, whole: Linearisation, index: int) -> None:
        self.response, self.unknowns, self.index = whole.cheapest, whole.unknowns, index

    def tangent(self, values: Sequence[np.ndarray]) -> np.ndarray:
        return self.response.tangent(self.unknowns.split(self.unknowns.only(self.index, values[0])))

    def adjoint(self, dual: np.ndarray) -> list[np.ndarray]:
        return [self.response.adjoint(dual)[self.index]]


def of_one_source(whole: Linearisation, index: int, values: np.ndarray) -> Linearisation:
    """With the other sources held at these values of the unknowns."""
    unknowns, experiment = whole.unknowns, copy(whole.experiment)
    others = values - experiment.prior
    unknowns.split(others)[index][...] = 0.0
    data = whole.data - whole.observation.apply(whole.cheapest.tangent(unknowns.split(others)))
    experiment.prior = unknowns.split(experiment.prior)[index].ravel()
    experiment.spaces = [experiment.spaces[index]]
    experiment.unknowns = Unknowns(experiment.spaces, unknowns.comm)
    return _View(whole, experiment, _OfOne(whole, index), data)
