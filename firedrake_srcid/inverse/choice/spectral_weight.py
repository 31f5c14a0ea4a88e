"""Chooses the weight for sources that a film shows, from a few preconditioned solves and the symbol of GᵀG.

Lanczos would need hundreds of passes of time stepping, since its Krylov space cannot be preconditioned. But if G acts
on each mode and frequency alone (`operators/least_squares/symbols.py`), one solve gives the whole curve. Let q be a
mode's |g|² relative to its penalty, and e its part of the penalty at the solved weight ρ₀. Then at any weight ρ

    penalty = Σ e (q + ρ₀)² / (q + ρ)²,    tr S = Σ q / (q + ρ),
    misfit = misfit(ρ₀) + (ρ − ρ₀) Σ e (q ρ + q ρ₀ + 2 ρ ρ₀) / (q + ρ)².

The curve is exact at ρ₀ and good above it. Below, the misfit is a small difference of large numbers. So the solve is
repeated until ρ₀ lies just below all that the rule looks at.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...common.progress import StageState
from ...operators.least_squares.gathered import PLATEAU_WINDOW
from ...operators.least_squares.linearisation import Linearisation
from ...operators.least_squares.symbols import Symbol
from ...operators.least_squares.tikhonov import TikhonovProblem
from ...optimisation.lanczos import DECADES_BELOW, weight_grid
from ...optimisation.linear_cg import energy_left, linear_cg
from ...optimisation.weight_rules import Curve, Rule, RuleInputs, robust_gcv
from ...optimisation.weight_search import EXACT_FIT, Choice

BELOW = 1.5  # the curve is trusted down to the solved weight divided by this,
ABOVE = 30.0  # and up to this multiple of it; beyond, the noise in the solution would blur the modes that count
STRIDES = 4.0, 100.0  # the least and the greatest factor by which the weight falls from one solve to the next
FIRST = 1e-6  # under l2, the first weight is at least this share of the greatest q, in case the readings are exact
CAUTIOUS = 3.0  # the first weight is this multiple of MacKay's, since cross-validation takes five or more
MOST_ROUNDS = 16  # enough to go down the whole grid of weights
ACCURACY = 0.2  # a solve stops once an iteration gains less than this share of the noise that the fit takes up
SMOOTH_DECADES = 20  # below the greatest q, for a penalty that outweighs l2 by powers of the steps and the cells
GROUPS_PER_DECADE = 20  # modes with nearly the same q are summed first


class Spectrum:
    """The ratios q of all sources' classes of modes at all frequencies, and the same summed in narrow groups."""

    def __init__(self, tikhonov: TikhonovProblem, symbols: Sequence[Symbol]) -> None:
        self.tikhonov = tikhonov
        self.symbols = symbols
        parts = zip(symbols, tikhonov.penalty.parts)
        self._penalties = [symbol.of_penalty(part, symbol.at_cosines(symbol.angles)) for symbol, part in parts]
        ratios = (symbol.at_cosines(symbol.squares) / r for symbol, r in zip(symbols, self._penalties))
        self.all_ratios = np.concatenate([of_source.ravel() for of_source in ratios])
        self.all_counts = np.concatenate([np.repeat(symbol.resolved, symbol.space.rows) for symbol in symbols])
        self.weights = weight_grid(self.all_ratios.max(), DECADES_BELOW if tikhonov.penalty.is_l2 else SMOOTH_DECADES)

    @cached_property
    def _groups(self) -> np.ndarray:
        return np.unique(np.round(GROUPS_PER_DECADE * np.log10(self.all_ratios)), return_inverse=True)[1]

    @cached_property
    def ratios(self) -> np.ndarray:
        return np.bincount(self._groups, self.all_ratios) / np.bincount(self._groups)

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self._groups, self.all_counts)

    def shares(self, weights: np.ndarray | float) -> np.ndarray:
        """The eigenvalues q / (q + ρ) of the influence matrix, as [weight, group]."""
        return self.ratios / np.add.outer(weights, self.ratios)

    def nearest_weight(self, weight: float) -> float:
        """The nearest weight of the grid. Choosing among those keeps rounding, as on other ranks, from having a say."""
        return float(self.weights[np.argmin(np.abs(np.log(self.weights / weight)))])

    def all_energies(self, x: np.ndarray) -> np.ndarray:
        """The parts of the penalty of x, like `all_ratios`."""
        parts = []
        sources = zip(self.symbols, self.tikhonov.penalty.parts, self._penalties, self.tikhonov.controls.split(x))
        for symbol, penalty, of_penalty, rows in sources:
            in_modes = symbol.modes_for(penalty).analyse(symbol.space.gather(rows) @ symbol.space.mass_matrix)
            by_class = np.zeros(of_penalty.shape)
            np.add.at(by_class, symbol.classes, fft.dct(in_modes, axis=0, norm="ortho").T ** 2)
            parts.append((of_penalty * by_class).ravel())
        return np.concatenate(parts)

    def curve(self, solved_at: float, x: np.ndarray, misfit: float, count: float) -> Curve:
        """The curve through the solution x at the weight `solved_at`, for `count` readings."""
        weights = self.weights
        weights = weights[weights >= solved_at / BELOW]
        energies = np.bincount(self._groups, self.all_energies(x))
        energies *= self.tikhonov.penalty.value(x) / energies.sum()
        sums = np.add.outer(weights, self.ratios)
        penalty = ((self.ratios + solved_at) / sums) ** 2 @ energies
        growth = (np.outer(weights + solved_at, self.ratios) + 2 * solved_at * weights[:, None]) / sums**2 @ energies
        shares = self.shares(weights)
        counts = self.counts * min(1.0, count / self.counts.sum())  # there are fewer frames than steps, or gaps
        misfits = np.maximum(
            misfit + (weights - solved_at) * growth, misfit * np.minimum(weights / solved_at, 1.0) ** 2
        )
        return Curve(weights, misfits, penalty, shares @ counts, shares**2 @ counts, complete=True)


class LooseSolution(NamedTuple):
    x: np.ndarray
    descent: np.ndarray  # Gᵀ(d − G x)
    misfit: float
    iterations: int
    converged: bool


class LooseSolver:
    """Solves roughly for one penalty and weight after another. Each starts from the solution kept in `state`."""

    def __init__(
        self, linearisation: Linearisation, inputs: RuleInputs, state: StageState, max_iterations: int
    ) -> None:
        self.state = state
        self.max_iterations = max_iterations
        self.dot = linearisation.controls.dot
        self.data_square = float(linearisation.data @ linearisation.data)
        self.descent = linearisation.data_gradient
        self.variance = max(inputs.variance or 0.0, EXACT_FIT * self.data_square / inputs.count)

    def first_weight(self, spectrum: Spectrum) -> float:
        """MacKay's weight, ρ · penalty = variance · tr S, for the least penalty of any source that explains d."""
        penalty = spectrum.tikhonov.penalty
        least_penalty = self.data_square**2 / self.dot(self.descent, penalty.solve(self.descent))
        weights = spectrum.weights
        above = weights * least_penalty >= self.variance * (spectrum.shares(weights) @ spectrum.counts)
        least = FIRST * spectrum.ratios.max() if penalty.is_l2 else 0.0
        return float(max(CAUTIOUS * weights[max(above.sum() - 1, 0)], least))

    def solve(self, spectrum: Spectrum, weight: float) -> LooseSolution:
        """Solve (GᵀG + ρR) x = Gᵀd until the error in the energy norm is negligible beside the noise in the fit."""
        nodal = spectrum.tikhonov.fastest
        penalty = nodal.penalty
        start = self.state.get("x", np.zeros(nodal.size))
        negligible = ACCURACY * self.variance * max(spectrum.shares(weight) @ spectrum.counts, 1.0)
        # Under the Matérn prior, a part that the film does not show gives CG long plateaus.
        window = PLATEAU_WINDOW if spectrum.tikhonov.has_matern_in_space and spectrum.tikhonov.shown < 1 else 1
        solved = linear_cg(
            spectrum.tikhonov.hessian(weight),
            self.state.get("descent", self.descent) - weight * penalty.apply(start),
            lambda _, gains: energy_left(gains, window) <= negligible,
            self.max_iterations,
            spectrum.tikhonov.preconditioner(weight) or (lambda dual: penalty.solve(dual) / weight),
            self.dot,
            negligible / 10,  # the preconditioner underrates the error where the film shows little
        )
        x = start + solved.x
        descent = solved.residual + weight * penalty.apply(x)  # this needs no further pass
        misfit = max(self.data_square - self.dot(self.descent + descent, x), EXACT_FIT * self.data_square)
        return LooseSolution(x, descent, misfit, solved.iterations, solved.converged)

    def keep(self, solution: LooseSolution) -> None:
        self.state.update(x=solution.x, descent=solution.descent)


def choose_by_symbols(
    rule: Rule, tikhonov: TikhonovProblem, symbols: Sequence[Symbol], inputs: RuleInputs, max_iterations: int
) -> Choice:
    """Run the rule. Gᵀd must not be zero. The state lets a run resume by rounds."""
    state = tikhonov.monitor.state("spectral weight")
    solver = LooseSolver(tikhonov.linearisation, inputs, state, max_iterations)
    spectrum = Spectrum(tikhonov, symbols)
    if not state:
        state.update(weight=solver.first_weight(spectrum), rounds=0)
    while True:
        weight = state["weight"]
        solved = solver.solve(spectrum, weight)
        curve = spectrum.curve(weight, solved.x, solved.misfit, inputs.count)
        index = rule(curve, inputs)
        assert index is not None  # the curve is complete
        # The weights fall along the curve, and `auto` starts from robust GCV's.
        lowest = float(curve.weights[max(index, robust_gcv(curve, inputs) or 0)])
        if lowest < weight:  # the misfit falls at most as ρ², so this stride does not pass the noise
            following = weight / np.clip(np.sqrt(solved.misfit / (solver.variance * inputs.count)), *STRIDES)
        else:  # going up is for a first guess that was far too low; later it could go round in a circle
            following = lowest / BELOW if lowest > ABOVE * weight and not state["rounds"] else None
        exact = solved.misfit <= EXACT_FIT * solver.data_square
        at_end = following is None or following < spectrum.weights[-1] or exact
        if at_end or not solved.converged or state["rounds"] + 1 >= MOST_ROUNDS:
            return Choice(curve, index, cut_short=not (at_end and solved.converged))
        solver.keep(solved)
        state.update(weight=float(following), rounds=state["rounds"] + 1)
        tikhonov.monitor.report("Choosing the weight", state["rounds"])
