"""The records in which a user describes materials, boundary conditions and sources.

They give the coefficients of the heat equation

    capacity (u_t + velocity·∇u) − div(conductivity ∇u) + reaction (u − ambient) = Σ sources,

and its Dirichlet or Robin conditions. A *value* is a number, a Constant, a Function or a UFL expression.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Self

from ufl.core.expr import Expr

from ..common.choices import IN_SPACE, PENALTIES, VARIES
from ..common.errors import InputError, require_choice
from .coefficients.values import Value
from .geometry import Geometry, Place, Tags

Values = dict[str, Expr]  # the values that a Material or a Boundary sets, by the names of its fields


@dataclass(frozen=True, kw_only=True)
class Material:
    """The coefficients in which a region differs from the rest of the model: an entry of `HeatModel`'s `regions`.

    Each argument is a value: a number, a Constant, a Function or a UFL expression. The default, None, keeps the
    model's own value.

    Parameters
    ----------
    capacity : value, optional
        The volumetric heat capacity (density × specific heat), in J/(m³ K). It must be positive.
    conductivity : value, optional
        The thermal conductivity, in W/(m K): a positive scalar, or a symmetric positive definite tensor.
    reaction : value, optional
        The coefficient of the volumetric loss reaction × (u − ambient), in W/(m³ K).
    initial : value, optional
        The initial temperature, in K or °C. It cannot depend on `u`, or be given in a model that starts "steady".
    ambient : value, optional
        The temperature towards which the reaction pulls, in K or °C.
    velocity : value, optional
        The velocity of a flow or a moving strip, in m/s: a vector with a component for each direction of the mesh.

    Examples
    --------
    A wall whose right half conducts three times as well has three quarters of the temperature drop in its left half.

    >>> part = srcid.grid_mesh(srcid.Axis([0, 0.5, 1], [5, 5], layers=["brick", "stone"]))
    >>> left, right = part.boundaries["left"], part.boundaries["right"]
    >>> model = srcid.HeatModel(
    ...     part.mesh,
    ...     srcid.TimeGrid(1.0, 10),
    ...     initial="steady",
    ...     regions={part.regions["stone"]: srcid.Material(conductivity=3.0)},
    ...     boundaries={left: srcid.Boundary(value=0.0), right: srcid.Boundary(value=100.0)},
    ... )
    >>> round(float(model.simulate().sample([[0.5]])[-1, 0]), 3)
    75.0
    """

    capacity: Value | None = None
    conductivity: Value | None = None
    reaction: Value | None = None
    initial: Value | None = None
    ambient: Value | None = None
    velocity: Value | None = None


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """A Robin or a Dirichlet boundary condition: an entry of `HeatModel`'s `boundaries`.

    With the outward normal n and the Stefan–Boltzmann constant σ, the Robin condition is

        conductivity ∇u·n + transfer (u − ambient) + emissivity σ (u⁴ − surroundings⁴) + capacity u_t = flux.

    The Dirichlet condition is u = value. Each argument is a number, a Constant, a Function or a UFL expression. The
    default, None, counts as 0 except in `value` and `surroundings`, so `Boundary()` is insulated.

    Parameters
    ----------
    transfer : value, optional
        The heat transfer coefficient, in W/(m² K). It must not be negative.
    ambient : value, optional
        The temperature of the fluid outside, in K or °C.
    flux : value, optional
        The heat flux into the body (the Neumann datum), in W/m².
    value : value, optional
        The Dirichlet value, in K or °C. It excludes all other arguments, and cannot depend on `u`.
    capacity : value, optional
        The heat capacity of a thin can or a stirred fluid for each unit of area, in J/(m² K).
    emissivity : value, optional
        The emissivity, between 0 and 1. It adds radiation, for which the model needs its `units`.
    surroundings : value, optional
        The temperature to which the boundary radiates, in K or °C. By default it is the ambient.

    Raises
    ------
    InputError
        If `value` is given with another argument, or `emissivity` with neither `surroundings` nor `ambient`.

    Examples
    --------
    In the steady state, a face that passes 100 W/m² to air at 20 °C is 100 / 10 K warmer than the air.

    >>> boundaries = {1: srcid.Boundary(flux=100.0), 2: srcid.Boundary(transfer=10.0, ambient=20.0)}
    >>> mesh, time = fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10)
    >>> model = srcid.HeatModel(mesh, time, initial="steady", boundaries=boundaries)
    >>> round(float(model.simulate().sample([[1.0]])[-1, 0]), 3)
    30.0
    """

    transfer: Value | None = None
    ambient: Value | None = None
    flux: Value | None = None
    value: Value | None = None
    capacity: Value | None = None
    emissivity: Value | None = None
    surroundings: Value | None = None

    def __post_init__(self) -> None:
        if self.value is not None and (others := [key for key in given(self) if key != "value"]):
            raise InputError(f"a boundary with a fixed value cannot also have {' or '.join(others)}.")
        if self.emissivity is not None and self.surroundings is None and self.ambient is None:
            raise InputError("a boundary with an emissivity needs the temperature of its surroundings, or an ambient.")


def given(description: Material | Boundary) -> dict[str, Value]:
    """Return the fields that are not None, by their names."""
    values = {key.name: getattr(description, key.name) for key in fields(description)}
    return {key: value for key, value in values.items() if value is not None}


@dataclass(frozen=True)
class KnownSource:
    """A heat source that is given, and not sought: an entry of `HeatModel`'s `known_sources`.

    Parameters
    ----------
    value : value
        The power density, in W/m³; on a boundary, the flux into the body, in W/m². It is a number, a Constant,
        a Function or a UFL expression.
    region : int, tuple of int or "all", optional
        The mesh tags of the cells in which it acts. By default it acts in the whole body.
    boundary : int, tuple of int or "all", optional
        The mesh tags of the outer facets through which it acts, in place of a `region`. The default is None.

    Examples
    --------
    An insulated body of unit capacity warms by 5 K in a second under 5 W/m³.

    >>> heater = srcid.KnownSource(5.0)
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10), known_sources=[heater])
    >>> round(float(model.simulate().sample([[0.5]])[-1, 0]), 3)
    5.0
    """

    value: Value
    _: KW_ONLY
    region: Tags | None = None
    boundary: Tags | None = None

    def copied(self, copy: Callable[[Value], Value]) -> Self:
        """The same source with copies of its values."""
        return replace(self, value=copy(self.value))

    def before_start(self) -> "KnownSource":
        """The source that a steady start is in balance with."""
        return self


@dataclass(frozen=True, kw_only=True)
class SimulatedSource(KnownSource):
    """A sought source at its true value, for a simulation. A steady start takes it at its `prior`, as a solve will."""

    prior: Value

    def copied(self, copy: Callable[[Value], Value]) -> Self:
        return replace(self, value=copy(self.value), prior=copy(self.prior))

    def before_start(self) -> KnownSource:
        return KnownSource(self.prior, region=self.region, boundary=self.boundary)


@dataclass(frozen=True)
class Source:
    """A sought heat source: a known `factor` times an unknown f, which is the control of the inverse problem.

    The product is a power density in W/m³, or on a boundary a flux into the body in W/m². A *value* is a number,
    a Constant, a Function or a UFL expression.

    Parameters
    ----------
    name : str, default "source"
        The source's name in the results.
    varies : {"space-time", "time", "space", "none"}, default "space-time"
        Whether the unknown is f(x, t), f(t), f(x) or one number. It is constant on each time step, and P1 in space.
        In a steady problem nothing varies in time, so "space-time" means "space", and "time" means "none".
    along : sequence of {"x", "y", "z"}, optional
        The only coordinates along which it varies in space. The `factor` then gives its profile in the others.
        By default it varies in all.
    factor : value, default 1
        The known factor, which sets the unit of f. With `40 - u` on a boundary, f is a heat transfer coefficient.
    region : int, tuple of int or "all", optional
        The mesh tags of the cells in which the source acts. By default it acts in the whole body.
    boundary : int, tuple of int or "all", optional
        The mesh tags of the outer facets through which it acts, in place of a `region`. The default is None.
    prior : value or SourceFunction, default 0
        The best guess f* before the data, in the unit of f. The penalty (the regularisation term) measures f − f*,
        and a steady start takes the source at f*.
    bounds : (float, float), optional
        The least and the greatest value of f. Either may be infinite. By default there are none.
    balance : float, optional
        The positive factor on this source's penalty among several: its relative regularisation parameter. By default
        it is chosen automatically.
    penalty : {"l2", "h1", "h2", "tv", "l1"}, optional
        This source's own penalty. By default it has the common one, which is given to `InverseProblem.solve`.

    Raises
    ------
    InputError
        If `varies` or `penalty` is unknown, the bounds do not rise, or the balance is not positive and finite.

    Examples
    --------
    A flux of 2 W/m² through the left end, for one second, is found again from a sensor at that end.

    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> flux = srcid.Source("flux", varies="time", boundary=1)
    >>> state = model.simulate(srcid.SourceFunction(model, flux, 2.0))
    >>> sensor = srcid.Sensor("T1", [0.0], model.time.levels, state.sample([[0.0]])[:, 0])
    >>> solution = srcid.InverseProblem(model, [sensor], flux).solve(weight=1e-8)
    >>> round(float(solution.sources["flux"].values.mean()), 2)
    2.0
    """

    name: str = "source"
    _: KW_ONLY
    varies: str = "space-time"
    factor: Value = 1.0
    region: Tags | None = None
    boundary: Tags | None = None
    prior: Value = 0.0
    bounds: tuple[float, float] | None = None
    balance: float | None = None
    penalty: str | None = None  # in place of the common one
    along: Sequence[str] | None = None

    def __post_init__(self) -> None:
        require_choice(self.varies, VARIES, "kind of variation")
        if self.along is not None:
            object.__setattr__(self, "along", tuple(sorted(set(self.along))))
            if not self.along or not set(self.along) <= set("xyz"):
                raise InputError(f"along must list some of 'x', 'y' and 'z', not {self.along}.")
            if not self.varies_in_space:
                raise InputError(f"along is for a source that varies in space, but varies is {self.varies!r}.")
        if self.penalty is not None:
            require_choice(self.penalty, PENALTIES, "penalty for one source")
        if self.bounds is not None and not (len(self.bounds) == 2 and self.bounds[0] < self.bounds[1]):
            raise InputError(f"bounds must be a lower and a greater upper one, not {self.bounds}.")
        if self.bounds is not None:
            object.__setattr__(self, "bounds", tuple(map(float, self.bounds)))  # a list could change later
        if self.balance is not None and not 0 < self.balance < float("inf"):
            raise InputError(f"the balance must be positive, not {self.balance}.")

    @property
    def varies_in_space(self) -> bool:
        """Whether the unknown is f(x, t) or f(x)."""
        return self.varies in IN_SPACE


def place_of(source: Source | KnownSource, geometry: Geometry) -> Place:
    """The region or boundary on which a source acts."""
    if source.region is not None and source.boundary is not None:
        raise InputError("a source is in a region or on a boundary, not both.")
    if source.boundary is not None:
        return geometry.resolve(source.boundary, True)
    return geometry.resolve("all" if source.region is None else source.region, False)


@dataclass(frozen=True)
class Physics:
    """All coefficients, boundary conditions and known sources of a model, as the model's own copies.

    `materials["all"]` has the values that apply wherever a region does not set others.
    """

    materials: Mapping[Tags, Values]
    boundaries: Mapping[Tags, Values]
    known: Sequence[KnownSource]
    resting: Sequence[KnownSource] | None  # the known sources of a steady start; None if the start is not steady
    absolute_zero: float | None  # in the unit of temperature, if that is known
    priors: Mapping[str, KnownSource] = field(default_factory=dict)  # sought sources in a steady start, by their names
