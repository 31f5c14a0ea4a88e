"""Low-rank compression of the many vectors of a long response, by a randomised range finder.

Gaussian random combinations of the vectors (a sketch) are orthonormalised through their Gram matrix. Sketches are added
until one finds clearly fewer new directions than it has rows.
"""

from collections.abc import Callable

import numpy as np

TOLERANCE = 1e-10  # smaller directions are dropped; the largest vector is about 1 in size
BLOCK = 128  # the most rows in one sketch
SPARE = 8  # the oversampling: if a sketch has this many more rows than it finds directions, nothing was missed
RESOLVED = 1e-10  # rounding blurs a Gram matrix's eigenvalues below this share of the largest too much to use them


def compress(
    rows: np.ndarray, total: Callable[[np.ndarray], np.ndarray] = np.asarray, known: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and an orthonormal basis with rows ≈ coefficients @ basis.

    The rows must be about 1 in size, or less. Their columns may be spread over ranks, and `total` then sums over the
    ranks. The basis begins with the vectors in `known`, if there are any.
    """
    random = np.random.default_rng(0)
    block = min(BLOCK, len(rows) + SPARE)
    basis = np.empty((0, rows.shape[1])) if known is None else known
    most = len(basis) + len(rows)
    while len(basis) < most:
        sketch = random.standard_normal((block, len(rows))) @ rows / np.sqrt(block)
        found = len(basis)
        while True:  # a Gram matrix resolves only half the digits, so a sketch is used in several passes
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
