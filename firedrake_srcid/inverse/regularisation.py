"""The penalty made concrete: each source's kind, the time and length scales, and the balance between the sources.

The penalty is Σ balanceᵢ · penaltyᵢ(fᵢ − fᵢ*) over the sources, and one regularisation parameter ρ multiplies the sum.
By default the time scale is the record's span, the length scale is the body's diameter, and the balances make the
readings equally sensitive to each source. `matern` and `tgv` get their scales from the readings (`scales.py`); until
then, they have a first guess.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common.choices import NONSMOOTH_PENALTIES, SCALED_BY_DATA
from ..common.errors import InputError
from ..common.penalty_terms import Term, read_terms, write_terms
from ..common.progress import StageState
from ..common.simplices import diameter
from ..controls.matern import MaternPenalty
from ..controls.penalties import QuadraticPenalty, SourcePenalty
from ..controls.spaces import Controls
from ..operators.least_squares.linearisation import Linearisation
from ..operators.least_squares.maps import NodalMap
from ..optimisation.linear_map import inner
from ..optimisation.weight_rules import RuleInputs

FIRST_GUESS = 0.1  # of the span and of the source's diameter: about midway between a cell or a step and the whole


@dataclass(frozen=True)
class Scales:
    """The penalty's time scale T and length scale ℓ as the user gave them. None stands for the default."""

    time: float | None = None
    length: float | None = None

    def __post_init__(self) -> None:
        if any(scale is not None and not 0 <= scale < np.inf for scale in (self.time, self.length)):
            raise InputError("the penalty's time and length scales must not be negative.")

    def as_state(self) -> StageState:
        return {"scales": np.array([self.time, self.length], float)}

    @classmethod
    def from_state(cls, state: StageState) -> "Scales | None":
        """The scales that a state keeps, if it keeps any; those that the last release saved do not."""
        return cls(*state["scales"].tolist()) if "scales" in state else None


@dataclass(frozen=True)
class Regularisation:
    """A penalty in which every choice but the weight has been made."""

    controls: Controls
    kinds: tuple[str, ...]
    time_scale: float
    length_scale: float
    balances: np.ndarray  # the factor on each source's penalty
    uniform: bool  # all sources have one kind, and balances that follow from it

    @property
    def name(self) -> str:
        """The penalty as a user would write it, such as "h1" or "h2 + 0.03*l2"."""
        return self.kinds[0] if self.uniform else write_terms(list(map(Term, self.kinds, self.balances.tolist())))

    @property
    def nonsmooth(self) -> bool:
        return any(kind in NONSMOOTH_PENALTIES for kind in self.kinds)

    @property
    def constrained(self) -> bool:
        """Whether the penalty is nonsmooth or a source is bounded, so that conjugate gradients do not apply."""
        return self.nonsmooth or self.controls.bounded

    @property
    def is_matern(self) -> bool:
        return set(self.kinds) == {"matern"}

    @property
    def relative_measures(self) -> np.ndarray:
        """Each source's measure over that of the first.

        These convert balances: tv and l1 are of degree one in f, so their balance b matches b² · measure under l2.
        """
        measures = np.array([space.measure for space in self.controls.spaces])
        return measures / measures[0]

    @property
    def scales(self) -> Scales:
        return Scales(self.time_scale, self.length_scale)

    @property
    def scales_in_use(self) -> Scales:
        """The scales, with None for one that has no effect on this penalty."""
        spaces = [space for kind, space in zip(self.kinds, self.controls.spaces) if kind not in ("l2", "l1")]
        return Scales(
            self.time_scale if any(space.rows > 1 for space in spaces) else None,
            self.length_scale if any(space.has_gradient for space in spaces) else None,
        )

    def with_scales(self, scales: Scales) -> "Regularisation":
        """The same kinds and balances with other scales, both of which must be given."""
        assert scales.time is not None and scales.length is not None
        return replace(self, time_scale=scales.time, length_scale=scales.length)

    @cached_property
    def quadratic(self) -> QuadraticPenalty:
        """The penalty itself; for a nonsmooth one, an l2 penalty that balances the sources as that does."""
        parts = list[SourcePenalty]()
        for kind, space, balance, measure in zip(
            self.kinds, self.controls.spaces, self.balances.tolist(), self.relative_measures.tolist()
        ):
            if kind == "matern":
                parts.append(MaternPenalty(space, balance, self.time_scale, self.length_scale))
            elif kind in ("h1", "h2"):
                parts.append(SourcePenalty(space, balance, self.time_scale, self.length_scale, is_h2=kind == "h2"))
            else:
                parts.append(SourcePenalty(space, balance if kind == "l2" else balance**2 * measure))
        return QuadraticPenalty(self.controls, parts)


def stated_terms(controls: Controls, penalty: str) -> list[Term]:
    """Return a term for each source. A source's own penalty and balance override those in `penalty`."""
    sources = [space.source for space in controls.spaces]
    terms = zip(sources, read_terms(penalty, len(sources)))
    stated = [Term(source.penalty or term.kind, source.balance or term.balance) for source, term in terms]
    for term, space in zip(stated, controls.spaces):
        if term.kind == "tgv" and not space.uniform:
            name = space.source.name
            raise InputError(f"tgv is for a source that varies in time only. For {name!r}, take tv or matern.")
    return stated


def needs_scales(terms: Sequence[Term], scales: Scales) -> bool:
    """Whether a scale is still to be chosen from the readings."""
    return any(term.kind in SCALED_BY_DATA for term in terms) and None in (scales.time, scales.length)


def needs_balancing(terms: Sequence[Term]) -> bool:
    """Whether backfitting must find the balances, since penalties of different kinds have no common measure."""
    return len({term.kind for term in terms}) > 1 and any(term.balance is None for term in terms)


def regularise(linearisation: Linearisation, terms: Sequence[Term], scales: Scales) -> Regularisation:
    """Fill in the default scales, and the open balances so that the data are equally sensitive to each source."""
    controls = linearisation.controls
    kinds = tuple(term.kind for term in terms)
    defaults = _default_scales(controls, kinds)
    time_scale = defaults[0] if scales.time is None else scales.time
    length_scale = defaults[1] if scales.length is None else scales.length
    as_stated = all(term.balance == space.source.balance for term, space in zip(terms, controls.spaces))
    uniform = len(set(kinds)) == 1 and (as_stated or (len(terms) == 1 and terms[0].balance == 1))
    unbalanced = Regularisation(controls, kinds, float(time_scale), float(length_scale), np.ones(len(kinds)), uniform)
    if len(terms) == 1 or all(term.balance for term in terms):
        natural = unbalanced.balances
    elif unbalanced.nonsmooth:
        natural = np.sqrt(l2_gains(linearisation) / unbalanced.relative_measures)
    else:
        natural = _gains(linearisation, unbalanced.quadratic)
    return replace(unbalanced, balances=anchored(natural, terms))


def rule_inputs(linearisation: Linearisation, regularisation: Regularisation) -> RuleInputs:
    """What the rules for the weight need to know of a problem, besides its curve."""
    readings = linearisation.readings
    controls = linearisation.controls
    variance = None if readings.noise is None else readings.noise_variance
    return RuleInputs(
        readings.count,
        variance,
        floor=variance if variance and readings.noise_given else readings.rounding**2 * readings.density,
        is_l2=regularisation.quadratic.is_l2 and not regularisation.constrained,
        numbers=all(space.source.varies == "none" for space in controls.spaces),
        merged=readings.merged,
        filmed=all(block.observation.is_binned for block in linearisation.fastest.blocks),
        histories=controls.histories,
        edges=set(regularisation.kinds) == {"tv"} and all(space.rows == 1 for space in controls.spaces),
    )


def _default_scales(controls: Controls, kinds: Sequence[str]) -> tuple[float, float]:
    span = max(space.time.span for space in controls.spaces)
    fields = [space for kind, space in zip(kinds, controls.spaces) if kind not in ("l2", "l1") and space.has_gradient]
    if any(kind in SCALED_BY_DATA for kind in kinds):
        size = max((diameter(space.points[:, space.axes]) for space in fields), default=0.0)
        return FIRST_GUESS * span, FIRST_GUESS * size
    return span, max(diameter(body.points) for body in {space.geometry for space in controls.spaces}) if fields else 0.0


def anchored(natural: np.ndarray, terms: Sequence[Term]) -> np.ndarray:
    """Keep the given balances, and fill in the others from `natural`, scaled to match the first given one.

    If none is given, the first source's balance is 1.
    """
    given = np.array([term.balance or np.nan for term in terms])
    anchor = int(np.argmin(np.isnan(given)))
    return np.where(np.isnan(given), natural / natural[anchor] * np.nan_to_num(given[anchor], nan=1.0), given)


def l2_gains(linearisation: Linearisation) -> np.ndarray:
    controls = linearisation.controls
    return _gains(linearisation, QuadraticPenalty(controls, [SourcePenalty(space, 1.0) for space in controls.spaces]))


def _gains(linearisation: Linearisation, unbalanced: QuadraticPenalty) -> np.ndarray:
    """Estimate each source's greatest ‖G x‖² / ‖x‖², by one power iteration from steady readings."""
    controls = linearisation.controls
    nodal = NodalMap(linearisation.fastest, unbalanced)
    gains = []
    for index, rows in enumerate(controls.split(nodal.adjoint(linearisation.readings.steady_pattern()))):
        x = controls.only(index, rows)
        square = inner(nodal, x, x)
        if not square:
            raise InputError(f"no reading depends on the source {controls.names[index]!r}.")
        gains.append(np.sum(nodal.forward(x) ** 2) / square)
    return np.array(gains)
