"""A penalty made concrete: its scales, and the balance between the sources."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..choices import PENALTIES, ROUGH_PENALTIES
from ..errors import InputError, require_choice
from ..linearised.linearisation import Linearisation
from ..linearised.maps import NodalMap
from ..simplices import diameter
from ..solvers.linear_map import inner
from ..unknowns.penalties import QuadraticPenalty
from ..unknowns.spaces import Unknowns


@dataclass(frozen=True)
class Regularisation:
    unknowns: Unknowns
    name: str
    time_scale: float
    length_scale: float
    balances: np.ndarray  # the factor on each source's penalty

    @property
    def rough(self) -> bool:
        return self.name in ROUGH_PENALTIES

    @property
    def relative_measures(self) -> np.ndarray:
        """A length is the root of a square, so its balance is the root of a square's, for each unit of these."""
        measures = np.array([space.measure for space in self.unknowns.spaces])
        return measures / measures[0]

    @cached_property
    def quadratic(self) -> QuadraticPenalty:
        """The penalty itself; for tv and l1, the l2 penalty that guides the choice of their weight."""
        balances = self.balances**2 * self.relative_measures if self.rough else self.balances
        scales = (self.time_scale, self.length_scale) if self.name == "h1" else ()
        return QuadraticPenalty(self.unknowns, balances.tolist(), *scales)


def regularise(
    linearisation: Linearisation, name: str, time_scale: float | None, length_scale: float | None
) -> Regularisation:
    """Check a user's choices, and make those that were left open."""
    require_choice(name, PENALTIES, "penalty")
    if any(scale is not None and not 0 <= scale < np.inf for scale in (time_scale, length_scale)):
        raise InputError("the penalty's time and length scales must not be negative.")
    model, unknowns = linearisation.experiment.model, linearisation.unknowns
    if time_scale is None:
        time_scale = model.time.span
    if length_scale is None:
        needed = name in ("h1", "tv") and any(space.has_gradient for space in unknowns.spaces)
        length_scale = diameter(model.geometry.points) if needed else 0.0
    unbalanced = Regularisation(unknowns, name, float(time_scale), float(length_scale), np.ones(len(unknowns.spaces)))
    return replace(unbalanced, balances=_balances(linearisation, unbalanced))


def _balances(linearisation: Linearisation, unbalanced: Regularisation) -> np.ndarray:
    """Factors that make the data equally sensitive to each source. The first given one, or 1, anchors them."""
    given = np.array([space.source.balance or np.nan for space in linearisation.unknowns.spaces])
    left_open = np.isnan(given)
    if not left_open.any() or len(given) == 1:
        return np.nan_to_num(given, nan=1.0)
    if unbalanced.rough:
        natural = np.sqrt(_gains(linearisation, replace(unbalanced, name="l2")) / unbalanced.relative_measures)
    else:
        natural = _gains(linearisation, unbalanced)
    anchor = int(np.argmin(left_open))
    return np.where(left_open, natural / natural[anchor] * np.nan_to_num(given[anchor], nan=1.0), given)


def _gains(linearisation: Linearisation, unbalanced: Regularisation) -> np.ndarray:
    """Each source's ‖G x‖² / ‖x‖², after one power iteration from steady readings."""
    observation, unknowns = linearisation.observation, linearisation.unknowns
    nodal = NodalMap(linearisation.cheapest, observation, unbalanced.quadratic)
    # Uneven ones, since a symmetric layout is blind to a source that is odd about its middle.
    readings = np.random.default_rng(0).uniform(0.5, 1.5, observation.channels.count)
    steady = np.tile(readings, (linearisation.march.steps + 1, 1))
    gains = []
    for index, rows in enumerate(unknowns.split(nodal.adjoint(observation.apply(steady)))):
        x = unknowns.only(index, rows)
        square = inner(nodal, x, x)
        if not square:
            raise InputError(f"no reading depends on the source {unknowns.names[index]!r}.")
        gains.append(np.sum(nodal.forward(x) ** 2) / square)
    return np.array(gains)
