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

import numpy as np
from scipy import fft

from ..operators.least_squares.symbols import Symbol
from ..operators.least_squares.tikhonov import TikhonovProblem
from ..optimisation.lanczos import DECADES_BELOW, weight_grid
from ..optimisation.linear_cg import Solved, energy_left, linear_cg
from ..optimisation.weight_rules import Curve, Rule, RuleInputs, robust_gcv
from ..optimisation.weight_search import EXACT_FIT, Choice

BELOW = 1.5  # the curve is trusted down to the solved weight divided by this,
ABOVE = 30.0  # and up to this multiple of it; beyond, the noise in the solution would blur the modes that count
STRIDES = 4.0, 100.0  # the least and the greatest factor by which the weight falls from one solve to the next
FIRST = 1e-6  # under l2, the first weight is at least this share of the greatest q, in case the readings are exact
CAUTIOUS = 3.0  # the first weight is this multiple of MacKay's, since cross-validation takes five or more
MOST_ROUNDS = 16  # enough to go down the whole grid of weights
ACCURACY = 0.2  # a solve stops once an iteration gains less than this share of the noise that the fit takes up
SMOOTH_DECADES = 20  # below the greatest q, for a penalty that outweighs l2 by powers of the steps and the cells
BINS_PER_DECADE = 20  # modes with nearly the same q are summed first


class _Spectrum:
    """The ratios q of all modes and frequencies, gathered in narrow bins."""

    def __init__(self, tikhonov: TikhonovProblem, symbols: Sequence[Symbol]) -> None:
        self.tikhonov = tikhonov
        self.symbols = symbols
        self._penalties = [one.at_cosines(one.of_penalty(part)) for one, part in zip(symbols, tikhonov.penalty.parts)]
        ratios = np.concatenate([(one.at_cosines(one.squares) / r).ravel() for one, r in zip(symbols, self._penalties)])
        self._bins = np.unique(np.round(BINS_PER_DECADE * np.log10(ratios)), return_inverse=True)[1]
        self.ratios = np.bincount(self._bins, ratios) / np.bincount(self._bins)
        self.weights = weight_grid(self.ratios.max(), DECADES_BELOW if tikhonov.penalty.is_l2 else SMOOTH_DECADES)
        self.counts = np.bincount(self._bins, np.concatenate([np.repeat(s.resolved, s.space.rows) for s in symbols]))

    def shares(self, weights: np.ndarray | float) -> np.ndarray:
        """The eigenvalues q / (q + ρ) of the influence matrix, as [weight, bin]."""
        return self.ratios / np.add.outer(weights, self.ratios)

    def energies(self, x: np.ndarray) -> np.ndarray:
        """Each bin's part of the penalty of x."""
        parts = []
        for symbol, of_penalty, rows in zip(self.symbols, self._penalties, self.tikhonov.controls.split(x)):
            amounts = fft.dct(
                symbol.modes.analyse(symbol.space.gather(rows) @ symbol.space.mass_matrix), axis=0, norm="ortho"
            )
            by_class = np.zeros(of_penalty.shape)
            np.add.at(by_class, symbol.classes, amounts.T**2)
            parts.append((of_penalty * by_class).ravel())
        return np.bincount(self._bins, np.concatenate(parts))

    def curve(self, solved: float, x: np.ndarray, misfit: float, count: float) -> Curve:
        """The curve through the solution x at the weight `solved`, for `count` readings."""
        weights = self.weights
        weights = weights[weights >= solved / BELOW]
        energies = self.energies(x)
        energies *= self.tikhonov.penalty.value(x) / energies.sum()
        sums = np.add.outer(weights, self.ratios)
        penalty = ((self.ratios + solved) / sums) ** 2 @ energies
        growth = (np.outer(weights + solved, self.ratios) + 2 * solved * weights[:, None]) / sums**2 @ energies
        shares = self.shares(weights)
        counts = self.counts * min(1.0, count / self.counts.sum())  # there are fewer frames than steps, or gaps
        misfits = np.maximum(misfit + (weights - solved) * growth, misfit * np.minimum(weights / solved, 1.0) ** 2)
        return Curve(weights, misfits, penalty, shares @ counts, shares**2 @ counts, complete=True)


def choose_by_symbols(
    rule: Rule, tikhonov: TikhonovProblem, symbols: Sequence[Symbol], inputs: RuleInputs, max_iterations: int
) -> Choice | None:
    """Run the rule. Return None if Gᵀd = 0, so that every weight is as good. The state lets a run resume by rounds."""
    nodal = tikhonov.fastest
    dot = tikhonov.controls.dot
    data = tikhonov.linearisation.data
    descent = nodal.transpose(data)
    if not dot(descent, descent):
        return None
    spectrum = _Spectrum(tikhonov, symbols)
    variance = max(inputs.variance or 0.0, EXACT_FIT * (data @ data) / inputs.count)
    state = tikhonov.monitor.state("spectral weight")
    if not state:
        first = _first_weight(spectrum, variance, (data @ data) ** 2 / dot(descent, nodal.penalty.solve(descent)))
        state.update(weight=first, x=np.zeros(nodal.size), descent=descent, rounds=0)
    while True:
        weight = state["weight"]
        negligible = ACCURACY * variance * max(spectrum.shares(weight) @ spectrum.counts, 1.0)
        solved = _solve(
            tikhonov, weight, state["descent"] - weight * nodal.penalty.apply(state["x"]), negligible, max_iterations
        )
        x = state["x"] + solved.x
        left = solved.residual + weight * nodal.penalty.apply(x)  # Gᵀ(d − G x), which needs no further pass
        misfit = max(data @ data - dot(descent + left, x), EXACT_FIT * (data @ data))
        curve = spectrum.curve(weight, x, misfit, inputs.count)
        index = rule(curve, inputs)
        assert index is not None  # the curve is complete
        lowest = float(curve.weights[max(index, robust_gcv(curve, inputs) or 0)])  # which `auto` starts from
        if lowest < weight:  # the misfit falls at most as ρ², so this stride does not pass the noise
            following = weight / np.clip(np.sqrt(misfit / (variance * inputs.count)), *STRIDES)
        else:  # going up is for a first guess that was far too low; later it could go round in a circle
            following = lowest / BELOW if lowest > ABOVE * weight and not state["rounds"] else None
        at_end = following is None or following < spectrum.weights[-1] or misfit <= EXACT_FIT * (data @ data)
        if at_end or not solved.converged or state["rounds"] + 1 >= MOST_ROUNDS:
            return Choice(curve, index, cut_short=not (at_end and solved.converged))
        state.update(weight=float(following), x=x, descent=left, rounds=state["rounds"] + 1)
        tikhonov.monitor.report("Choosing the weight", state["rounds"])


def _solve(tikhonov: TikhonovProblem, weight: float, rhs: np.ndarray, negligible: float, max_iterations: int) -> Solved:
    """Solve (GᵀG + ρR) x = rhs until the squared error in the energy norm is about `negligible`."""
    nodal = tikhonov.fastest
    precondition = tikhonov.preconditioner(weight)
    return linear_cg(
        lambda x: nodal.transpose(nodal.forward(x)) + weight * nodal.penalty.apply(x),
        rhs,
        lambda _, gains: energy_left(gains, 1) <= negligible,
        max_iterations,
        precondition or (lambda dual: nodal.penalty.solve(dual) / weight),
        tikhonov.controls.dot,
        negligible / 10,  # the preconditioner underrates the error where the film shows little
    )


def _first_weight(spectrum: _Spectrum, variance: float, least_penalty: float) -> float:
    """MacKay's weight, ρ · penalty = variance · tr S, for the least penalty of any source that explains the data."""
    weights = spectrum.weights
    above = weights * least_penalty >= variance * (spectrum.shares(weights) @ spectrum.counts)
    least = FIRST * spectrum.ratios.max() if spectrum.tikhonov.penalty.is_l2 else 0.0
    return float(max(CAUTIOUS * weights[max(above.sum() - 1, 0)], least))
