"""Few vectors in place of the many of a long response."""

from collections.abc import Callable

import numpy as np

TOLERANCE = 1e-10  # of the largest vector
SPARE = 8  # rows of a sketch beyond the rank that it is to find; with so many left over, nothing was missed
RESOLVED = 1e-10  # of a Gram matrix's largest eigenvalue: the smaller ones are too blurred by rounding to use


def compress(
    rows: np.ndarray, total: Callable[[np.ndarray], np.ndarray] = np.asarray, block: int = 128
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and an orthonormal basis with rows ≈ coefficients @ basis, by random sketches.

    The rows are about 1 in size, or less. Their columns may be spread over ranks; `total` sums over them.
    """
    random, block = np.random.default_rng(0), min(block, len(rows) + SPARE)
    basis = np.empty((0, rows.shape[1]))
    while len(basis) < len(rows):
        sketch = random.standard_normal((block, len(rows))) @ rows / np.sqrt(block)
        found = len(basis)
        while True:  # a Gram matrix resolves only half the digits, so a sketch is mined in passes
            sketch -= total(sketch @ basis.T) @ basis
            squares, mixes = np.linalg.eigh(total(sketch @ sketch.T))
            kept = squares > max(TOLERANCE**2, RESOLVED * squares[-1])
            if not kept.any():
                break
            fresh = (mixes[:, kept] / np.sqrt(squares[kept])).T @ sketch
            fresh -= total(fresh @ basis.T) @ basis
            basis = np.concatenate([basis, np.linalg.inv(np.linalg.cholesky(total(fresh @ fresh.T))) @ fresh])
        if len(basis) - found <= block - SPARE:
            break
    return total(rows @ basis.T), basis


def chebyshev_terms(steps: int) -> int:
    """How many polynomials give all powers below `steps` to the tolerance, by Hoeffding's bound."""
    return min(steps, 1 + int(np.sqrt(2 * steps * np.log(20 / TOLERANCE))))


def powers_from_chebyshev(steps: int) -> tuple[np.ndarray, np.ndarray]:
    """U with orthonormal columns and W, such that μᵏ = Σⱼ (U W)[k, j] Tⱼ(μ) on [−1, 1]."""
    weights = np.zeros((steps, chebyshev_terms(steps) + 1))
    weights[0, 0] = 1.0
    for before, row in zip(weights, weights[1:]):  # μ Tⱼ = (Tⱼ₊₁ + T|ⱼ₋₁|) / 2
        row[1:] = before[:-1] / 2
        row[:-1] += before[1:] / 2
        row[1] += before[0] / 2
    coefficients, basis = compress(weights[:, :-1])
    orthonormal, sizes = np.linalg.qr(coefficients)
    return orthonormal, sizes @ basis
