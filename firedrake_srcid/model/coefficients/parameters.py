"""Named scalar parameters of a model, which may be exact, uncertain or fitted.

A `Parameter` cannot be assigned to. A model is evaluated at other values through a mapping, `ParameterValues`.
The methods `_ad_*`, `_reduce` and `_apply*` are the interface that pyadjoint and its optimisers need of a control.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import NamedTuple, TypeAlias

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from pyadjoint import AdjFloat, stop_annotating
from ufl.core.expr import Expr

from ...common.calibration import Calibration
from ...common.errors import InputError, located
from ...common.untaped import Symbol

ROUNDED_CORRELATIONS = 1e-6  # how far below zero an eigenvalue can fall when correlations are written to a file


class Parameter(Symbol):
    """A named constant, for use in values and in a sensor's position, offset and lag. It can be a pyadjoint Control.

    Without `std` or `fit` it is exact. With `std` alone it is uncertain ("doubtful"): it is used as given, and its
    error widens the bands of the results. With `fit` it is estimated from the readings.

    Parameters
    ----------
    name : str
        Its name in the results, which no other parameter of the problem may have. "noise" and "discretisation" are
        reserved in the error budget, so a parameter with `std` or `fit` cannot have these names.
    value : float
        Its value, in the unit of the quantity that it stands for. A fit starts from here.
    std : float, optional
        Its standard deviation, in the same unit. With `fit`, this is that of a Gaussian prior about `value`. The
        default is None, which like 0 means an exact value, or a fit without a prior.
    fit : bool, default False
        Whether to fit it to the readings.
    bounds : (float, float), optional
        The least and the greatest value that a fit may give it. By default there are none.
    correlations : mapping of str to float, optional
        Its correlation coefficients with other parameters, by their names. By default they are 0.

    Raises
    ------
    InputError
        If the name is empty or reserved, the value is not finite or outside the bounds, `std` is negative or not
        finite, or the bounds do not rise.

    Examples
    --------
    A calibration: 6 W/m³ warm an insulated body by 3 K/s, so its capacity is 2 J/(m³ K).

    >>> capacity = srcid.Parameter("c", 1.0, fit=True, bounds=(0.1, 10.0))
    >>> mesh, time = fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10)
    >>> model = srcid.HeatModel(mesh, time, capacity=capacity, known_sources=[srcid.KnownSource(6.0)])
    >>> sensor = srcid.Sensor("T1", [0.5], time.levels, 3 * time.levels, noise=0.01)
    >>> solution = srcid.InverseProblem(model, [sensor], sources=[]).solve()
    >>> round(float(solution.parameters["c"].value), 2)
    2.0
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
        self.calibration: Calibration | None = None  # set if it was read from one, whose record then applies
        self.bounds = (-np.inf, np.inf) if bounds is None else (float(bounds[0]), float(bounds[1]))

    @property
    def value(self) -> float:
        """The value that it was given. A fit leaves this unchanged, and reports its own in `Solution.parameters`."""
        return float(self.dat.data_ro[0])

    @property
    def uncertain(self) -> bool:
        """Whether it is fitted or has a `std`, so that a solve needs derivatives by it."""
        return bool(self.fit or self.std)

    @property
    def parameters(self) -> Sequence["Parameter"]:
        """The parameters that this symbol depends on: itself alone."""
        return (self,)

    def like(self, value: float) -> "Parameter":
        """Make another value of this parameter, or a direction, to give to a ReducedFunctional.

        Parameters
        ----------
        value : float
            The value or the direction, in the parameter's unit.

        Returns
        -------
        Parameter
            A new parameter of the same name, without `std`, `fit`, bounds or correlations.
        """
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
ParameterValues: TypeAlias = "Mapping[Variable, float | fd.Function]"  # overrides the variables' own values


class Direction(NamedTuple):
    """The direction of a Gateaux derivative: the variable, and the change `along` which it is differentiated."""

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
    """Refuse any of these parameters that has `fit` or `std`: they move a jump that the model cannot differentiate."""
    for parameter in parameters:
        if parameter.uncertain:
            raise InputError(
                f"the parameter {parameter.name!r} cannot be fitted or doubted, because it moves {jump}. {remedy}"
            )


def distinct(parameters: Iterable[Parameter]) -> list[Parameter]:
    """Return each parameter once, in order of creation, and refuse two of the same name."""
    listed = sorted(set(parameters), key=lambda parameter: parameter.count())
    names = [parameter.name for parameter in listed]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two parameters are named {name!r}. Use the same object twice, or rename one.")
    return listed


def correlation_matrix(parameters: Sequence[Parameter]) -> np.ndarray:
    """Return the matrix of the stated correlations. Either parameter of a pair can state theirs."""
    matrix = np.eye(len(parameters))
    for row, one in enumerate(parameters):
        for column, other in enumerate(parameters[:row]):
            stated = one.correlations.get(other.name, other.correlations.get(one.name, 0.0))
            matrix[row, column] = matrix[column, row] = stated
    if not (np.isfinite(matrix).all() and (np.linalg.eigvalsh(matrix) >= -ROUNDED_CORRELATIONS).all()):
        raise InputError(f"the correlations of {[parameter.name for parameter in parameters]} contradict each other.")
    return matrix
