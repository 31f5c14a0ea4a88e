"""The quadratic penalties xᵀRx, with x = f − f*. R is also the inner product that the solvers work in."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from ..common import limits
from ..common.errors import InputError
from ..timestepping.linear_solvers import RowOperator
from .spaces import Controls, Scaling, SourceSpace

FACTORED_VERTICES = 400_000  # summed over the factorisations that one h1 penalty keeps
FACTORISATIONS = 12, 200  # with fewer, modes that share one converge slowly; more cost more to make than they save
SHARED_ACCURACY = 1e-13  # of a mode's solve with a neighbour's factorisation: near that of its own
DRAWN_AT_ONCE = 10**6  # random numbers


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
    """balance × ∫∫ x² + T² x_t² + D² |∇x|², and if it is curved + T⁴ x_tt², for one source.

    With T = D = 0 it is the paper's. The last term outweighs the first by the fourth power of the number of steps, so
    rounding loses the first in their sum: R is applied and solved without forming that.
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
        if self.in_curvature and self.in_space and space.rows > limits.H2_STEPS_IN_SPACE:
            raise InputError(
                f"h2 takes at most {limits.H2_STEPS_IN_SPACE:,} steps for a source that varies in space too; use h1."
            )

    def with_balance(self, balance: float, space: SourceSpace) -> "SourcePenalty":
        """On the same space in another linearisation."""
        scales = space.duration * self.in_time**0.5, self.in_space**0.5
        return SourcePenalty(space, balance, *scales, is_h2=bool(self.in_curvature))

    def _spatial(self, mass_factor: float = 1.0) -> sparse.csr_array:
        matrix = mass_factor * self.space.mass_matrix
        return matrix + self.in_space * self.space.patch.stiffness if self.in_space else matrix

    @cached_property
    def _spatial_operator(self) -> RowOperator | Scaling:
        return self.space.operator(self._spatial()) if self.in_space else self.space.mass

    def time_symbol(self, angles: np.ndarray) -> np.ndarray:
        """What the terms without ∇x make of a wave that turns by these angles in a step."""
        of_difference = 4 * np.sin(angles / 2) ** 2
        return 1 + self.in_time * of_difference + self.in_curvature * of_difference**2

    def apply(self, x: np.ndarray) -> np.ndarray:
        product = self._spatial_operator.apply(x)
        if self.in_time:
            jumps = np.diff(x, axis=0)
            pulls = self.in_time * jumps
            if self.in_curvature:
                pulls += self.in_curvature * _spread(np.diff(jumps, axis=0))
            product += _spread(self.space.mass.apply(pulls))
        product *= self.scale
        return product

    def inner(self, a: np.ndarray, b: np.ndarray) -> float:
        if self.is_l2:
            return self.balance * self.space.inner(a, b)
        return self.space.total(float(np.vdot(self.apply(a), b)))

    def solve(self, dual: np.ndarray) -> np.ndarray:
        """R⁻¹, in modes that make the terms in time diagonal."""
        if not self.in_time:
            return self._spatial_operator.solve(dual) / self.scale
        if not self.in_space:
            return self._solve_in_time(self.space.mass.solve(dual) / self.scale)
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

    def _solve_in_time(self, rows: np.ndarray) -> np.ndarray:
        modes = fft.dct(rows, axis=0, norm="ortho") / self._shifts[:, None]
        if self.in_curvature:
            # Cosines mirror the record, and so bend it at both ends. Sherman and Morrison's formula takes that out.
            for bend, gain in self._mirror_bends:
                modes += np.outer(gain * bend / self._shifts, bend @ modes)
        return fft.idct(modes, axis=0, norm="ortho")

    @cached_property
    def _angles(self) -> np.ndarray:
        return np.pi * np.arange(self.space.rows) / self.space.rows

    @cached_property
    def _mirror_bends(self) -> list[tuple[np.ndarray, float]]:
        """The slopes at the two ends, in the even and in the odd modes, each with the gain that undoes its term."""
        slopes = 8 * np.sin(self._angles / 2) ** 2 * np.cos(self._angles / 2) / np.sqrt(self.space.rows)
        bends = [slopes * (np.arange(self.space.rows) % 2 == parity) for parity in (0, 1)]
        return [(bend, 1 / (1 / self.in_curvature - bend @ (bend / self._shifts))) for bend in bends]

    @cached_property
    def _h2_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Rising eigenvalues of the terms in time, and their vectors as rows."""
        _, sizes, modes = np.linalg.svd(sparse.vstack(self._time_roots()).toarray(), full_matrices=False)
        return sizes[::-1] ** 2, modes[::-1]

    @cached_property
    def _shifts(self) -> np.ndarray:
        return self._h2_modes[0] if self.in_curvature and self.in_space else self.time_symbol(self._angles)

    @cached_property
    def _mode_groups(self) -> list[tuple[np.ndarray, float, RowOperator | Scaling]]:
        """Each mode has its own matrix. Where they are too many to keep, near ones share one and iterate."""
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
        """For each term, its root in time and in space."""
        roots = [(in_time, self.space.mass_root) for in_time in self._time_roots()]
        if self.in_space:
            roots.insert(1, (np.sqrt(self.in_space) * roots[0][0], self.space.patch.stiffness_root))
        return roots

    def root(self) -> sparse.csr_array:
        """Q with QᵀQ = R, over all ranks' values."""
        return sparse.csr_array(np.sqrt(self.scale) * sparse.vstack([sparse.kron(*pair) for pair in self._roots]))

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """A sample with the covariance R⁻¹, the same whatever the ranks."""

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
        self.is_h2 = any(part.in_curvature for part in parts)

    def metric(self, x: np.ndarray) -> np.ndarray:
        """R x, shared out so that `pair` counts what every rank holds only once."""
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
