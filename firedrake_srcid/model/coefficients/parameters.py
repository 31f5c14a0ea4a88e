"""Named constants that are doubted or fitted, and the settings that give them other values."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import NamedTuple, TypeAlias

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from pyadjoint import AdjFloat, stop_annotating
from ufl.core.expr import Expr

from ...common.errors import InputError, located
from ...common.untaped import Symbol

ROUNDED_CORRELATIONS = 1e-6  # how far below zero an eigenvalue can fall when correlations are written to a file


class Parameter(Symbol):
    """A named constant, for use in values. It can be a pyadjoint Control.

    With `std` it is doubtful, and widens the bands. With `fit` it is fitted from `value`, and `std` is its prior.
    `correlations` are with other parameters, by their names.
    """

    def __new__(cls, *_: object, **__: object) -> "Parameter":
        return object.__new__(cls)

    def __init__(
        self,
        name: str,
        value: float,
        std: float | None = None,
        fit: bool = False,
        bounds: Sequence[float] | None = None,
        correlations: Mapping[str, float] | None = None,
    ) -> None:
        with located(f"parameter {name!r}"):
            _require_valid(name, value, std, bounds, bool(std or fit))
        with stop_annotating():
            super().__init__(float(value), name=name)
        self.std = float(std or 0.0)
        self.fit = bool(fit)
        self.correlations = dict(correlations or {})
        self.bounds = (-np.inf, np.inf) if bounds is None else (float(bounds[0]), float(bounds[1]))

    @property
    def value(self) -> float:
        return float(self.dat.data_ro[0])

    @property
    def uncertain(self) -> bool:
        """Whether it is fitted or doubtful, so that a solve needs derivatives by it."""
        return bool(self.fit or self.std)

    @property
    def parameters(self) -> Sequence["Parameter"]:
        return (self,)

    def like(self, value: float) -> "Parameter":
        """Another value of it, or a direction, to give to a ReducedFunctional."""
        return Parameter(self.name, float(value))

    def __repr__(self) -> str:
        return f"Parameter({self.name!r}, {self.value!r}, count={self.count()})"

    def assign(self, value: object, **_: object) -> "Parameter":
        raise InputError(f"the parameter {self.name!r} keeps its value. Make another for another value.")

    def _overwrite(self, value: float) -> "Parameter":
        self.dat.data[0] = value
        return self

    def _ad_create_checkpoint(self) -> "Parameter":
        return self.like(self.value)

    _ad_copy = _ad_create_checkpoint

    def _ad_restore_at_checkpoint(self, checkpoint: "Parameter") -> "Parameter":
        return checkpoint

    @classmethod
    def _ad_init_object(cls, derivative: float) -> AdjFloat:
        return AdjFloat(float(derivative))

    def _ad_init_zero(self, dual: bool = False) -> "Parameter":
        return self.like(0.0)

    def _ad_convert_riesz(self, derivative: float, riesz_map: object = None) -> "Parameter":
        return self.like(float(derivative))

    def _ad_mul(self, factor: float) -> "Parameter":
        return self.like(self.value * factor)

    def _ad_add(self, other: "Parameter | float") -> "Parameter":
        return self.like(self.value + float(other))

    def _ad_imul(self, factor: float) -> "Parameter":
        return self._overwrite(self.value * factor)

    def _ad_iadd(self, other: "Parameter | float") -> "Parameter":
        return self._overwrite(self.value + float(other))

    def _ad_dot(self, other: "Parameter | float", options: object = None) -> float:
        return self.value * float(other)

    def _ad_dim(self) -> int:
        return 1

    @staticmethod
    def _ad_to_list(value: "Parameter | float") -> list[float]:
        return [float(value)]

    @staticmethod
    def _ad_assign_numpy(target: "Parameter", array: np.ndarray, offset: int) -> tuple["Parameter", int]:
        return target.like(array[offset]), offset + 1

    def _ad_to_petsc(self, vec: PETSc.Vec | None = None) -> PETSc.Vec:
        if vec is None:  # every rank holds it, but it must count only once
            vec = PETSc.Vec().createMPI((int(fd.COMM_WORLD.rank == 0), 1), comm=fd.COMM_WORLD)
        vec.set(self.value)
        return vec

    def _ad_from_petsc(self, vec: PETSc.Vec) -> None:
        self._overwrite(vec.sum())

    def _reduce(self, combine: Callable[[float, float], float], result: float) -> float:
        return combine(self.value, result)

    def _applyUnary(self, operation: Callable[[float], float]) -> None:
        self._overwrite(operation(self.value))

    def _applyBinary(self, operation: Callable[[float, float], float], other: "Parameter") -> None:
        self._overwrite(operation(self.value, float(other)))


Variable: TypeAlias = "Parameter | fd.Function"  # what a model can be differentiated by, besides its sources
ParameterValues: TypeAlias = "Mapping[Variable, float | fd.Function]"  # values in place of those that they have


class Direction(NamedTuple):
    """A change of one variable."""

    variable: Variable
    along: Expr = ufl.as_ufl(1.0)


def _require_valid(name: str, value: float, std: float | None, bounds: Sequence[float] | None, doubted: bool) -> None:
    if not (isinstance(name, str) and name):
        raise InputError("its name must be text.")
    if name in ("noise", "discretisation") and doubted:
        raise InputError("this name has a meaning of its own in the budget of errors. Choose another.")
    if not (isinstance(value, Real) and np.isfinite(value)):
        raise InputError(f"its value must be a finite number, not {value!r}.")
    if std is not None and not 0 <= std < np.inf:
        raise InputError(f"its std must be finite and not negative, not {std}.")
    if bounds is not None and not (len(bounds) == 2 and bounds[0] < bounds[1]):
        raise InputError(f"bounds must be a lower and a greater upper one, not {bounds}.")
    if bounds is not None and not bounds[0] <= value <= bounds[1]:
        raise InputError(f"its value {value:g} is outside its bounds {list(bounds)}.")


def refuse_uncertain(parameters: Iterable[Parameter], jump: str, remedy: str) -> None:
    """Refuse to fit or doubt any of these parameters, which move a jump that the model cannot differentiate."""
    for parameter in parameters:
        if parameter.uncertain:
            raise InputError(
                f"the parameter {parameter.name!r} cannot be fitted or doubted, because it moves {jump}. {remedy}"
            )


def distinct(parameters: Iterable[Parameter]) -> list[Parameter]:
    """Each once, in order of creation."""
    listed = sorted(set(parameters), key=lambda parameter: parameter.count())
    names = [parameter.name for parameter in listed]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two parameters are named {name!r}. Use the same object twice, or rename one.")
    return listed


def correlation_matrix(parameters: Sequence[Parameter]) -> np.ndarray:
    """As they were stated. Either of two parameters can state theirs."""
    matrix = np.eye(len(parameters))
    for row, one in enumerate(parameters):
        for column, other in enumerate(parameters[:row]):
            stated = one.correlations.get(other.name, other.correlations.get(one.name, 0.0))
            matrix[row, column] = matrix[column, row] = stated
    if not (np.isfinite(matrix).all() and (np.linalg.eigvalsh(matrix) >= -ROUNDED_CORRELATIONS).all()):
        raise InputError(f"the correlations of {[parameter.name for parameter in parameters]} contradict each other.")
    return matrix
