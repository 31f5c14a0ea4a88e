"""Few vectors in place of the many of a long response."""

from collections.abc import Callable

import numpy as np

TOLERANCE = 1e-10  # of the largest vector
BLOCK = 128  # rows of a sketch
SPARE = 8  # rows of a sketch beyond the rank that it is to find; with so many left over, nothing was missed
RESOLVED = 1e-10  # of a Gram matrix's largest eigenvalue: the smaller ones are too blurred by rounding to use


def compress(
    rows: np.ndarray, total: Callable[[np.ndarray], np.ndarray] = np.asarray, known: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and an orthonormal basis with rows ≈ coefficients @ basis, by random sketches.

    The rows are about 1 in size, or less. Their columns may be spread over ranks; `total` sums over them.
    The basis begins with any that is `known`.
    """
    random = np.random.default_rng(0)
    block = min(BLOCK, len(rows) + SPARE)
    basis = np.empty((0, rows.shape[1])) if known is None else known
    most = len(basis) + len(rows)
    while len(basis) < most:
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
