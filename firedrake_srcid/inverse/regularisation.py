"""A penalty made concrete for a problem: its scales, the balance between sources, and its solver's input."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .. import limits
from ..errors import InputError, require_choice
from ..simplices import diameter
from ..solvers.interior_point import Constrained, WholeMap
from ..solvers.linear_map import inner
from ..unknowns.penalties import QuadraticPenalty
from ..unknowns.rough import ROUGH_PENALTIES, lumped_measures, rough_penalty
from .setup import Setup
from .systems import System

PENALTIES = ("l2", "h1", *ROUGH_PENALTIES)


class Regularisation:
    def __init__(self, setup: Setup, name: str, time_scale: float | None, length_scale: float | None) -> None:
        require_choice(name, PENALTIES, "penalty")
        if any(scale is not None and not 0 <= scale < np.inf for scale in (time_scale, length_scale)):
            raise InputError("the penalty's time and length scales must not be negative.")
        self.setup, self.name, self.rough = setup, name, name in ROUGH_PENALTIES
        self.time_scale = setup.model.time.span if time_scale is None else time_scale
        self._length_scale = length_scale
        self.bounded = any(np.isfinite(space.source.bounds or np.inf).any() for space in setup.spaces)
        if (self.rough or self.bounded) and setup.unknowns.whole_size > limits.ROUGH_UNKNOWNS:
            raise InputError(
                f"tv, l1 and bounds take at most {limits.ROUGH_UNKNOWNS:,} unknown values, "
                f"not {setup.unknowns.whole_size:,}."
            )
        # A length is the root of a square, so its balance is the root of a square's, per unit of measure.
        self._measures = np.array([space.measure for space in setup.spaces]) / setup.spaces[0].measure

    @cached_property
    def length_scale(self) -> float:
        return diameter(self.setup.spaces[0].geometry.points) if self._length_scale is None else self._length_scale

    def _quadratic(self, balances: np.ndarray) -> QuadraticPenalty:
        scales = (self.time_scale, self.length_scale) if self.name == "h1" else ()
        return QuadraticPenalty(self.setup.unknowns, balances.tolist(), *scales)

    @cached_property
    def balances(self) -> np.ndarray:
        """Factors that make the data equally sensitive to each source. The first given one, or 1, anchors them."""
        given = np.array([space.source.balance or np.nan for space in self.setup.spaces])
        if not np.isnan(given).any() or len(given) == 1:
            return np.nan_to_num(given, nan=1.0)
        gains = self._gains()
        natural = np.sqrt(gains / self._measures) if self.rough else gains
        anchor = int(np.argmin(np.isnan(given)))
        return np.where(np.isnan(given), natural / natural[anchor] * np.nan_to_num(given[anchor], nan=1.0), given)

    def _gains(self) -> np.ndarray:
        """Each source's ‖G x‖² / ‖x‖², after one power iteration from steady readings."""
        setup = self.setup
        system = System(setup.fast, setup.observation, self._quadratic(np.ones(len(setup.spaces))))
        # Uneven weights, since a symmetric layout is blind to a source that is odd about its middle.
        steady = np.ones_like(setup.baseline) * np.random.default_rng(0).uniform(0.5, 1.5, setup.baseline.shape[1])
        gains = []
        for index, rows in enumerate(setup.unknowns.split(system.adjoint(setup.observation.apply(steady)))):
            x = setup.unknowns.only(index, rows)
            size = inner(system, x, x)
            if not size:
                raise InputError(f"no reading depends on the source {setup.spaces[index].source.name!r}.")
            gains.append(np.sum(system.forward(x) ** 2) / size)
        return np.array(gains)

    @cached_property
    def quadratic(self) -> QuadraticPenalty:
        """The penalty itself; for tv and l1, the l2 penalty that guides the choice of their weight."""
        return self._quadratic(self.balances**2 * self._measures if self.rough else self.balances)

    def smooth(self) -> QuadraticPenalty:
        if self.rough:
            raise InputError(f"the {self.name} penalty has no derivative to tape; use l2 or h1, or the misfit alone.")
        return self.quadratic

    @cached_property
    def fast(self) -> System:
        return System(self.setup.fast, self.setup.observation, self.quadratic)

    @cached_property
    def routed(self) -> System:
        return System(self.setup.routed, self.setup.observation, self.quadratic)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """On f, as whole vectors."""
        spaces = self.setup.spaces
        pairs = np.array([space.source.bounds or (-np.inf, np.inf) for space in spaces], float)
        lower, upper = np.repeat(pairs, [space.rows * space.width for space in spaces], axis=0).T
        return lower, upper

    def _amplitudes(self) -> list[float]:
        """The rough size of each source's f − f*, from a step of steepest descent."""
        direction = self.fast.adjoint(self.setup.data)
        square = inner(self.fast, direction, direction)
        size = square**1.5 / np.sum(self.fast.forward(direction) ** 2) if square else 1.0
        return [float(size / np.sqrt(part.balance * part.space.measure)) for part in self.quadratic.parts]

    def constrained(self, system: WholeMap) -> Constrained:
        setup, spaces, size = self.setup, self.setup.spaces, self.setup.unknowns.whole_size
        amplitudes, prior = self._amplitudes(), setup.unknowns.gather(setup.prior)
        if self.rough:
            quadratic = sparse.csr_array((size, size))
            lengths = rough_penalty(
                self.name, spaces, self.balances.tolist(), amplitudes, self.time_scale, self.length_scale
            )
        else:
            quadratic, lengths = self.quadratic.matrix(), []
        return Constrained(
            system,
            setup.data,
            quadratic,
            lengths,
            self.bounds[0] - prior,
            self.bounds[1] - prior,
            measures=np.concatenate([balance * lumped_measures(s) for balance, s in zip(self.balances, spaces)]),
            amplitudes=np.repeat(amplitudes, [space.rows * space.width for space in spaces]),
        )
