"""What a problem file says of a problem beyond its mathematics, and a stored result should record."""

from dataclasses import dataclass, field
from pathlib import Path

from ..model.coefficients.temperature import u
from ..model.coefficients.values import Value, as_expression, terminals
from ..model.description import KnownSource, SimulatedSource, Source


@dataclass(frozen=True)
class Stated:
    """A source of the file, with its `exact` value if it has one. `source` can hold that value."""

    source: Source
    known: bool
    exact: Value | None

    @property
    def exact_depends_on_temperature(self) -> bool:
        return self.exact is not None and u in terminals(as_expression(self.exact))

    def at(self, unknown: Value | None) -> KnownSource:
        """The source with this value of its unknown."""
        assert unknown is not None
        heating = as_expression(self.source.factor) * as_expression(unknown)
        return KnownSource(heating, region=self.source.region, boundary=self.source.boundary)

    def to_simulate(self) -> KnownSource:
        """The source at its exact value. If it is a sought one, a steady start takes it at its prior."""
        true = self.at(self.exact)
        if self.known:
            return true
        return SimulatedSource(
            true.value, region=true.region, boundary=true.boundary, prior=self.at(self.source.prior).value
        )


@dataclass(frozen=True)
class Provenance:
    """The defaults are those of a problem that a script has built."""

    name: str = "a Python script"
    text: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    screened: list[dict[str, object]] = field(default_factory=list)  # damage in the records
    inputs: dict[str, str] = field(default_factory=dict)  # SHA-256 by path
    protected: list[Path] = field(default_factory=list)  # files that no result may replace
    fingerprint: str | None = None
    regions: list[str] | None = None  # their names; by default the mesh's tags
    boundaries: list[str] | None = None
    sources: dict[str, Stated] = field(default_factory=dict)
    posterior_method: str = "auto"  # or "off"
    samples: int | None = None
    stored_levels: int | None = None  # at most, of the state
