"""The Matérn prior's scales and weight for a film, by Whittle's approximation of the marginal likelihood.

If G acts on each mode and frequency alone (`operators/least_squares/symbols.py`), the readings' components d are
independent, with the variances s² (1 + |g|² / ρr) for the penalty's symbol r. A transform of the readings themselves
would be swamped by their not being periodic. So d is found from a Tikhonov solution x, as |g| x / share, where the
share |g|² / (|g|² + ρr) is how much of that component the solution has taken up. The solve and the fit alternate until
they agree.

Two kinds of component are counted as noise. One has too small a share to be found in that way. The other is too rapid
for the mesh: there the readings show mostly the error of interpolating the model to the pixels, which lasts from frame
to frame, and which the likelihood would otherwise take for a rough source.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from ...common.progress import Monitor
from ...operators.least_squares.symbols import Symbol
from ...operators.least_squares.tikhonov import TikhonovProblem
from ...optimisation.weight_rules import RuleInputs
from ...optimisation.weight_search import EXACT_FIT, Choice
from ..regularisation import Regularisation, Scales, rule_inputs
from .open_scales import STAGE, OpenScales
from .spectral_weight import LooseSolution, LooseSolver, Spectrum

LEAST_SHARE = 0.05  # dividing by a smaller share would magnify the error of the symbol
RESOLVED = 2 / 3  # the lumping of a mode with four cells in its wavelength, the fewest that P1 elements can follow
SETTLED = 1.5  # the rounds end once the degrees of freedom change by less than this; a next fit would see much the same
MOST_ROUNDS = 6  # two or three are usual
STRIDE = 1e3  # a weight this far beyond the components' ratios fits all or none of them, so the search ends there


class _Components:
    """The readings' components that one solution shows, for all sources end to end."""

    def __init__(self, spectrum: Spectrum, weight: float, solved: LooseSolution, inputs: RuleInputs) -> None:
        self.inputs = inputs
        self._all_counts = spectrum.all_counts * min(1.0, inputs.count / spectrum.all_counts.sum())
        shares = spectrum.all_ratios / (spectrum.all_ratios + weight)
        lumping = np.concatenate([np.repeat(symbol.lumping, symbol.space.rows) for symbol in spectrum.symbols])
        resolved = lumping >= min(RESOLVED, lumping.max())
        self._kept = kept = shares >= min(LEAST_SHARE, shares.max())
        self._counts = self._all_counts[kept]
        squares = (spectrum.all_energies(solved.x) * spectrum.all_ratios)[kept] / shares[kept] ** 2
        # The misfit of all other components, and how many readings' worth of noise it holds.
        rest = solved.misfit - (squares * (1 - shares[kept]) ** 2)[resolved[kept]].sum()
        self._left = max(inputs.count - self._counts.sum() - (shares * self._all_counts)[~kept].sum(), 0.0)
        # It is a small difference of large numbers while the weight is far too large, so it gets a floor. That is
        # half of the estimated noise, to leave room for the error of the estimate.
        self._rest = max(rest, (inputs.variance or 0.0) * self._left / 2)
        noise = max(self._rest / max(self._left, 1.0), inputs.variance or 0.0)
        self._squares = np.where(resolved[kept], squares, noise * self._counts)

    def freedom(self, ratios: np.ndarray, weight: float) -> float:
        return float((ratios / (ratios + weight)) @ self._all_counts)

    def fit(self, ratios: np.ndarray) -> tuple[float, float]:
        """The least deviance over ρ and s² for these ratios |g|²/r, and that ρ."""
        ratios = ratios[self._kept]
        count = self._counts.sum() + self._left

        def deviance(logarithm: float) -> float:
            gains = 1 + ratios * np.exp(-logarithm)
            objective = self._squares @ (1 / gains) + self._rest
            variance = max(objective / count, self.inputs.floor, np.finfo(float).tiny)
            return count * np.log(variance) + self._counts @ np.log(gains) + objective / variance

        bounds = np.log([ratios.min() / STRIDE, ratios.max() * STRIDE])
        best = optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 0.01})
        return float(best.fun), float(np.exp(best.x))


def by_whittle(
    open_scales: OpenScales, symbols: Sequence[Symbol], max_iterations: int, monitor: Monitor
) -> tuple[Scales, Choice]:
    """Return the likeliest scales and weight. Gᵀd must not be zero. The state lets a run resume by rounds."""
    linearisation = open_scales.linearisation
    state = monitor.state("whittle" + " and ".join(["", *open_scales.names]))
    logarithms = state.get("logarithms", open_scales.start)
    regularisation = open_scales.regularisation(open_scales.rounded(logarithms))
    inputs = rule_inputs(linearisation, regularisation)
    solver = LooseSolver(linearisation, inputs, state, max_iterations)

    def spectrum_of(regularisation: Regularisation) -> Spectrum:
        return Spectrum(TikhonovProblem(linearisation, regularisation.quadratic, monitor), symbols)

    def deviance(scales: Scales) -> float:  # the balances are held, since finding them again takes time stepping
        return components.fit(spectrum_of(regularisation.with_scales(scales)).all_ratios)[0]

    spectrum = spectrum_of(regularisation)
    if not state:
        state.update(weight=solver.first_weight(spectrum), rounds=0)
    while True:
        solved = solver.solve(spectrum, state["weight"])
        components = _Components(spectrum, state["weight"], solved, inputs)
        freedom = components.freedom(spectrum.all_ratios, state["weight"])
        if state.get("settled") or not solved.converged:
            return regularisation.scales, _choice(spectrum, state["weight"], solved, inputs)
        logarithms = open_scales.minimiser(deviance, logarithms)
        regularisation = open_scales.regularisation(open_scales.rounded(logarithms))
        spectrum = spectrum_of(regularisation)
        weight = spectrum.nearest_weight(components.fit(spectrum.all_ratios)[1])
        change = components.freedom(spectrum.all_ratios, weight) / freedom
        exact = solved.misfit <= EXACT_FIT * solver.data_square
        settled = 1 / SETTLED < change < SETTLED or exact or state["rounds"] + 1 >= MOST_ROUNDS
        solver.keep(solved)
        state.update(weight=weight, logarithms=logarithms, rounds=state["rounds"] + 1, settled=bool(settled))
        monitor.report(STAGE, state["rounds"])


def _choice(spectrum: Spectrum, weight: float, solved: LooseSolution, inputs: RuleInputs) -> Choice:
    """The solved weight as a point of the curve through its solution."""
    curve = spectrum.curve(weight, solved.x, solved.misfit, inputs.count)
    return Choice(curve, int(np.argmin(np.abs(np.log(curve.weights / weight)))), cut_short=not solved.converged)
