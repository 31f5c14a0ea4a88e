"""An approximate inverse of GᵀG + cA for every shift c, from a solver for A and a low-rank correction.

Lanczos on K = G A⁻¹ Gᵀ finds the few directions of the readings in which K outweighs c. On them, Woodbury's formula

    (GᵀG + cA)⁻¹ = (A⁻¹ − A⁻¹ Gᵀ (K + c)⁻¹ G A⁻¹) / c

is applied. The rest of K is covered by adding an estimate of its greatest eigenvalue to c.
"""

from typing import Protocol

import numpy as np

from .linear_cg import Operator

ROOM = 2 * 10**7  # the directions may take up this many numbers
MOST_DIRECTIONS = 2000  # with more, rotating them to their eigenvectors takes seconds
BATCH = 16  # this many directions are added between estimates of what is left of K
OUTWEIGHED = 0.25  # directions are added until what is left of K is below this share of c: CG then gains a digit a step


class Transposable(Protocol):
    """G, with its transpose in the dot product."""

    def forward(self, x: np.ndarray) -> np.ndarray: ...

    def transpose(self, y: np.ndarray) -> np.ndarray: ...


class Deflation:
    """An orthonormal basis of K's dominant eigenspace, which grows as smaller shifts need it.

    `solve` applies A⁻¹. The basis gets at most `most` directions, or by default as many as there is room for.
    """

    def __init__(self, linear_map: Transposable, solve: Operator, readings: int, most: int | None = None) -> None:
        self.linear_map = linear_map
        self.solve = solve
        self.rank = 0
        most = most or min(MOST_DIRECTIONS, max(ROOM // readings, BATCH))
        self._basis = np.empty((min(readings, most), readings))
        self._projected = np.zeros((len(self._basis),) * 2)
        self._random = np.random.default_rng(0)
        self._next = np.zeros(readings)
        self._turned: tuple[np.ndarray, np.ndarray] | None = None

    def _image(self, y: np.ndarray) -> np.ndarray:
        return self.linear_map.forward(self.solve(self.linear_map.transpose(y)))

    def _extend(self) -> None:
        basis = self._basis[: self.rank]
        vector = self._next
        if self.rank % BATCH == 0:  # a fresh start finds repeated eigenvalues, and shows how much is left
            vector = self._image(self._beyond(self._random.standard_normal(len(vector)), basis))
        self._basis[self.rank] = vector = self._beyond(vector, basis)
        self._next = self._image(vector)
        self.rank = self.rank + 1
        self._turned = None
        self._projected[self.rank - 1, : self.rank] = self._basis[: self.rank] @ self._next

    def _beyond(self, vector: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Orthonormalise the vector against the basis. One that lies in its span is replaced by a random one.

        Two passes suffice, even if the first leaves only rounding. If the second removes half, nothing was left.
        """
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
            size = np.linalg.norm(vector)
            vector = vector / (size or 1.0)
        return vector if size > 0.5 else self._beyond(self._random.standard_normal(len(vector)), basis)

    @property
    def remaining_eigenvalue(self) -> float:
        """An estimate, on the high side, of the greatest eigenvalue of K outside the basis."""
        if self.rank == self._basis.shape[1]:
            return 0.0
        return 2 * float(np.diag(self._projected)[: self.rank][-BATCH:].max()) if self.rank else np.inf

    @property
    def is_full(self) -> bool:
        return self.rank == len(self._basis)

    def grow(self, shift: float) -> None:
        """Add directions until what is left of K is well below the shift, or there is no more room."""
        while not self.is_full and (self.rank % BATCH or self.remaining_eigenvalue > OUTWEIGHED * shift):
            self._extend()

    def eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the eigenvalues of K within the basis in ascending order, and its eigenvectors as rows."""
        if self._turned is None:
            sizes, mixes = np.linalg.eigh(self._projected[: self.rank, : self.rank])
            self._turned = np.maximum(sizes, 0.0), mixes.T @ self._basis[: self.rank]
        return self._turned

    def inverse(self, shift: float) -> Operator:
        """Return about (GᵀG + shift · A)⁻¹. It errs only on the small side, so a step by it always leads downhill."""
        self.grow(shift)
        sizes, directions = self.eigenpairs()
        shift = shift + self.remaining_eigenvalue

        def apply(rhs: np.ndarray) -> np.ndarray:
            plain = self.solve(rhs)
            seen = (directions @ self.linear_map.forward(plain) / (sizes + shift)) @ directions
            return (plain - self.solve(self.linear_map.transpose(seen))) / shift

        return apply
