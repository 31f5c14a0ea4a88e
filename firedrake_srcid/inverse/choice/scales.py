"""Chooses the Matérn prior's time scale and length scale, as those under which the readings are likeliest.

The marginal likelihood (`optimisation/likelihood.py`) is approximated in one of two ways:

1. For a film, by Whittle's method from its symbols (`whittle.py`).
2. Otherwise by the exact likelihood of the readings' leading components: those along the directions that a source moves
   most under the first guess of the scales. This leaves out the finest detail, and whatever no source can reach.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...common.cost_model import affordable_applications
from ...common.penalty_terms import Term
from ...common.progress import Monitor
from ...operators.least_squares.linearisation import Linearisation
from ...operators.least_squares.maps import NodalMap
from ...optimisation.deflation import Deflation
from ...optimisation.lanczos import weight_grid
from ...optimisation.likelihood import deviance
from ...optimisation.minimum import Stopping
from ...optimisation.weight_search import ROUNDING_DECADES, Choice, spectral_curve
from ..regularisation import Scales, rule_inputs
from .open_scales import MOST_TRIALS, STAGE, OpenScales

# The fewest and the most components. The fewest fix each scale to about a factor of two, which the answer hardly feels.
COMPONENTS = 64, 256
ROOM = 3 * 10**7  # Gᵀ of the directions is kept if it has at most this many numbers, and else found again in each trial


def likeliest_scales(
    whole: Linearisation, terms: Sequence[Term], given: Scales, stopping: Stopping, monitor: Monitor
) -> tuple[Scales, Choice | None]:
    """Fill in the open scales, for a Matérn prior on every source. Return the weight too, if it came with them."""
    linearisation = whole.by_fastest_method()
    open_scales = OpenScales(linearisation, terms, given)
    if not open_scales.names or not linearisation.sources_can_explain:
        return open_scales.rounded(open_scales.start), None
    if linearisation.symbols:
        from .whittle import by_whittle  # slow to import

        return by_whittle(open_scales, linearisation.symbols, stopping.max_iterations, monitor)
    return _by_leading_components(open_scales, monitor), None


def _by_leading_components(open_scales: OpenScales, monitor: Monitor) -> Scales:
    """The state has the deviance of each trial, so that a run can resume."""
    linearisation = open_scales.linearisation
    controls = linearisation.controls
    first = open_scales.regularisation(open_scales.scales(open_scales.start))
    nodal = NodalMap(linearisation.fastest, first.quadratic)
    count = int(np.clip(affordable_applications(nodal.seconds) // MOST_TRIALS, *COMPONENTS))
    deflation = Deflation(nodal, nodal.penalty.solve, len(linearisation.data), min(count, controls.gathered_size))
    deflation.grow(0.0)
    directions = deflation.eigenpairs()[1]
    components = directions @ linearisation.data
    inputs = replace(rule_inputs(linearisation, first), count=len(directions))
    has_room = len(directions) * controls.gathered_size <= ROOM
    kept = np.array([controls.gather(nodal.transpose(y)) for y in directions]) if has_room else None
    state = monitor.state("trial scales")

    def least_deviance(scales: Scales) -> float:
        solve = open_scales.regularisation(scales).quadratic.solve
        if kept is None:
            covariance = np.array([directions @ nodal.forward(solve(nodal.transpose(y))) for y in directions])
        else:
            covariance = np.array([controls.gather(solve(controls.scatter(dual))) for dual in kept]) @ kept.T
        eigenvalues, vectors = np.linalg.eigh(covariance)
        weights = weight_grid(eigenvalues[-1], ROUNDING_DECADES)
        curve = spectral_curve(weights, np.maximum(eigenvalues, 0.0), components @ vectors, 0.0, complete=True)
        return float(deviance(curve, inputs).min())

    def remembered(scales: Scales) -> float:
        key = f"{scales.time:.6g} and {scales.length:.6g}"
        if key not in state:
            state[key] = least_deviance(scales)
            monitor.report(STAGE, len(state))
        return state[key]

    return open_scales.rounded(open_scales.minimiser(remembered, open_scales.start))
