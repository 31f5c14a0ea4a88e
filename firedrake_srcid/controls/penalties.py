"""The quadratic (Tikhonov) penalties l2, h1 and h2: xᵀRx, where x = f − f* is the control's difference from its prior.

For one source, with the mass matrix M, the stiffness matrix K, and the first and second differences in time Δ₁ and Δ₂,

    R = balance Δt [(I + a Δ₁ᵀΔ₁ + a² Δ₂ᵀΔ₂) ⊗ M + ℓ² I ⊗ K],  a = (T / Δt)².

T is the time scale and ℓ the length scale. h1 leaves out the term in Δ₂, and l2 has T = ℓ = 0. R is also the inner
product that the solvers work in, and its inverse is the covariance of the Gaussian prior, up to a factor.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from ..common import limits
from ..common.errors import InputError
from ..timestepping.linear_solvers import RowOperator
from .spaces import Controls, Scaling, SourceSpace

FACTORED_VERTICES = 400_000  # the budget of vertices, summed over the factorisations that one penalty keeps
# The fewest and the most. With fewer, modes that share one converge slowly. More cost more to make than they save.
FACTORISATIONS = 12, 200
SHARED_ACCURACY = 1e-13  # a mode that uses a neighbour's factorisation is solved about as accurately as by its own
GREATEST_CONDITION = 8.1e13  # this leaves two digits. h2 reaches it at 1,500 steps.
DRAWN_AT_ONCE = 10**6  # the random numbers in one block, which bounds the memory of a draw


def differences(rows: int, order: int = 1) -> sparse.csr_array:
    matrix = sparse.csr_array(sparse.identity(rows, format="csr"))
    for _ in range(order):
        matrix = matrix[1:] - matrix[:-1]
    return matrix


def _spread(jumps: np.ndarray) -> np.ndarray:
    """The transpose of a difference along the first axis."""
    spread = np.zeros((len(jumps) + 1, *jumps.shape[1:]))
    spread[1:] = jumps
    spread[:-1] -= jumps
    return spread


class SourcePenalty:
    """One source's penalty: balance × ∫∫ x² + T² x_t² + ℓ² |∇x|², to whose integrand h2 adds T⁴ x_tt².

    With T = ℓ = 0 it is the paper's. The h2 term outweighs the first by the fourth power of the number of steps, so
    rounding would lose the first in their sum. R is therefore applied and inverted without forming that sum.
    """

    def __init__(
        self,
        space: SourceSpace,
        balance: float,
        time_scale: float = 0.0,
        length_scale: float = 0.0,
        is_h2: bool = False,
    ) -> None:
        self.space = space
        self.balance = balance
        self.scale = balance * space.duration
        self.in_time = (time_scale / space.duration) ** 2 if space.rows > 1 else 0.0
        self.in_curvature = self.in_time**2 if is_h2 and space.rows > 2 else 0.0
        self.in_space = length_scale**2 if space.has_gradient else 0.0
        self.is_l2 = not (self.in_time or self.in_space)
        if is_h2 and self.in_time and self.in_space and space.rows > limits.H2_STEPS_IN_SPACE:
            raise InputError(
                f"h2 takes at most {limits.H2_STEPS_IN_SPACE:,} steps for a source that varies in space too; use h1."
            )

    def with_balance(self, balance: float, space: SourceSpace) -> "SourcePenalty":
        """The same penalty with another balance, on the same space in another linearisation."""
        scales = space.duration * self.in_time**0.5, self.in_space**0.5
        return SourcePenalty(space, balance, *scales, is_h2=bool(self.in_curvature))

    def _spatial(self, mass_factor: float = 1.0) -> sparse.csr_array:
        matrix = mass_factor * self.space.mass_matrix
        return matrix + self.in_space * self.space.stiffness if self.in_space else matrix

    @cached_property
    def _spatial_operator(self) -> RowOperator | Scaling:
        return self.space.operator(self._spatial()) if self.in_space else self.space.mass

    def time_symbol(self, angles: np.ndarray) -> np.ndarray:
        """The Fourier symbol of the terms without ∇x, at these frequencies in radians per step."""
        of_difference = 4 * np.sin(angles / 2) ** 2
        return 1 + self.in_time * of_difference + self.in_curvature * of_difference**2

    @property
    def can_assemble(self) -> bool:
        """Whether R as an assembled matrix would keep its smoothest modes in spite of rounding."""
        return 16 * self.in_curvature <= GREATEST_CONDITION

    def symbol(self, angles: np.ndarray, eigenvalues: np.ndarray, lumping: np.ndarray) -> np.ndarray:
        """The symbol of R as [mode, frequency], for modes of the Laplacian with these eigenvalues.

        `lumping` is each mode's φᵀ M L⁻¹ M φ for the lumped mass matrix L. It falls from 1 as the mode gets rapid.
        """
        return self.scale * (self.time_symbol(angles) + self.in_space * eigenvalues[:, None])

    def time_factors(self, eigenvalues: np.ndarray, lumping: np.ndarray) -> np.ndarray:
        """For each of those modes, the factor on the differences in time."""
        return np.full(len(eigenvalues), self.scale)

    def _differences_in_time(self, x: np.ndarray) -> np.ndarray:
        """The terms in Δ₁ and Δ₂ applied to x."""
        jumps = np.diff(x, axis=0)
        pulls = self.in_time * jumps
        if self.in_curvature:
            pulls += self.in_curvature * _spread(np.diff(jumps, axis=0))
        return _spread(pulls)

    def apply(self, x: np.ndarray) -> np.ndarray:
        product = self._spatial_operator.apply(x)
        if self.in_time:
            product += self.space.mass.apply(self._differences_in_time(x))
        product *= self.scale
        return product

    def inner(self, a: np.ndarray, b: np.ndarray) -> float:
        if self.is_l2:
            return self.balance * self.space.inner(a, b)
        return self.space.total(float(np.vdot(self.apply(a), b)))

    def solve(self, dual: np.ndarray) -> np.ndarray:
        """Apply R⁻¹, in modes that diagonalise the terms in time.

        These are cosines, except for h2 with a term in space. A mode that shares the factorisation of a neighbour is
        corrected by a stationary iteration.
        """
        if not self.in_time:
            return self._spatial_operator.solve(dual) / self.scale
        if not self.in_space:
            return self.solve_in_time(self.space.mass.solve(dual) / self.scale)
        basis = self._h2_modes[1] if self.in_curvature else None
        modes = (fft.dct(dual, axis=0, norm="ortho") if basis is None else basis @ dual) / self.scale
        for members, centre, operator in self._mode_groups:
            offsets = (self._shifts[members] - centre)[:, None]
            given = modes[members]
            contraction = np.abs(offsets).max() / centre
            solved = operator.solve(given)
            sweeps = int(np.log(SHARED_ACCURACY) / np.log(contraction)) if contraction else 0
            for _ in range(sweeps):
                solved = operator.solve(given - offsets * self.space.mass.apply(solved))
            modes[members] = solved
        return fft.idct(modes, axis=0, norm="ortho") if basis is None else basis.T @ modes

    def solve_in_time(self, rows: np.ndarray) -> np.ndarray:
        """Apply the inverse of the terms in time to each column."""
        modes = fft.dct(rows, axis=0, norm="ortho") / self._shifts[:, None]
        if self.in_curvature:
            # Cosines mirror x in time, which adds curvature at both ends. The Sherman–Morrison formula removes it.
            for bend, gain in self._mirror_bends:
                modes += np.outer(gain * bend / self._shifts, bend @ modes)
        return fft.idct(modes, axis=0, norm="ortho")

    @cached_property
    def _angles(self) -> np.ndarray:
        return np.pi * np.arange(self.space.rows) / self.space.rows

    @cached_property
    def _mirror_bends(self) -> list[tuple[np.ndarray, float]]:
        """The two rank-one corrections of the h2 term, one in the even cosine modes and one in the odd.

        Each is the first difference at the ends in those modes, with the Sherman–Morrison gain that removes its square.
        """
        slopes = 8 * np.sin(self._angles / 2) ** 2 * np.cos(self._angles / 2) / np.sqrt(self.space.rows)
        bends = [slopes * (np.arange(self.space.rows) % 2 == parity) for parity in (0, 1)]
        return [(bend, 1 / (1 / self.in_curvature - bend @ (bend / self._shifts))) for bend in bends]

    @cached_property
    def _h2_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues of the terms in time in ascending order, and their eigenvectors as rows."""
        _, sizes, modes = np.linalg.svd(sparse.vstack(self._time_roots()).toarray(), full_matrices=False)
        return sizes[::-1] ** 2, modes[::-1]

    @cached_property
    def _shifts(self) -> np.ndarray:
        """The eigenvalue λ of the terms in time for each mode. That mode's matrix in space is λ M + ℓ² K."""
        return self._h2_modes[0] if self.in_curvature and self.in_space else self.time_symbol(self._angles)

    @cached_property
    def _mode_groups(self) -> list[tuple[np.ndarray, float, RowOperator | Scaling]]:
        """The groups of modes that share a factorisation, each with its central shift and its operator.

        Each mode has its own matrix. If these are too many to keep, modes with similar shifts share one and iterate.
        """
        most = int(np.clip(FACTORED_VERTICES // self.space.width, *FACTORISATIONS))
        labels = np.arange(self.space.rows)
        if self.space.rows > most:
            labels = np.floor(most * np.log(self._shifts) / np.log(self._shifts[-1] + 1))
        groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        centres = [float(self._shifts[members[[0, -1]]].mean()) for members in groups]
        return [(members, c, self.space.operator(self._spatial(c))) for members, c in zip(groups, centres)]

    def from_l2(self, gradient: np.ndarray) -> np.ndarray:
        """The gradient in R's inner product, from that in L²."""
        if self.is_l2:
            return gradient if self.balance == 1 else gradient / self.balance
        return self.solve(self.space.duration * self.space.mass.apply(gradient))

    def to_l2(self, gradient: np.ndarray) -> np.ndarray:
        if self.is_l2:
            return gradient if self.balance == 1 else gradient * self.balance
        return self.space.mass.solve(self.apply(gradient)) / self.space.duration

    def _time_roots(self) -> list[sparse.csr_array]:
        factors = enumerate((1.0, self.in_time, self.in_curvature))
        return [np.sqrt(factor) * differences(self.space.rows, order) for order, factor in factors if factor]

    @cached_property
    def _roots(self) -> list[tuple[sparse.csr_array, sparse.csr_array]]:
        """The factors of each term in time and in space, whose Kronecker product is a block of `root`."""
        roots = [(in_time, self.space.mass_root) for in_time in self._time_roots()]
        if self.in_space:
            roots.insert(1, (np.sqrt(self.in_space) * roots[0][0], self.space.stiffness_root))
        return roots

    def root(self) -> sparse.csr_array:
        """Q with QᵀQ = R, over all ranks' values."""
        return sparse.csr_array(np.sqrt(self.scale) * sparse.vstack([sparse.kron(*pair) for pair in self._roots]))

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """A Gaussian sample with the covariance R⁻¹. It does not depend on the number of ranks."""

        def noise(root: sparse.csr_array, rows: int) -> np.ndarray:
            block = max(1, DRAWN_AT_ONCE // root.shape[0])
            drawn = (random.standard_normal((min(block, rows - i), root.shape[0])) for i in range(0, rows, block))
            return np.concatenate([(root.T @ part.T).T[:, self.space.mine] for part in drawn])

        dual = sum(in_time.T @ noise(in_space, in_time.shape[0]) for in_time, in_space in self._roots)
        return self.solve(np.sqrt(self.scale) * dual)


class QuadraticPenalty:
    """The sum of the sources' penalties, on vectors of `Controls`."""

    def __init__(self, controls: Controls, parts: Sequence[SourcePenalty]) -> None:
        self.controls = controls
        self.parts = parts
        self.is_l2 = all(part.is_l2 for part in parts)
        self.can_assemble = all(part.can_assemble for part in parts)
        self.is_stiff = any(part.in_curvature for part in parts)  # it has second differences in time

    def metric(self, x: np.ndarray) -> np.ndarray:
        """R x, scaled so that `pair` counts a value only once even if every rank has a copy of it."""
        products = []
        for part, rows in zip(self.parts, self.controls.split(x)):
            product = part.apply(rows)
            products.append(product if part.space.copies == 1 else product / part.space.copies)
        return self.controls.join(products)

    def pair(self, metric: np.ndarray, x: np.ndarray) -> float:
        comm = self.controls.comm
        mine = float(metric @ x)
        return mine if comm.size == 1 else comm.allreduce(mine)

    def value(self, x: np.ndarray) -> float:
        return self.pair(self.metric(x), x)

    def from_l2(self, gradients: Sequence[np.ndarray]) -> np.ndarray:
        return self.controls.join([part.from_l2(rows) for part, rows in zip(self.parts, gradients)])

    def draw(self, random: np.random.Generator) -> np.ndarray:
        return self.controls.join([part.draw(random) for part in self.parts])

    def solve(self, dual: np.ndarray) -> np.ndarray:
        return self.controls.join([part.solve(rows) for part, rows in zip(self.parts, self.controls.split(dual))])

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.controls.join([part.apply(rows) for part, rows in zip(self.parts, self.controls.split(x))])

    def root(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.block_diag([part.root() for part in self.parts]))
