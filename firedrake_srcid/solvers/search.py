"""Growing the Krylov spaces until a rule has seen enough weights to choose one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..progress import Monitor
from .lanczos import PER_DECADE, Lanczos
from .linear_map import LinearMap
from .rules import RULES, Context, Curve

EXACT_FIT = 1e-10  # of the data's square: below this, the optimiser's tolerance decides the answer
ACCURACY, ROUGH_ACCURACY = 0.05, 0.3  # bounds on errors, in degrees of freedom: with traces, and without
ROOM = 10**7  # numbers that each Krylov basis may hold


@dataclass(frozen=True)
class Choice:
    curve: Curve
    index: int
    cut_short: bool  # the iterations ran out before the rule was satisfied

    @property
    def weight(self) -> float:
        return float(self.curve.weights[self.index])


def _leading(accurate: np.ndarray) -> int:
    return len(accurate) if accurate.all() else int(np.argmin(accurate))


def choose_weight(
    rule: str,
    system: LinearMap,
    data: np.ndarray,
    context: Context,
    probes: Sequence[np.ndarray],
    max_iterations: int,
    monitor: Monitor,
) -> Choice:
    """`probes` are samples of unit noise, from which the traces are estimated."""
    main = Lanczos(system, data, monitor.state("lanczos data"), ROOM)
    chains = [
        Lanczos(system, probe, monitor.state(f"lanczos probe {index}"), ROOM, main.weights)
        for index, probe in enumerate(probes)
    ]
    seen = 0
    while True:
        misfit = main.residual
        allowed = (ACCURACY if chains else ROUGH_ACCURACY) * np.maximum(main.ritz_freedom, 1.0) / context.count
        reaches = [_leading(chain.error <= allowed * chain.residual) for chain in (main, *chains)]
        count, lagging = min(reaches), [main, *chains][int(np.argmin(reaches))]
        useful = min(_leading(misfit > EXACT_FIT * main.size) + 1, len(misfit))
        spent = lagging.state["iterations"] >= max_iterations
        if count >= seen + PER_DECADE // 12 or count >= useful or spent:
            seen = count
            curve = _curve(main, chains, context, max(min(count, useful), 1), count >= useful or spent)
            index = RULES[rule](curve, context)
            if index is not None:
                return Choice(curve, index, spent and count < useful)
        lagging.extend()
        monitor.report("Choosing the weight", main.state["iterations"])


def _curve(main: Lanczos, chains: Sequence[Lanczos], context: Context, count: int, complete: bool) -> Curve:
    weights, misfit = main.weights[:count], main.residual[:count]
    penalty = np.maximum(main.left_over[:count] - misfit, 0.0) / weights
    if not chains:  # the Ritz values give a rough count for both traces, which is enough for a guard
        freedom = np.minimum(main.ritz_freedom[:count], 0.9 * context.count)
        return Curve(weights, misfit, penalty, freedom, freedom, complete)
    scale = context.count / sum(chain.size for chain in chains)
    left_over = scale * np.sum([chain.left_over[:count] for chain in chains], axis=0)
    unfitted = scale * np.sum([chain.residual[:count] for chain in chains], axis=0)
    return Curve(
        weights, misfit, penalty, context.count - left_over, context.count - 2 * left_over + unfitted, complete
    )
