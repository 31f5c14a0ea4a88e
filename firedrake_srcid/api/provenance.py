"""What a problem file says beyond the mathematical problem, and a stored result should record.

That is the file's text, the hashes of its inputs, the readers' notes, the sources' exact values, and the options
for the output.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..common.progress import Monitor
from ..model.coefficients.temperature import u
from ..model.coefficients.values import Value, as_expression, terminals
from ..model.description import KnownSource, SimulatedSource, Source
from ..uncertainty.model_error import RunCheck


@dataclass(frozen=True)
class StatedSource:
    """A source as the problem file states it, known or sought, with its `exact` value if it has one.

    `source.varies` is chosen so that the source's space can represent that value.
    """

    source: Source
    known: bool
    exact: Value | None

    @property
    def exact_depends_on_temperature(self) -> bool:
        return self.exact is not None and u in terminals(as_expression(self.exact))

    def at(self, unknown: Value | None) -> KnownSource:
        """The known source factor × `unknown`, in this source's place."""
        assert unknown is not None
        heating = as_expression(self.source.factor) * as_expression(unknown)
        return KnownSource(heating, region=self.source.region, boundary=self.source.boundary)

    def to_simulate(self) -> KnownSource:
        """The source at its exact value. A steady initial state takes a sought source at its prior instead."""
        true = self.at(self.exact)
        if self.known:
            return true
        return SimulatedSource(
            true.value, region=true.region, boundary=true.boundary, prior=self.at(self.source.prior).value
        )


# Finds a calibration's known sources again, for these values of its parameters.
Check = Callable[[Mapping[str, float], Monitor], RunCheck]


@dataclass(frozen=True)
class Provenance:
    """Where a problem came from, and how its result is to be stored. The defaults suit a problem from a script."""

    name: str = "a Python script"
    text: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    screened: list[dict[str, object]] = field(default_factory=list)  # the damage that screening found in the logs
    inputs: dict[str, str] = field(default_factory=dict)  # SHA-256 by path
    protected: list[Path] = field(default_factory=list)  # files that no result may replace
    fingerprint: str | None = None
    regions: list[str] | None = None  # the regions' names; None stands for the mesh's tags, as for `boundaries`
    boundaries: list[str] | None = None
    sources: dict[str, StatedSource] = field(default_factory=dict)
    penalty_is_default: bool = False  # a problem file names no penalty, so the screen may suggest one
    posterior_method: str = "auto"  # a method of `Solution.uncertainty`, or "off"
    samples: int | None = None
    stored_levels: int | None = None  # the most time levels at which the state is stored; None for all
    per_run: list[str] = field(default_factory=list)  # the parameters that parameters.toml leaves out
    check: Check | None = None
