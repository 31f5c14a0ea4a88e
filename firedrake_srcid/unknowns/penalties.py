"""The quadratic penalties xᵀRx, with x = f − f*. R is also the inner product that the solvers work in."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from ..forward.linear import RowOperator
from .spaces import Scaling, SourceSpace, Unknowns

FACTORED_VERTICES = 400_000  # summed over the factorisations that one h1 penalty keeps
FACTORISATIONS = 12, 200  # with fewer, modes that share one converge slowly; more cost more to make than they save
SHARED_ACCURACY = 1e-13  # of a mode's solve with a neighbour's factorisation: near that of its own
DRAWN_AT_ONCE = 10**6  # random numbers


def differences(rows: int) -> sparse.csr_array:
    identity = sparse.csr_array(sparse.identity(rows, format="csr"))
    return identity[1:] - identity[:-1]


class SourcePenalty:
    """balance × ∫∫ x² + T² x_t² + D² |∇x|², for one source. With T = D = 0 it is the paper's."""

    def __init__(self, space: SourceSpace, balance: float, time_scale: float = 0.0, length_scale: float = 0.0) -> None:
        self.space, self.balance, self.scale = space, balance, balance * space.duration
        self.in_time = (time_scale / space.duration) ** 2 if space.rows > 1 else 0.0
        self.in_space = length_scale**2 if space.has_gradient else 0.0
        self.plain = not (self.in_time or self.in_space)

    def _spatial(self, mass_factor: float = 1.0) -> sparse.csr_array:
        matrix = mass_factor * self.space.mass_matrix
        return matrix + self.in_space * self.space.patch.stiffness if self.in_space else matrix

    @cached_property
    def _spatial_operator(self) -> RowOperator | Scaling:
        return self.space.operator(self._spatial()) if self.in_space else self.space.mass

    def time_symbol(self, angles: np.ndarray) -> np.ndarray:
        """What the terms x² and x_t² make of a wave that turns by these angles in a step."""
        return 1 + self.in_time * 4 * np.sin(angles / 2) ** 2

    def apply(self, x: np.ndarray) -> np.ndarray:
        product = self._spatial_operator.apply(x)
        if self.in_time:
            jumps = self.in_time * self.space.mass.apply(np.diff(x, axis=0))
            product[1:] += jumps
            product[:-1] -= jumps
        product *= self.scale
        return product

    def inner(self, a: np.ndarray, b: np.ndarray) -> float:
        if self.plain:
            return self.balance * self.space.inner(a, b)
        return self.space.total(float(np.vdot(self.apply(a), b)))

    def solve(self, dual: np.ndarray) -> np.ndarray:
        """R⁻¹. The cosine transform makes the time derivative diagonal."""
        if not self.in_time:
            return self._spatial_operator.solve(dual) / self.scale
        modes = fft.dct(dual, axis=0, norm="ortho") / self.scale
        if not self.in_space:
            return fft.idct(self.space.mass.solve(modes) / self._shifts[:, None], axis=0, norm="ortho")
        for members, centre, operator in self._mode_groups:
            offsets = (self._shifts[members] - centre)[:, None]
            given, contraction = modes[members], np.abs(offsets).max() / centre
            solved = operator.solve(given)
            sweeps = int(np.log(SHARED_ACCURACY) / np.log(contraction)) if contraction else 0
            for _ in range(sweeps):
                solved = operator.solve(given - offsets * self.space.mass.apply(solved))
            modes[members] = solved
        return fft.idct(modes, axis=0, norm="ortho")

    @cached_property
    def _shifts(self) -> np.ndarray:
        return self.time_symbol(np.pi * np.arange(self.space.rows) / self.space.rows)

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
        if self.plain:
            return gradient if self.balance == 1 else gradient / self.balance
        return self.solve(self.space.duration * self.space.mass.apply(gradient))

    def to_l2(self, gradient: np.ndarray) -> np.ndarray:
        if self.plain:
            return gradient if self.balance == 1 else gradient * self.balance
        return self.space.mass.solve(self.apply(gradient)) / self.space.duration

    def matrix(self) -> sparse.csr_array:
        """R over all ranks' values."""
        steps = differences(self.space.rows)
        whole = sparse.kron(sparse.identity(self.space.rows), self._spatial())
        return sparse.csr_array(
            self.scale * (whole + self.in_time * sparse.kron(steps.T @ steps, self.space.mass_matrix))
        )

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """A sample with the covariance R⁻¹, the same whatever the ranks."""
        space = self.space

        def noise(root: sparse.csr_array, rows: int) -> np.ndarray:
            block = max(1, DRAWN_AT_ONCE // root.shape[0])
            drawn = (random.standard_normal((min(block, rows - i), root.shape[0])) for i in range(0, rows, block))
            return np.concatenate([(root.T @ part.T).T[:, space.mine] for part in drawn])

        dual = noise(space.mass_root, space.rows)
        if self.in_space:
            dual += np.sqrt(self.in_space) * noise(space.patch.stiffness_root, space.rows)
        if self.in_time:
            dual += np.sqrt(self.in_time) * (differences(space.rows).T @ noise(space.mass_root, space.rows - 1))
        return self.solve(np.sqrt(self.scale) * dual)


class QuadraticPenalty:
    """The sum of the sources' penalties, on vectors of `Unknowns`."""

    def __init__(
        self,
        unknowns: Unknowns,
        balances: Sequence[float],
        time_scale: float = 0.0,
        length_scale: float = 0.0,
    ) -> None:
        self.unknowns = unknowns
        self.parts = [SourcePenalty(s, b, time_scale, length_scale) for s, b in zip(unknowns.spaces, balances)]
        self.plain = all(part.plain for part in self.parts)

    def metric(self, x: np.ndarray) -> np.ndarray:
        """R x, shared out so that `pair` counts what every rank holds only once."""
        products = []
        for part, rows in zip(self.parts, self.unknowns.split(x)):
            product = part.apply(rows)
            products.append(product if part.space.copies == 1 else product / part.space.copies)
        return self.unknowns.join(products)

    def pair(self, metric: np.ndarray, x: np.ndarray) -> float:
        comm, mine = self.unknowns.comm, float(metric @ x)
        return mine if comm.size == 1 else comm.allreduce(mine)

    def value(self, x: np.ndarray) -> float:
        return self.pair(self.metric(x), x)

    def from_l2(self, gradients: Sequence[np.ndarray]) -> np.ndarray:
        return self.unknowns.join([part.from_l2(rows) for part, rows in zip(self.parts, gradients)])

    def draw(self, random: np.random.Generator) -> np.ndarray:
        return self.unknowns.join([part.draw(random) for part in self.parts])

    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.block_diag([part.matrix() for part in self.parts]))
