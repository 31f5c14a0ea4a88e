"""A small basis for many snapshots of a smooth evolution."""

from collections.abc import Callable
from typing import Any

import numpy as np

TOLERANCE = 1e-11  # of the largest snapshot
CHUNK = 256


def compress(
    rows: np.ndarray, tolerance: float, total: Callable[[Any], Any], block: int
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and an orthonormal basis with rows ≈ coefficients @ basis, by random sketches.

    Columns may be spread over ranks; `total` sums over them.
    """
    random = np.random.default_rng(0)
    basis = np.empty((0, rows.shape[1]))
    while len(basis) < len(rows):
        sketch = random.standard_normal((block, len(rows))) @ rows / np.sqrt(block)
        found = len(basis)
        while True:  # a Gram matrix resolves only half the digits, so a sketch is mined in passes
            sketch -= total(sketch @ basis.T) @ basis
            squares, mixes = np.linalg.eigh(total(sketch @ sketch.T))
            kept = squares > max(tolerance**2, 1e-10 * squares[-1])
            if not kept.any():
                break
            fresh = (mixes[:, kept] / np.sqrt(squares[kept])).T @ sketch
            fresh -= total(fresh @ basis.T) @ basis
            basis = np.concatenate([basis, np.linalg.inv(np.linalg.cholesky(total(fresh @ fresh.T))) @ fresh])
        if len(basis) - found <= block - 4:
            break
    return total(rows @ basis.T), basis


class SnapshotBasis:
    """Compresses histories chunk by chunk as they arrive, then finds one basis for them all."""

    def __init__(self, total: Callable[[Any], Any]) -> None:
        self.total = total
        self._histories: list[list[np.ndarray]] = []  # each chunk's coefficients, with orthonormal columns
        self._shapes: list[np.ndarray] = []

    def add(self, history: np.ndarray) -> None:
        scale = float(np.sqrt(self.total(np.einsum("ij,ij->i", history, history)).max()))
        self._histories.append([])
        for start in range(0, len(history), CHUNK):
            coefficients, basis = compress(history[start : start + CHUNK], TOLERANCE * scale, self.total, 16)
            orthonormal, sizes = np.linalg.qr(coefficients)
            self._histories[-1].append(orthonormal * scale)
            self._shapes.append(sizes @ basis / (scale or 1.0))

    def finish(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Each history's coefficients, and the basis."""
        mixes, basis = compress(np.concatenate(self._shapes), TOLERANCE, self.total, 96)
        pieces = iter(np.split(mixes, np.cumsum([len(shapes) for shapes in self._shapes])))
        return [
            np.concatenate([chunk @ next(pieces) for chunk in chunks]) for chunks in self._histories
        ], basis
