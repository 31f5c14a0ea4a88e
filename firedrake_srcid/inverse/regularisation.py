"""A penalty made concrete: each source's kind, the scales, and the balance between the sources."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..choices import ROUGH_PENALTIES
from ..errors import InputError
from ..linearised.linearisation import Linearisation
from ..linearised.maps import NodalMap
from ..penalty_terms import Term, read_terms, write_terms
from ..simplices import diameter
from ..solvers.linear_map import inner
from ..unknowns.penalties import QuadraticPenalty, SourcePenalty
from ..unknowns.spaces import Unknowns


@dataclass(frozen=True)
class Scales:
    """T and D as the user gave them, or None."""

    time: float | None = None
    length: float | None = None

    def __post_init__(self) -> None:
        if any(scale is not None and not 0 <= scale < np.inf for scale in (self.time, self.length)):
            raise InputError("the penalty's time and length scales must not be negative.")


@dataclass(frozen=True)
class Regularisation:
    unknowns: Unknowns
    kinds: tuple[str, ...]
    time_scale: float
    length_scale: float
    balances: np.ndarray  # the factor on each source's penalty
    uniform: bool  # all sources have one kind, and balances that follow from it

    @property
    def name(self) -> str:
        """As a user would give it."""
        return self.kinds[0] if self.uniform else write_terms(list(map(Term, self.kinds, self.balances.tolist())))

    @property
    def rough(self) -> bool:
        return any(kind in ROUGH_PENALTIES for kind in self.kinds)

    @property
    def relative_measures(self) -> np.ndarray:
        """A length is the root of a square, so its balance is the root of a square's, for each unit of these."""
        measures = np.array([space.measure for space in self.unknowns.spaces])
        return measures / measures[0]

    @cached_property
    def quadratic(self) -> QuadraticPenalty:
        """The penalty itself; for tv and l1, an l2 penalty that balances the sources as they do."""
        parts = []
        for kind, space, balance, measure in zip(
            self.kinds, self.unknowns.spaces, self.balances.tolist(), self.relative_measures.tolist()
        ):
            if kind in ("h1", "h2"):
                parts.append(SourcePenalty(space, balance, self.time_scale, self.length_scale, curved=kind == "h2"))
            else:
                parts.append(SourcePenalty(space, balance if kind == "l2" else balance**2 * measure))
        return QuadraticPenalty(self.unknowns, parts)


def stated_terms(unknowns: Unknowns, penalty: str) -> list[Term]:
    """What a source says of its own penalty goes before the common one."""
    sources = [space.source for space in unknowns.spaces]
    terms = zip(sources, read_terms(penalty, len(sources)))
    return [Term(source.penalty or term.kind, source.balance or term.balance) for source, term in terms]


def needs_balancing(terms: Sequence[Term]) -> bool:
    """Penalties of different kinds have no common measure, so only the readings can balance them."""
    return len({term.kind for term in terms}) > 1 and any(term.balance is None for term in terms)


def regularise(linearisation: Linearisation, terms: Sequence[Term], scales: Scales) -> Regularisation:
    """Balances that are left open make the data equally sensitive to each source."""
    unknowns = linearisation.unknowns
    kinds = tuple(term.kind for term in terms)
    time_scale = max(space.time.span for space in unknowns.spaces) if scales.time is None else scales.time
    length_scale = scales.length
    if length_scale is None:
        needed = any(kind in ("h1", "h2", "tv") and space.has_gradient for kind, space in zip(kinds, unknowns.spaces))
        length_scale = (
            max(diameter(body.points) for body in {space.geometry for space in unknowns.spaces}) if needed else 0.0
        )
    as_stated = all(term.balance == space.source.balance for term, space in zip(terms, unknowns.spaces))
    uniform = len(set(kinds)) == 1 and (as_stated or (len(terms) == 1 and terms[0].balance == 1))
    unbalanced = Regularisation(unknowns, kinds, float(time_scale), float(length_scale), np.ones(len(kinds)), uniform)
    if len(terms) == 1 or all(term.balance for term in terms):
        natural = unbalanced.balances
    elif unbalanced.rough:
        natural = np.sqrt(l2_gains(linearisation) / unbalanced.relative_measures)
    else:
        natural = _gains(linearisation, unbalanced.quadratic)
    return replace(unbalanced, balances=anchored(natural, terms))


def anchored(natural: np.ndarray, terms: Sequence[Term]) -> np.ndarray:
    """The balances that are given, and these for the others. The first given one, or 1, sets their scale."""
    given = np.array([term.balance or np.nan for term in terms])
    anchor = int(np.argmin(np.isnan(given)))
    return np.where(np.isnan(given), natural / natural[anchor] * np.nan_to_num(given[anchor], nan=1.0), given)


def l2_gains(linearisation: Linearisation) -> np.ndarray:
    unknowns = linearisation.unknowns
    return _gains(linearisation, QuadraticPenalty(unknowns, [SourcePenalty(space, 1.0) for space in unknowns.spaces]))


def _gains(linearisation: Linearisation, unbalanced: QuadraticPenalty) -> np.ndarray:
    """Each source's ‖G x‖² / ‖x‖², after one power iteration from steady readings."""
    unknowns = linearisation.unknowns
    nodal = NodalMap(linearisation.cheapest, unbalanced)
    gains = []
    for index, rows in enumerate(unknowns.split(nodal.adjoint(linearisation.readings.steady_pattern()))):
        x = unknowns.only(index, rows)
        square = inner(nodal, x, x)
        if not square:
            raise InputError(f"no reading depends on the source {unknowns.names[index]!r}.")
        gains.append(np.sum(nodal.forward(x) ** 2) / square)
    return np.array(gains)
