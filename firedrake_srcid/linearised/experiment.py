"""What was measured on what, and what is sought: the facts that every linearisation, weight and penalty share."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from pyadjoint import no_annotations
from ufl.core.expr import Expr

from ..errors import InputError, located, match_name
from ..forward.channels import Channels
from ..forward.description import Source
from ..forward.model import HeatModel
from ..forward.parameters import Direction, Parameter, Setting, distinct
from ..forward.signals import parameters_of
from ..forward.values import Copies, Value
from ..observations.field import BoundaryField, FieldObservation
from ..observations.mounting import Sensor, coordinates
from ..observations.observation import Observation
from ..observations.sensors import SensorObservation
from ..unknowns.functions import SourceFunction, own_prior, rows_of, source_at_rest
from ..unknowns.spaces import SourceSpace, Unknowns, linearised_about


class Experiment:
    """In one setting of its variables, and if it is nonlinear, about some values of the unknowns.

    `listed` are parameters to report, whether or not any value holds them.
    """

    def __init__(
        self,
        model: HeatModel,
        data: BoundaryField | Sequence[Sensor],
        sources: Sequence[Source],
        probes: Mapping[str, ArrayLike],
        listed: Sequence[Parameter] = (),
    ) -> None:
        if len({source.name for source in sources}) != len(sources):
            raise InputError("each sought source needs its own name.")
        of_data = Copies(model.mesh, "the data")
        self.observation: Observation
        if isinstance(data, BoundaryField):
            self.observation = FieldObservation(model.equation, data)
        else:
            self.observation = SensorObservation(model.equation, [_with_copies(sensor, of_data) for sensor in data])
        self.probes = Channels.at_points(model.geometry, probes, "probe")
        self.probe_positions = {name: np.array(position, float, ndmin=1) for name, position in probes.items()}
        spaces = [SourceSpace(model, source) for source in sources]
        self._priors = [own_prior(space) for space in spaces]
        self.in_priors = {p for prior in self._priors if isinstance(prior, Expr) for p in parameters_of(prior)}
        self.variables, self.in_sensors = {**model.variables, **of_data.variables}, set(of_data.variables)
        for space in spaces:
            self.variables |= space.variables
        in_values = [part for part in self.variables if isinstance(part, Parameter)]
        self.parameters = distinct([*listed, *in_values, *self.in_priors])
        if not sources and not any(parameter.fit for parameter in self.parameters):
            raise InputError("there must be at least one sought source, or a parameter to fit.")
        self._take(model.with_priors(dict(map(source_at_rest, spaces, self._priors))), spaces, None)

    def _take(self, model: HeatModel, spaces: list[SourceSpace], about: Sequence[np.ndarray] | None) -> None:
        """Work out all that depends on the model. A nonlinear one is linearised `about` values, or about the priors."""
        spaces = [space.on(model) for space in spaces]
        priors = []
        for space, prior in zip(spaces, self._priors):
            with located(f"the prior of source {space.source.name!r}"):
                priors.append(rows_of(prior, space))
        if about is None:
            about = [np.clip(rows, *space.source.bounds or (None, np.inf)) for space, rows in zip(spaces, priors)]
        self.prior = Unknowns.join(priors)
        self.nonlinear = model.is_nonlinear_under(space.placed for space in spaces)
        self.model, self.spaces = linearised_about(model, spaces, about)
        self.unknowns, self._about = Unknowns(self.spaces, model.geometry.comm), about if self.nonlinear else []
        self.setting = model.equation.schedule.setting

    def prior_slope(self, parameter: Parameter) -> np.ndarray:
        """The derivative of the priors, as a vector of the unknowns."""
        slopes = []
        for space, prior in zip(self.spaces, self._priors):
            moves = isinstance(prior, Expr) and parameter in set(parameters_of(prior))
            slopes.append(space.interpolate(prior, Direction(parameter)) if moves else np.zeros(space.shape))
        return Unknowns.join(slopes)

    @no_annotations
    def at(self, setting: Setting) -> "Experiment":
        """The same with other values of its variables. Those that make no sense raise InputError."""
        return self._on(self.model.at(setting))

    @no_annotations
    def without_ringing(self) -> "Experiment":
        def loads() -> list[np.ndarray]:
            return [load for space in self.spaces if space.rows > 1 for load in space.coupling.loads()]

        model = self.model.without_ringing(loads, self.observation.channels, self.observation.noise_share)
        if model.equation is not self.model.equation:
            return self._on(model)
        made = copy(self)
        made.model = model
        return made

    def under(self, values: Sequence[np.ndarray]) -> "Experiment":
        """A nonlinear one, linearised about these values of the unknowns."""
        made = copy(self)
        made._take(self.model, self.spaces, [rows.copy() for rows in values])
        return made

    def _on(self, model: HeatModel) -> "Experiment":
        made = copy(self)
        made._take(model, self.spaces, self._about)
        made.observation = self.observation.at(model.equation)
        return made

    @property
    def covered_by_hand(self) -> bool:
        return not (self.nonlinear or self.model.equation.advects)

    def space_named(self, name: str | None) -> SourceSpace:
        names = self.unknowns.names
        if not names:
            raise InputError("no source is sought.")
        return self.spaces[0 if name is None else names.index(match_name(name, names, "source"))]

    def named(self, vector: np.ndarray) -> dict[str, SourceFunction]:
        """A vector of the unknowns as a function for each source, which shares its memory."""
        parts = zip(self.spaces, self.unknowns.split(vector))
        return {space.source.name: SourceFunction.from_rows(space, rows) for space, rows in parts}


def _with_copies(sensor: Sensor, copies: Copies) -> Sensor:
    def copied(value: Value) -> Value:
        return copies.of(value, differentiable=False) if isinstance(value, Expr) else value

    position = None if sensor.position is None else [copied(entry) for entry in coordinates(sensor.position)]
    return replace(sensor, position=position, offset=copied(sensor.offset), lag=copied(sensor.lag))
