"""The parts of an inverse problem that every weight and penalty share."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, located, match_name, require_choice
from ..forward.channels import Channels
from ..forward.description import Source
from ..forward.model import HeatModel
from ..gradients.convolution import Convolution
from ..gradients.hand import HandWritten
from ..gradients.impulses import convolution_pays, convolutions
from ..gradients.marched import Marched, Response
from ..gradients.replayed import Replayed
from ..gradients.stepwise import Stepwise
from ..observations.field import BoundaryField, FieldObservation
from ..observations.observation import Observation
from ..observations.sensors import Sensor, SensorObservation
from ..unknowns.functions import SourceFunction, rows_of
from ..unknowns.spaces import SourceSpace, Unknowns

ROUTES = ("taped", "stepwise", "hand")


class Setup:
    def __init__(
        self,
        model: HeatModel,
        data: BoundaryField | Sequence[Sensor],
        sources: Sequence[Source],
        probes: Mapping[str, Any],
        gradient: str,
        convolution: bool,
    ) -> None:
        require_choice(gradient, ROUTES, "gradient route")
        if len({source.name for source in sources}) != len(sources) or not sources:
            raise InputError("there must be at least one sought source, and each needs its own name.")
        equation = model._equation
        self.model, self.gradient, self._convolve = model, gradient, convolution
        self.observation: Observation = (
            FieldObservation(equation, data) if isinstance(data, BoundaryField) else SensorObservation(equation, data)
        )
        self.probe_names, self.probes = list(probes), Channels.at_points(equation.geometry, probes, "probe")
        self.spaces = [SourceSpace(model, source) for source in sources]
        self.unknowns = Unknowns(self.spaces)
        priors = []
        for space in self.spaces:
            with located(f"the prior of source {space.source.name!r}"):
                priors.append(rows_of(space.source.prior, space))
        self.prior = self.unknowns.join(priors)
        self.march = model._march
        self.marched = Marched(self.march, self.spaces, self.observation.channels)

    def space_named(self, name: str | None) -> SourceSpace:
        names = [space.source.name for space in self.spaces]
        return self.spaces[0 if name is None else names.index(match_name(name, names, "source"))]

    def one_each(self, sources: SourceFunction | Sequence[SourceFunction]) -> list[SourceFunction]:
        listed = [sources] if isinstance(sources, SourceFunction) else list(sources)
        if len(listed) != len(self.spaces) or not all(isinstance(source, SourceFunction) for source in listed):
            raise InputError(f"this needs a SourceFunction for each of the {len(self.spaces)} sought source(s).")
        return listed

    def named(self, vector: np.ndarray) -> dict[str, SourceFunction]:
        parts = zip(self.spaces, self.unknowns.split(vector))
        return {space.source.name: SourceFunction._of(space, rows) for space, rows in parts}

    @cached_property
    def route(self) -> Marched | Stepwise | HandWritten:
        """What puts the map from sources to channels on a tape."""
        if self.gradient == "taped":
            return self.marched
        route = Stepwise if self.gradient == "stepwise" else HandWritten
        return route(self.model._equation, self.spaces, self.observation.channels)

    @cached_property
    def _convolutions(self) -> list[Convolution | None]:
        channels = self.observation.channels
        if not (self._convolve and convolution_pays(self.march, self.spaces, channels.count)):
            return [None, None]
        return [
            *convolutions(self.march, self.spaces, [channels, self.probes][: 1 + bool(self.probes.count)]),
            None,
        ]

    @property
    def fast(self) -> Response:
        """The cheapest response, for the weight's search and the uncertainty whatever the route."""
        return self._convolutions[0] or self.marched

    @cached_property
    def routed(self) -> Response:
        """The response that the optimiser's gradients come from."""
        if isinstance(self.route, HandWritten):
            return self.route
        if self.gradient == "taped" and self._convolutions[0]:
            return self._convolutions[0]
        return Replayed(self.route.record, self.spaces)

    @cached_property
    def at_probes(self) -> Response:
        found = self._convolutions[1]
        if not found and self._convolve and convolution_pays(self.march, self.spaces, self.probes.count):
            found = convolutions(self.march, self.spaces, [self.probes])[0]
        return found or Marched(self.march, self.spaces, self.probes)

    @cached_property
    def baseline(self) -> np.ndarray:
        """The channels under the priors."""
        levels = self.marched.levels(self.unknowns.split(self.prior))
        if not np.isfinite(levels).all():
            raise InputError("the state is not finite; check the model's values.")
        return levels

    @cached_property
    def data(self) -> np.ndarray:
        """What is left for f − f* to explain."""
        return self.observation.data - self.observation.apply(self.baseline)
