"""Choosing the kind of penalty from the data, and the balance between the penalties of several sources.

Each candidate that is suitable and affordable is solved at its own weight, which the rule chooses. The one that best
predicts the readings, by robust generalised cross-validation, wins (`ranking.py`). With several sources, one more
candidate gives each source its own kind, by backfitting. A large field gets `matern` without a contest: each rival
would cost more than it, and cross-validation cannot judge what the readings do not show, which is most of a field.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...common.choices import NONSMOOTH_PENALTIES, SCALED_BY_DATA
from ...common.cost_model import APPLICATIONS_BY_PENALTY
from ...common.penalty_terms import AUTO, Term
from ...common.progress import Inner, Monitor, StageState
from ...controls.spaces import Controls
from ...operators.least_squares.gathered import DENSE_NEWTON
from ...operators.least_squares.inversions import UNLIMITED, QuadraticInversion
from ...operators.least_squares.linearisation import Linearisation
from ...operators.least_squares.tikhonov import TikhonovProblem
from ...optimisation.constrained import Curvature
from ...optimisation.minimum import Stopping
from ..degrees_of_freedom import PROBE_RTOL, probed_traces, probes, traces_under
from ..fixed_weight import optimise
from ..regularisation import Scales, anchored, needs_balancing, needs_scales, regularise
from .ranking import Ranking
from .reachable import reachable_part
from .scales import likeliest_scales
from .weight_choice import Weight, apply_rule, trial_stopping, weight_of

# l1 is left out: its answers are spikes, which predict readings well but mislead.
KINDS = ("l2", "h1", "h2", "matern", "tv", "tgv")
BUDGET = 60.0  # the seconds that one candidate may take, according to the cost model
DIGITS = 3  # a chosen balance is rounded to this many significant digits, so that it is easy to write down


@dataclass(frozen=True)
class Search:
    """The options that all candidates share."""

    rule: str
    scales: Scales
    stopping: Stopping
    monitor: Monitor


def seeks_large_field(controls: Controls, terms: Sequence[Term]) -> bool:
    """Whether "auto" is to choose for a field with too many values for the dense solves that a contest needs."""
    sources = zip(controls.spaces, terms)
    return any(term.kind == AUTO and space.has_gradient and space.size > DENSE_NEWTON for space, term in sources)


def choose_penalty(whole: Linearisation, terms: Sequence[Term], search: Search) -> tuple[Ranking, Weight, Scales]:
    """Return the ranking, and the winner's weight and scales. Each candidate has its own state, so a run can resume."""
    linearisation = whole.by_fastest_method()
    tried = list[StageState]()
    kinds, too_costly = _affordable(linearisation, _suitable(linearisation, terms, search.scales), search)

    @cache
    def scales_from_data() -> Scales:
        return likeliest_scales(linearisation, terms, search.scales, search.stopping, search.monitor)[0]

    def attempt(name: str, candidate: Sequence[Term], start: np.ndarray | None = None) -> None:
        state = search.monitor.state(f"candidate {name}")
        if not state:
            own = replace(search, scales=scales_from_data()) if needs_scales(candidate, search.scales) else search
            if start is not None or needs_balancing(candidate):
                candidate = balanced(linearisation, candidate, own, start, kinds)
            state.update(_tried(linearisation, candidate, own))
        tried.append(state)
        search.monitor.report("Choosing the penalty", len(tried))

    for kind in kinds:
        attempt(kind, _with_kind(terms, kind))
    if len(terms) > 1 and len(kinds) > 1 and not any(term.balance for term in terms):
        ranking = _ranked(tried, linearisation, too_costly, search.monitor)
        attempt("mixture", terms, ranking.values[ranking.winner])
    ranking = _ranked(tried, linearisation, too_costly, search.monitor)
    best = tried[ranking.winner]
    return ranking, Weight.from_state(best, search.rule), Scales.from_state(best) or search.scales


def balanced(
    whole: Linearisation,
    terms: Sequence[Term],
    search: Search,
    start: np.ndarray | None = None,
    kinds: Sequence[str] = KINDS,
) -> list[Term]:
    """Return the terms with their open balances and kinds filled in by backfitting.

    Each source in turn gets the weight, and if it is "auto" the kind, that suits it best while the others are held
    fixed. The ratios of these weights are the balances. The controls begin at `start`, or else at the answer under l2.
    """
    linearisation = whole.by_fastest_method()
    if start is None:
        start = _tried(linearisation, [Term("l2")] * len(terms), search)["values"]
    values = start.copy()
    found = list[tuple[str, float]]()
    for index, term in enumerate(terms):
        alone = linearisation.of_one_source(index, values)
        options = [term.kind]
        if term.kind == AUTO:
            # All sources share the scales, so a kind that chooses its own cannot be one of a mixture.
            options = [
                kind for kind in _suitable(alone, [term], search.scales) if kind in kinds and kind not in SCALED_BY_DATA
            ]
        tried = [_tried(alone, [Term(kind, 1.0)], search) for kind in options]
        best = _ranked(tried, alone, [], search.monitor).winner
        whole.controls.split(values)[index][...] = tried[best]["values"].reshape(alone.controls.spaces[0].shape)
        found.append((options[best], tried[best]["weight"]))
    balances = anchored(np.array([weight for _, weight in found]), terms)
    rounded = [term.balance or float(f"{balance:.{DIGITS}g}") for term, balance in zip(terms, balances)]
    return [Term(kind, balance) for (kind, _), balance in zip(found, rounded)]


def _with_kind(terms: Sequence[Term], kind: str) -> list[Term]:
    return [Term(kind, term.balance) if term.kind == AUTO else term for term in terms]


def _suitable(linearisation: Linearisation, terms: Sequence[Term], scales: Scales) -> list[str]:
    """Return the kinds to try where the penalty is "auto", without those that are void or repeat another."""
    spaces = [space for space, term in zip(linearisation.controls.spaces, terms) if term.kind == AUTO]
    if all(space.size == 1 for space in spaces):
        return ["l2"]
    has_bends = any(space.rows > 2 for space in spaces)
    suits = {"h2": has_bends, "tgv": has_bends and scales.time != 0 and all(space.uniform for space in spaces)}
    return [kind for kind in KINDS if suits.get(kind, True)]


def _affordable(linearisation: Linearisation, kinds: Sequence[str], search: Search) -> tuple[list[str], list[str]]:
    """Split the kinds into those within the budget and those beyond it. The first, l2, is always affordable."""
    controls = linearisation.controls
    too_costly = []
    smooth = regularise(linearisation, [Term("h1", 1.0)] * len(controls.spaces), search.scales)
    pair = TikhonovProblem(linearisation, smooth.quadratic, search.monitor).fastest.seconds
    for kind in kinds[1:]:
        pairs = APPLICATIONS_BY_PENALTY["tv" if controls.bounded else kind][not controls.histories]
        if linearisation.gathered.dense and (kind in NONSMOOTH_PENALTIES or controls.bounded):
            pairs = 2 * controls.gathered_size
        if pairs * pair > BUDGET:
            too_costly.append(kind)
    return [kind for kind in kinds if kind not in too_costly], too_costly


def _tried(linearisation: Linearisation, terms: Sequence[Term], search: Search) -> StageState:
    """Solve with one candidate at the weight that the rule chooses, and return what the ranking needs of it."""
    regularisation = regularise(linearisation, terms, search.scales)
    tikhonov = TikhonovProblem(linearisation, regularisation.quadratic, Inner(search.monitor))
    choice = apply_rule(search.rule, tikhonov, regularisation, search.stopping)
    weight = weight_of(choice, search.rule)
    stopping = trial_stopping(search.stopping) if regularisation.constrained else search.stopping
    values = optimise(tikhonov, regularisation, weight.value, stopping).minimiser
    if choice and regularisation.constrained:
        curve = choice.curve
        index = choice.index
        fit = curve.misfit[index], curve.freedom[index], curve.squared_freedom[index]
    else:
        residual = tikhonov.fastest.forward(values - linearisation.prior) - linearisation.data
        fit = residual @ residual, *_linear_traces(tikhonov, weight.value)
    nonsmooth_share = np.isin(regularisation.kinds, NONSMOOTH_PENALTIES).mean()
    return {
        "penalty": regularisation.name,
        **regularisation.scales.as_state(),
        "values": values,
        "fit": np.array([*fit, nonsmooth_share]),
        **weight.as_state(),
    }


def _linear_traces(tikhonov: TikhonovProblem, weight: float) -> tuple[float, float]:
    """Return tr S and tr S² for a quadratic penalty, found in the same way as for a nonsmooth one.

    The traces from the search for the weight are too noisy to compare candidates by.
    """
    gathered = tikhonov.linearisation.gathered
    readings = tikhonov.readings
    inversion = QuadraticInversion(tikhonov, weight)
    if gathered.dense and tikhonov.penalty.can_assemble and gathered.size * tikhonov.fastest.seconds <= BUDGET / 2:
        matrix = (inversion.root.T @ inversion.root).tocsr()
        return traces_under(gathered, Curvature(matrix.dot, matrix, np.zeros(gathered.size)))

    def fitted(noise: np.ndarray) -> np.ndarray:
        tolerance = PROBE_RTOL * np.sqrt(readings.density)
        return tikhonov.fastest.forward(inversion.solve(noise, None, tolerance, UNLIMITED).x)

    return probed_traces(fitted, probes(readings), readings.count)


def _ranked(
    tried: Sequence[StageState], linearisation: Linearisation, too_costly: Sequence[str], monitor: Monitor
) -> Ranking:
    names, weights, fits, values = (
        np.array([one[key] for one in tried]) for key in ("penalty", "weight", "fit", "values")
    )
    misfits, freedoms, squares, nonsmooth_shares = fits.T
    readings = linearisation.readings
    untried = np.array(too_costly, str)
    count = readings.count
    unreachable = 0.0
    if part := reachable_part(linearisation, float(misfits[0]), monitor):
        count = part.count
        unreachable = part.unreachable
    # Add one reading's worth of noise, so that a fit through all readings but one cannot win by that one's luck.
    misfits = np.maximum(misfits - unreachable, 0.0) + readings.noise_variance
    return Ranking(names, weights, misfits, freedoms, squares, nonsmooth_shares, values, count, untried, unreachable)
