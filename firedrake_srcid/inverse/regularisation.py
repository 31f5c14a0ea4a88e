"""The penalty made concrete: each source's kind, the time and length scales, and the balance between the sources.

The penalty is Σ balanceᵢ · penaltyᵢ(fᵢ − fᵢ*) over the sources, and one regularisation parameter ρ multiplies the sum.
By default the time scale is the record's span, the length scale is the body's diameter, and the balances make the
readings equally sensitive to each source.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common.choices import NONSMOOTH_PENALTIES
from ..common.errors import InputError
from ..common.penalty_terms import Term, read_terms, write_terms
from ..common.simplices import diameter
from ..controls.penalties import QuadraticPenalty, SourcePenalty
from ..controls.spaces import Controls
from ..operators.least_squares.linearisation import Linearisation
from ..operators.least_squares.maps import NodalMap
from ..optimisation.linear_map import inner


@dataclass(frozen=True)
class Scales:
    """The penalty's time scale T and length scale D as the user gave them. None stands for the default."""

    time: float | None = None
    length: float | None = None

    def __post_init__(self) -> None:
        if any(scale is not None and not 0 <= scale < np.inf for scale in (self.time, self.length)):
            raise InputError("the penalty's time and length scales must not be negative.")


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
    def relative_measures(self) -> np.ndarray:
        """Each source's measure over that of the first.

        These convert balances: tv and l1 are of degree one in f, so their balance b matches b² · measure under l2.
        """
        measures = np.array([space.measure for space in self.controls.spaces])
        return measures / measures[0]

    @cached_property
    def quadratic(self) -> QuadraticPenalty:
        """The penalty itself; for tv and l1, an l2 penalty that balances the sources as they do."""
        parts = []
        for kind, space, balance, measure in zip(
            self.kinds, self.controls.spaces, self.balances.tolist(), self.relative_measures.tolist()
        ):
            if kind in ("h1", "h2"):
                parts.append(SourcePenalty(space, balance, self.time_scale, self.length_scale, is_h2=kind == "h2"))
            else:
                parts.append(SourcePenalty(space, balance if kind == "l2" else balance**2 * measure))
        return QuadraticPenalty(self.controls, parts)


def stated_terms(controls: Controls, penalty: str) -> list[Term]:
    """Return a term for each source. A source's own penalty and balance override those in `penalty`."""
    sources = [space.source for space in controls.spaces]
    terms = zip(sources, read_terms(penalty, len(sources)))
    return [Term(source.penalty or term.kind, source.balance or term.balance) for source, term in terms]


def needs_balancing(terms: Sequence[Term]) -> bool:
    """Whether backfitting must find the balances, since penalties of different kinds have no common measure."""
    return len({term.kind for term in terms}) > 1 and any(term.balance is None for term in terms)


def regularise(linearisation: Linearisation, terms: Sequence[Term], scales: Scales) -> Regularisation:
    """Fill in the default scales, and the open balances so that the data are equally sensitive to each source."""
    controls = linearisation.controls
    kinds = tuple(term.kind for term in terms)
    time_scale = max(space.time.span for space in controls.spaces) if scales.time is None else scales.time
    length_scale = scales.length
    if length_scale is None:
        needed = any(kind in ("h1", "h2", "tv") and space.has_gradient for kind, space in zip(kinds, controls.spaces))
        length_scale = (
            max(diameter(body.points) for body in {space.geometry for space in controls.spaces}) if needed else 0.0
        )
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
