"""The map from a change of the unknowns to a change of the readings, about a point. A linear model has only one."""

from functools import cached_property

import numpy as np

from ..errors import InputError
from ..forward.channels import Channels
from ..gradients.routes import Route
from ..responses.convolution import Convolution
from ..responses.impulses import convolution_pays, convolutions
from ..responses.marched import Marched, Response
from .experiment import Experiment


class Linearisation:
    """About the sources' priors. Whatever is costly to find is found on first use, and kept here.

    `convolution` allows impulse responses in place of marches.
    """

    def __init__(self, experiment: Experiment, route: str, convolution: bool) -> None:
        self.experiment, self.observation, self.unknowns = experiment, experiment.observation, experiment.unknowns
        self.march, self._may_convolve = experiment.model.march, convolution
        self.marched = Marched(self.march, experiment.spaces, self.observation.channels)
        self.route = Route(route, self.marched)

    def _convolve(self, *sets: Channels) -> list[Convolution | None]:
        spaces = self.experiment.spaces
        if not (self._may_convolve and convolution_pays(self.march, spaces, sets[0].count)):
            return [None] * len(sets)
        return convolutions(self.march, spaces, sets)

    @cached_property
    def _convolutions(self) -> list[Convolution | None]:
        """Of the observation's channels, and of the probes if the same marches give theirs."""
        return self._convolve(self.observation.channels, self.experiment.probes)

    @property
    def cheapest(self) -> Response:
        """For the search for the weight, for curvature and for judging, whatever the route."""
        return self._convolutions[0] or self.marched

    @property
    def by_route(self) -> Response:
        """What the optimiser's gradients come from."""
        return self.cheapest if self.route.name == "taped" else self.route.response

    @cached_property
    def at_probes(self) -> Response:
        probes = self.experiment.probes
        found = self._convolutions[1] or self._convolve(probes)[0]
        return found or Marched(self.march, self.experiment.spaces, probes)

    @cached_property
    def baseline(self) -> np.ndarray:
        """The channels under the priors."""
        levels = self.marched.levels(self.unknowns.split(self.experiment.prior))
        if not np.isfinite(levels).all():
            raise InputError("the state is not finite; check the model's values.")
        return levels

    @cached_property
    def data(self) -> np.ndarray:
        """What is left for f − f* to explain."""
        return self.observation.data - self.observation.apply(self.baseline)

    def channels(self, values: np.ndarray) -> np.ndarray:
        """At every level, under these values of the unknowns."""
        return self.baseline + self.cheapest.tangent(self.unknowns.split(values - self.experiment.prior))
