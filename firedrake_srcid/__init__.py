"""Find the source of a heat or diffusion problem from readings on its boundary.

The names in `__all__`, with the modules `study` and `plot`, are the public API. They load on first use,
so that the command line starts without Firedrake.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import plot, study
    from .errors import InputError, SolverError, UncertaintyUnavailable
    from .forward.description import Boundary, KnownSource, Material, Source
    from .forward.linear import LinearOptions
    from .forward.model import HeatModel, State
    from .forward.signals import series, t
    from .inverse.posterior import Uncertainty
    from .inverse.problem import InverseProblem
    from .inverse.solution import Solution
    from .inverse.verification import check_gradient
    from .observations.field import BoundaryField
    from .observations.sensors import Sensor
    from .outputs.result import Result, load
    from .timegrid import TimeGrid
    from .unknowns.functions import SourceFunction

_HOMES = {
    "errors": ("InputError", "SolverError", "UncertaintyUnavailable"),
    "forward.description": ("Boundary", "KnownSource", "Material", "Source"),
    "forward.linear": ("LinearOptions",),
    "forward.model": ("HeatModel", "State"),
    "forward.signals": ("series", "t"),
    "inverse.posterior": ("Uncertainty",),
    "inverse.problem": ("InverseProblem",),
    "inverse.solution": ("Solution",),
    "inverse.verification": ("check_gradient",),
    "observations.field": ("BoundaryField",),
    "observations.sensors": ("Sensor",),
    "outputs.result": ("Result", "load"),
    "timegrid": ("TimeGrid",),
    "unknowns.functions": ("SourceFunction",),
}
__all__ = [
    "Boundary", "BoundaryField", "HeatModel", "InputError", "InverseProblem", "KnownSource", "LinearOptions",
    "Material", "Result", "Sensor", "Solution", "SolverError", "Source", "SourceFunction", "State", "TimeGrid",
    "Uncertainty", "UncertaintyUnavailable", "check_gradient", "load", "plot", "series", "study", "t",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), None)
    return getattr(import_module(f".{home}", __name__), name) if home else import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
