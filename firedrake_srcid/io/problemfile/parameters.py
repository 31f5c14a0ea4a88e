"""Reads a problem file's [parameters], including those that `from` loads from an earlier fit."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...common import limits
from ...common.calibration import Calibration
from ...common.errors import InputError, located
from ..readers.expressions import Expression
from . import schema
from .parse import key_path, validated

FROM = "from"


@dataclass(frozen=True)
class StatedParameter:
    """The arguments of a `Parameter`, and what else a problem file or an earlier fit says of it."""

    value: float
    std: float | None = None
    fit: bool = False
    bounds: list[float] | None = None
    correlations: dict[str, float] = field(default_factory=dict)
    per_run: bool = False
    calibration: Calibration | None = None  # that it was loaded from

    @property
    def exact(self) -> bool:
        return not (self.std or self.fit)


def read_fit(path: Path, warn: Callable[[str], None]) -> dict[str, StatedParameter]:
    """Read a result's parameters.toml. `path` is that file or the result's folder."""
    path = fit_file(path)
    with located(path):
        limits.require_file(path, limits.PROBLEM_FILE_BYTES)
        try:
            keys = validated(schema.FitFile, tomllib.loads(path.read_text("utf-8-sig")))
        except (UnicodeError, tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"this is not valid TOML: {error}.") from None
        for name, others in keys.correlations.items():
            if unknown := {name, *others} - set(keys.parameters):
                raise InputError(f"correlations: there is no parameter {min(unknown)!r}.")
    if not keys.converged:
        warn(f"The fit that wrote {path} did not converge, so its values and their deviations cannot be trusted.")
    record = Calibration(**dict(keys.calibration)) if keys.calibration else None
    return {
        name: StatedParameter(entry.value, entry.std, correlations=keys.correlations.get(name, {}), calibration=record)
        for name, entry in keys.parameters.items()
    }


def fit_file(path: Path) -> Path:
    return path / "parameters.toml" if path.is_dir() else path


def loaded_without(loaded: dict[str, StatedParameter], names: set[str]) -> dict[str, StatedParameter]:
    """The loaded parameters less those that `names` override, whose correlations are dropped too."""
    return {
        name: replace(stated, correlations={key: c for key, c in stated.correlations.items() if key not in names})
        for name, stated in loaded.items()
        if name not in names
    }


def stated_parameter(name: str, keys: schema.Parameter, value: Expression | None) -> StatedParameter:
    """Check one parameter's keys. `value` is its value, with exact parameters replaced by their numbers."""
    where = key_path("parameters", name)
    if value is None:
        raise InputError(f"{where}.value: this is missing.")
    if value.variables:
        raise InputError(f"{where}.value: this must be a number, but it depends on {min(value.variables)}.")
    if keys.bounds and not keys.fit:
        raise InputError(f"{where}.bounds: they have no meaning unless the parameter is fitted.")
    if keys.bounds and not keys.bounds[0] < keys.bounds[1]:
        raise InputError(f"{where}.bounds: the first must be below the second, not {keys.bounds}.")
    if keys.bounds and not keys.bounds[0] <= value.number <= keys.bounds[1]:
        raise InputError(f"{where}: its value {value.number:g} is outside its bounds {keys.bounds}.")
    return StatedParameter(value.number, keys.std, keys.fit, keys.bounds, per_run=keys.per_run)
