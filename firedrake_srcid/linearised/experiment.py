"""What was measured on what, and what is sought: the facts that every linearisation, weight and penalty share."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, located, match_name
from ..forward.channels import Channels
from ..forward.description import Source
from ..forward.model import HeatModel
from ..observations.field import BoundaryField, FieldObservation
from ..observations.observation import Observation
from ..observations.sensors import Sensor, SensorObservation
from ..unknowns.functions import SourceFunction, rows_of
from ..unknowns.spaces import SourceSpace, Unknowns


class Experiment:
    def __init__(
        self,
        model: HeatModel,
        data: BoundaryField | Sequence[Sensor],
        sources: Sequence[Source],
        probes: Mapping[str, ArrayLike],
    ) -> None:
        if len({source.name for source in sources}) != len(sources) or not sources:
            raise InputError("there must be at least one sought source, and each needs its own name.")
        self.model = model
        self.observation: Observation
        if isinstance(data, BoundaryField):
            self.observation = FieldObservation(model.equation, data)
        else:
            self.observation = SensorObservation(model.equation, data)
        self.probes = Channels.at_points(model.geometry, probes, "probe")
        self.probe_positions = {name: np.array(position, float, ndmin=1) for name, position in probes.items()}
        self.spaces = [SourceSpace(model, source) for source in sources]
        self.unknowns = Unknowns(self.spaces)
        priors = []
        for space in self.spaces:
            with located(f"the prior of source {space.source.name!r}"):
                priors.append(rows_of(space.source.prior, space))
        self.prior = self.unknowns.join(priors)

    def space_named(self, name: str | None) -> SourceSpace:
        names = self.unknowns.names
        return self.spaces[0 if name is None else names.index(match_name(name, names, "source"))]

    def named(self, vector: np.ndarray) -> dict[str, SourceFunction]:
        """A vector of the unknowns as a function for each source, which shares its memory."""
        parts = zip(self.spaces, self.unknowns.split(vector))
        return {space.source.name: SourceFunction.from_rows(space, rows) for space, rows in parts}
