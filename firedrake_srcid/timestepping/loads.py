"""How a source enters each step, and how its gradient follows from the adjoint state.

A source's control f adds the load C fⁿ to the right-hand side of step n. With the adjoint state λ, the L² gradient with
respect to fⁿ is M⁻¹ Cᵀ λⁿ, where M is the mass matrix of the patch on which the source acts. The load operator C is
stored, as far as possible, as a sum of functions of time multiplied by constant vectors or matrices.

Arrays of a control have a row for each step, or one row if the control does not vary in time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..model.patch import Patch
from ..model.stages import Stages
from .linear_solvers import RowOperator, vector_over

Tensor: TypeAlias = "PETSc.Vec | PETSc.Mat"
LoadTerm = Callable[[int, PETSc.Vec], None]  # adds to a stage's right-hand side


class SeparableLoad:
    """A load term that is one constant vector, multiplied by `amounts[stage]` on each stage."""

    def __init__(self, amounts: np.ndarray, vector: PETSc.Vec) -> None:
        self.amounts = amounts
        self.vector = vector
        self._listed = amounts.tolist()

    def __call__(self, stage: int, rhs: PETSc.Vec) -> None:
        rhs.axpy(self._listed[stage], self.vector)


@dataclass
class Expansion:
    """A vector or matrix that depends on time, separated into constant ones and their weights in time.

    On stage n it is the sum of `weights[n] * tensor` over the terms, plus `remainder(n)` for what does not separate.
    """

    stages: Stages
    terms: list[tuple[np.ndarray, Tensor]]
    remainder: Callable[[int], Tensor] | None

    def at(self, stage: int) -> Iterator[tuple[float, Tensor]]:
        for weights, tensor in self.terms:
            yield weights[stage], tensor
        if self.remainder:
            yield 1.0, self.remainder(stage)

    @property
    def weights(self) -> np.ndarray | None:
        """g(t) on each step, if the expansion is g(t) times one constant tensor; otherwise None."""
        return self.terms[0][0][self.stages.last] if len(self.terms) == 1 and not self.remainder else None

    def unweighted(self) -> "Expansion":
        """The expansion with 1 as each term's function of time, or 0 on a stage on which sought sources do not act."""
        return Expansion(self.stages, [(self.stages.gate, tensor) for _, tensor in self.terms], self.remainder)


@dataclass
class GradientAccumulator:
    """Sums up a source's gradient during a backward pass.

    `take(stage, step, vector, array)` is called with each adjoint state λ, as a PETSc vector and as an array.
    `finish()` then returns M⁻¹ Cᵀ λ.
    """

    take: Callable[[int, int, PETSc.Vec, np.ndarray], None]
    finish: Callable[[], np.ndarray]


class UniformLoadOperator:
    """The load operator of a control that is uniform in space. C is a vector, and M is the number `measure`."""

    def __init__(self, expansion: Expansion, comm: MPI.Comm, measure: float = 1.0) -> None:
        self.expansion = expansion
        self.comm = comm
        self.measure = measure

    def unweighted(self) -> "UniformLoadOperator":
        return UniformLoadOperator(self.expansion.unweighted(), self.comm, self.measure)

    def load_terms(self, values: np.ndarray | None = None) -> list[LoadTerm]:
        """The load terms for these values of the control, or for a control of 1."""
        stages = self.expansion.stages
        by_stage = np.ones(stages.count) if values is None else values[stages.step % len(values), 0]
        load_terms: list[LoadTerm] = [
            SeparableLoad(weights * by_stage, vector) for weights, vector in self.expansion.terms
        ]
        if remainder := self.expansion.remainder:
            load_terms.append(lambda stage, rhs: rhs.axpy(by_stage[stage], remainder(stage)))
        return load_terms

    def accumulator(self, rows: int) -> GradientAccumulator:
        mine = np.zeros((rows, 1))

        def take(stage: int, step: int, _: PETSc.Vec, adjoint: np.ndarray) -> None:
            parts = self.expansion.at(stage)
            mine[step % rows, 0] += sum(weight * (vector.array_r @ adjoint) for weight, vector in parts)

        return GradientAccumulator(take, lambda: self.comm.allreduce(mine) / self.measure)

    def power(self, values: np.ndarray | None = None) -> np.ndarray:
        """The source's integral in space on each step. It is the load's sum, since the test functions sum to one."""
        stages = self.expansion.stages
        total = sum((weights * vector.sum() for weights, vector in self.expansion.terms), np.zeros(stages.count))
        if remainder := self.expansion.remainder:
            total += [remainder(stage).sum() for stage in range(stages.count)]
        return stages.mean_by_step(total) * (1.0 if values is None else values[:, 0])

    def power_gradient(self) -> np.ndarray:
        """The derivative of each step's power by the control's value on that step, as a column."""
        return self.power()[:, None]

    def loads(self) -> list[np.ndarray]:
        """The load vectors for a control of 1, one for each part of the expansion on the middle stage."""
        return [vector.array_r for _, vector in self.expansion.at(self.expansion.stages.count // 2)]


class FieldLoadOperator:
    """The load operator of a control that varies in space. C is a matrix from the patch's vertices to all nodes."""

    def __init__(self, expansion: Expansion, patch: Patch, mass: RowOperator) -> None:
        self.expansion = expansion
        self.patch = patch
        self.mass = mass
        self.comm = patch.geometry.comm
        self._array = np.zeros(len(patch.local))
        self._vector = vector_over(self._array, self.comm)
        self._sums = [self._column_sums(matrix) for _, matrix in expansion.terms]

    def unweighted(self) -> "FieldLoadOperator":
        return FieldLoadOperator(self.expansion.unweighted(), self.patch, self.mass)

    @cached_property
    def multiple_of_mass(self) -> float | None:
        """The number by which C's only matrix is a multiple of M, or None if there is none.

        There is one unless the source's factor varies in space, and then M⁻¹ Cᵀ needs no solve.
        """
        if self.expansion.weights is None:
            return None
        matrix = self.expansion.terms[0][1]
        image = matrix.createVecLeft()
        self._array[:] = 1 + np.random.default_rng(self.comm.rank).random(len(self._array))
        matrix.mult(self._vector, image)
        ratios = image.array_r[self.patch.local] / self.mass.apply(self._array[None])[0]
        low, high = np.sort(np.concatenate(self.comm.allgather(ratios)))[[0, -1]]
        equal_but_for_rounding = high - low <= 1e-12 * abs(high)
        return float(low + high) / 2 if equal_but_for_rounding else None

    def _column_sums(self, matrix: PETSc.Mat) -> np.ndarray:
        ones = matrix.createVecLeft()
        ones.set(1.0)
        matrix.multTranspose(ones, self._vector)
        return self._array.copy()

    def load_terms(self, values: np.ndarray) -> list[LoadTerm]:
        """The load terms for these values. One shape that is only switched on and off gives separable terms."""
        acts = self.comm.allreduce(values.any(axis=1).astype(int)) > 0
        first, last = values[np.argmax(acts)], values[::-1][np.argmax(acts[::-1])]
        one_shape = np.array_equal(first, last) and (values[acts] == first).all()
        if self.comm.allreduce(bool(one_shape), MPI.LAND) and not self.expansion.remainder:
            self._array[:] = first
            gate = acts[self.expansion.stages.step % len(values)]
            terms = self.expansion.terms if acts.any() else []
            return [SeparableLoad(weights * gate, matrix @ self._vector) for weights, matrix in terms]
        array = self._array
        vector = self._vector
        rows = (self.expansion.stages.step % len(values)).tolist()

        def load_term(stage: int, rhs: PETSc.Vec) -> None:
            for weight, matrix in self.expansion.at(stage):
                np.multiply(values[rows[stage]], weight, out=array)
                matrix.multAdd(vector, rhs, rhs)

        return [load_term]

    def accumulator(self, rows: int) -> GradientAccumulator:
        if self.multiple_of_mass is None:
            tested = self.tested_accumulator(rows)
            return GradientAccumulator(tested.take, lambda: self.mass.solve(tested.finish()))
        gradient = np.zeros((rows, len(self._array)))
        return self._restricting(gradient, self.multiple_of_mass * self.expansion.terms[0][0])

    def tested_accumulator(self, rows: int) -> GradientAccumulator:
        """An accumulator that sums Cᵀ λ, and leaves out the solve with M."""
        tested = np.zeros((rows, len(self._array)))

        def take(stage: int, step: int, adjoint: PETSc.Vec, _: np.ndarray) -> None:
            for weight, matrix in self.expansion.at(stage):
                matrix.multTranspose(adjoint, self._vector)
                tested[step % len(tested)] += np.multiply(self._array, weight, out=self._array)

        return GradientAccumulator(take, lambda: tested)

    def _restricting(self, gradient: np.ndarray, multiples: np.ndarray) -> GradientAccumulator:
        """If C is `multiples[stage]` times M, the gradient is that times the adjoint state on the patch."""
        scratch = self._array
        local = self.patch.local
        scales = multiples.tolist()
        each_row_once = len(gradient) > 1 and self.expansion.stages.count == self.expansion.stages.grid.steps

        def take(stage: int, step: int, _: PETSc.Vec, adjoint: np.ndarray) -> None:
            on_patch = adjoint if len(local) == len(adjoint) else adjoint.take(local, out=scratch, mode="clip")
            if each_row_once:
                np.multiply(on_patch, scales[stage], out=gradient[step])
            else:
                gradient[step % len(gradient)] += np.multiply(on_patch, scales[stage], out=scratch)

        return GradientAccumulator(take, lambda: gradient)

    def power(self, values: np.ndarray) -> np.ndarray:
        """The source's integral in space on each step. It is the load's sum, since the test functions sum to one."""
        stages = self.expansion.stages
        mine = np.zeros(stages.count)
        rows = stages.step % len(values)
        for (weights, _), sums in zip(self.expansion.terms, self._sums):
            mine += weights * (values @ sums)[rows]
        if remainder := self.expansion.remainder:
            mine += [values[row] @ self._column_sums(remainder(stage)) for stage, row in enumerate(rows)]
        return stages.mean_by_step(self.comm.allreduce(mine))

    def power_gradient(self) -> np.ndarray:
        """The derivative of each step's power by the control's values on that step, as [step, vertex]."""
        stages = self.expansion.stages
        gradient = np.zeros((stages.grid.steps, len(self._array)))
        for (weights, _), sums in zip(self.expansion.terms, self._sums):
            gradient += np.outer(stages.mean_by_step(weights), sums)
        if remainder := self.expansion.remainder:
            for stage, step in enumerate(stages.step.tolist()):
                gradient[step] += self._column_sums(remainder(stage)) / stages.substeps
        return gradient

    def loads(self) -> list[np.ndarray]:
        """The load vectors for a control of 1, one for each part of the expansion on the middle stage."""
        self._array[:] = 1.0
        return [
            (matrix @ self._vector).array_r.copy() for _, matrix in self.expansion.at(self.expansion.stages.count // 2)
        ]
