"""What a user says about materials, boundaries and sources."""

from dataclasses import KW_ONLY, dataclass

from ..choices import VARIES
from ..errors import InputError, require_choice
from .geometry import Tags
from .signals import Value


@dataclass(frozen=True, kw_only=True)
class Material:
    """What differs in a region from the rest of the model. None keeps the model's value."""

    capacity: Value | None = None
    conductivity: Value | None = None
    reaction: Value | None = None
    initial: Value | None = None


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """conductivity ∇u·n + transfer (u − ambient) = flux, or else u = value. None counts as 0."""

    transfer: Value | None = None
    ambient: Value | None = None
    flux: Value | None = None
    value: Value | None = None

    def __post_init__(self) -> None:
        if self.value is not None and any(other is not None for other in (self.transfer, self.ambient, self.flux)):
            raise InputError("a boundary with a fixed value cannot also have a transfer, an ambient or a flux.")


@dataclass(frozen=True)
class KnownSource:
    """A given source in the body, in a region, or as a flux into the body through a boundary."""

    value: Value
    _: KW_ONLY
    region: Tags | None = None
    boundary: Tags | None = None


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

    def __post_init__(self) -> None:
        require_choice(self.varies, VARIES, "kind of variation")
        if self.bounds is not None and not (len(self.bounds) == 2 and self.bounds[0] < self.bounds[1]):
            raise InputError(f"bounds must be a lower and a greater upper one, not {self.bounds}.")
        if self.bounds is not None:
            object.__setattr__(self, "bounds", tuple(map(float, self.bounds)))  # a list could change later
        if self.balance is not None and not 0 < self.balance < float("inf"):
            raise InputError(f"the balance must be positive, not {self.balance}.")
