"""The map from a change of the unknowns to a change of the readings, about a point. A linear model has only one."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pyadjoint import annotate_tape

from ..choices import ROUTES
from ..errors import InputError, require_choice
from ..forward.channels import Channels
from ..forward.parameters import Setting, Variable
from ..gradients.block import MarchBlock, Marcher, Setup
from ..gradients.hand import HandWritten
from ..gradients.replayed import Replayed
from ..gradients.settings import Settable
from ..gradients.stepwise import record_steps
from ..responses.convolution import Convolution
from ..responses.impulses import convolution_pays, convolutions
from ..responses.marched import Marched, Response
from ..responses.tabulated import tabulated, tabulating_pays
from ..taping import TapedArray
from ..unknowns.functions import SourceFunction
from .affinity import is_affine
from .experiment import Experiment
from .gathered import GatheredMap


class Linearisation:
    """About its experiment's values. Whatever is costly to find is found on first use, and kept here.

    `convolution` allows impulse responses and a reduced model in place of marches.
    """

    def __init__(self, experiment: Experiment, route: str, convolution: bool) -> None:
        require_choice(route, ROUTES, "gradient route")
        self.experiment, self.observation, self.unknowns = experiment, experiment.observation, experiment.unknowns
        self.march, self.may_convolve = experiment.model.march, convolution
        self.stepper = experiment.model.stepper(convolution)
        self.marched = Marched(self.march, experiment.spaces, self.observation.channels)
        self.route = route
        if route == "hand" and not experiment.covered_by_hand:
            raise InputError(
                "the hand-written adjoint is the paper's, and covers neither a nonlinear model nor a velocity. "
                "Use the route 'taped' or 'stepwise'."
            )

    def at(self, setting: Setting) -> "Linearisation":
        return Linearisation(self.experiment.at(setting), self.route, self.may_convolve)

    def is_about(self, values: Sequence[np.ndarray]) -> bool:
        return all([space.is_about(rows) for space, rows in zip(self.experiment.spaces, values)])

    def under(self, values: Sequence[np.ndarray]) -> "Linearisation":
        """About these values of the unknowns. For a linear model, that is this one."""
        if not self.experiment.nonlinear or self.is_about(values):
            return self
        return Linearisation(self.experiment.under(values), self.route, self.may_convolve)

    @cached_property
    def marcher(self) -> Marcher:
        """How the march's block evaluates itself."""
        if self.route == "hand":
            return HandWritten(self.experiment.model, self.experiment.spaces, self.observation.channels)
        return self.marched

    def record_channels(self, sources: Sequence[SourceFunction], settable: Settable[Setup] | None = None) -> TapedArray:
        """The channels at every level, recorded on the working tape."""
        settable = settable or Settable(self, self.at)
        if self.route == "stepwise" and annotate_tape():  # the routes differ only in how they differentiate
            return record_steps(settable, sources)
        return MarchBlock(settable, sources).record(*sources)[0]

    def is_affine_in(self, variables: Sequence[Variable]) -> bool:
        """Whether the blocks of this route are affine in the sources and these variables together."""
        if self.experiment.nonlinear and self.route != "stepwise":
            return False
        return not variables or is_affine(self.experiment, variables, with_steps=self.route != "stepwise")

    def _convolve(self, *sets: Channels) -> list[Convolution | None]:
        spaces = self.experiment.spaces
        if not (spaces and self.may_convolve and convolution_pays(self.march, spaces, sets[0].count)):
            return [None] * len(sets)
        return convolutions(self.experiment.model.reduced, spaces, sets)

    @cached_property
    def _shortcuts(self) -> Sequence[Response | None]:
        """To the observation's channels; to the probes and the powers' feedback, if the same marches give theirs."""
        spaces, sets = self.experiment.spaces, (self.observation.channels, self.experiment.probes)
        outputs = sum(channels.count for channels in sets) + len(spaces)
        changing = spaces and self.may_convolve and not self.march.operators.constant
        if changing and tabulating_pays(self.march, spaces, outputs):
            return tabulated(self.march, spaces, sets)
        return [*self._convolve(*sets), None]

    def power_change(self, change: np.ndarray) -> np.ndarray:
        """Of each source on each step, for a change of the unknowns."""
        power, parts = self.unknowns.power(change), self.unknowns.split(change)
        if not self.march.feedback:
            return power
        shortcut = self._shortcuts[2]
        return power + (
            shortcut.tangent(parts) if shortcut else self.march.power_from_state(self.marched.change_feeds(parts))
        )

    @property
    def cheapest(self) -> Response:
        """For the search for the weight, for curvature and for judging, whatever the route."""
        return self._shortcuts[0] or self.marched

    @cached_property
    def by_route(self) -> Response:
        """What the optimiser's gradients come from."""
        if self.route == "stepwise":
            return Replayed(self.record_channels, self.experiment.spaces)
        return self.cheapest if self.route == "taped" else self.marcher

    @cached_property
    def gathered(self) -> GatheredMap:
        return GatheredMap(self.cheapest, self.observation, self.unknowns)

    @cached_property
    def gathered_by_route(self) -> GatheredMap:
        return GatheredMap(self.by_route, self.observation, self.unknowns)

    @cached_property
    def at_probes(self) -> Response:
        probes = self.experiment.probes
        found = self._shortcuts[1] or self._convolve(probes)[0]
        return found or Marched(self.march, self.experiment.spaces, probes)

    @cached_property
    def baseline(self) -> np.ndarray:
        """The channels under the priors."""
        if self.may_convolve and not self.experiment.nonlinear:
            _ = self.cheapest  # first, since modes that are found for the responses serve here too
        levels = self.marched.levels(self.unknowns.split(self.experiment.prior), self.stepper)
        if not np.isfinite(levels).all():
            raise InputError("the state is not finite; check the model's values.")
        return levels

    @cached_property
    def data(self) -> np.ndarray:
        """What is left for f − f* to explain."""
        return self.observation.data - self.observation.apply(self.baseline)

    def channels(self, values: np.ndarray) -> np.ndarray:
        """At every level, under these values of the unknowns."""
        if not self.experiment.spaces:
            return self.baseline
        if self.experiment.nonlinear and self.is_about(self.unknowns.split(values)):
            return self.marched.levels(self.unknowns.split(values))  # which needs no derivative
        return self.baseline + self.cheapest.tangent(self.unknowns.split(values - self.experiment.prior))
