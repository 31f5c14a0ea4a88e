"""What a user says about materials, boundaries and sources."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Self

from ufl.core.expr import Expr

from ..common.choices import PENALTIES, VARIES
from ..common.errors import InputError, require_choice
from .coefficients.values import Value
from .geometry import Geometry, Place, Tags

Values = dict[str, Expr]  # those that a Material or a Boundary gives, by their keys


@dataclass(frozen=True, kw_only=True)
class Material:
    """What differs in a region from the rest of the model. None keeps the model's value."""

    capacity: Value | None = None
    conductivity: Value | None = None
    reaction: Value | None = None
    initial: Value | None = None
    ambient: Value | None = None
    velocity: Value | None = None


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """conductivity ∇u·n + transfer (u − ambient) + emissivity σ (u⁴ − surroundings⁴) + capacity u_t = flux.

    Or else u = value. None counts as 0, but the surroundings are by default at the ambient.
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
    values = {key.name: getattr(description, key.name) for key in fields(description)}
    return {key: value for key, value in values.items() if value is not None}


@dataclass(frozen=True)
class KnownSource:
    """A given source in the body, in a region, or as a flux into the body through a boundary."""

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
    """A sought source: `factor` times an unknown that `varies` in space, time, or both."""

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

    def __post_init__(self) -> None:
        require_choice(self.varies, VARIES, "kind of variation")
        if self.penalty is not None:
            require_choice(self.penalty, PENALTIES, "penalty for one source")
        if self.bounds is not None and not (len(self.bounds) == 2 and self.bounds[0] < self.bounds[1]):
            raise InputError(f"bounds must be a lower and a greater upper one, not {self.bounds}.")
        if self.bounds is not None:
            object.__setattr__(self, "bounds", tuple(map(float, self.bounds)))  # a list could change later
        if self.balance is not None and not 0 < self.balance < float("inf"):
            raise InputError(f"the balance must be positive, not {self.balance}.")


def place_of(source: Source | KnownSource, geometry: Geometry) -> Place:
    """The region or boundary on which a source acts."""
    if source.region is not None and source.boundary is not None:
        raise InputError("a source is in a region or on a boundary, not both.")
    if source.boundary is not None:
        return geometry.resolve(source.boundary, True)
    return geometry.resolve("all" if source.region is None else source.region, False)


@dataclass(frozen=True)
class Physics:
    """All values of a model, in its own copies. `materials` has the model's own under "all"."""

    materials: Mapping[Tags, Values]
    boundaries: Mapping[Tags, Values]
    known: Sequence[KnownSource]
    resting: Sequence[KnownSource] | None  # the sources under which it begins in a steady state, if it does
    absolute_zero: float | None  # in the unit of temperature, if that is known
    priors: Mapping[str, KnownSource] = field(default_factory=dict)  # sought sources in a steady start, by their names
