"""Find the source of a heat or diffusion problem from readings on its boundary.

The names in `__all__`, with the modules `study` and `plot`, are the public API. They load on first use,
so that the command line starts without Firedrake. Under MPI, all ranks make every call.

The examples in the docstrings assume the names `srcid`, `fd` and `np`:

    import firedrake as fd
    import firedrake_srcid as srcid
    import numpy as np
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import plot, study
    from .api.case import Case, read_parameters, read_problem
    from .api.log import Log, read_log
    from .api.part import Part, grid_mesh, read_mesh
    from .api.planning import Plan, plan_sensors
    from .api.problem import InverseProblem
    from .api.recording import Recording, read_film
    from .api.result import Result, load
    from .api.runs.runs import Runs, read_runs
    from .api.saving import save
    from .api.solution import Solution
    from .api.verification import check_gradient
    from .common.errors import InputError, SolverError, UncertaintyUnavailable
    from .common.timegrid import TimeGrid
    from .controls.functions import SourceFunction
    from .io.readers.meshes.builtin import Axis
    from .model.coefficients.parameters import Parameter
    from .model.coefficients.remainders import remainder
    from .model.coefficients.signals import at_stamps, series, t
    from .model.coefficients.temperature import table, u
    from .model.description import Boundary, KnownSource, Material, Source
    from .observations.field import BoundaryField
    from .observations.films.film import Film, PointReadings
    from .observations.mounting import Sensor
    from .optimisation.cg import conjugate_gradient
    from .timestepping.heat_model import HeatModel, State
    from .timestepping.linear_solvers import LinearOptions
    from .uncertainty.variances import Uncertainty

_HOMES = {
    "api.case": ("Case", "read_parameters", "read_problem"),
    "api.log": ("Log", "read_log"),
    "api.part": ("Part", "grid_mesh", "read_mesh"),
    "api.planning": ("Plan", "plan_sensors"),
    "api.problem": ("InverseProblem",),
    "api.recording": ("Recording", "read_film"),
    "api.result": ("Result", "load"),
    "api.runs.runs": ("Runs", "read_runs"),
    "api.saving": ("save",),
    "api.solution": ("Solution",),
    "api.verification": ("check_gradient",),
    "common.errors": ("InputError", "SolverError", "UncertaintyUnavailable"),
    "model.description": ("Boundary", "KnownSource", "Material", "Source"),
    "timestepping.linear_solvers": ("LinearOptions",),
    "timestepping.heat_model": ("HeatModel", "State"),
    "model.coefficients.parameters": ("Parameter",),
    "model.coefficients.remainders": ("remainder",),
    "model.coefficients.signals": ("at_stamps", "series", "t"),
    "model.coefficients.temperature": ("table", "u"),
    "uncertainty.variances": ("Uncertainty",),
    "observations.field": ("BoundaryField",),
    "observations.films.film": ("Film", "PointReadings"),
    "observations.mounting": ("Sensor",),
    "io.readers.meshes.builtin": ("Axis",),
    "optimisation.cg": ("conjugate_gradient",),
    "common.timegrid": ("TimeGrid",),
    "controls.functions": ("SourceFunction",),
}
__all__ = [
    "Axis", "Boundary", "BoundaryField", "Case", "Film", "HeatModel", "InputError", "InverseProblem", "KnownSource",
    "LinearOptions", "Log", "Material", "Parameter", "Part", "Plan", "PointReadings", "Recording", "Result", "Runs",
    "Sensor", "Solution", "SolverError", "Source", "SourceFunction", "State", "TimeGrid", "Uncertainty",
    "UncertaintyUnavailable", "at_stamps", "check_gradient", "conjugate_gradient", "grid_mesh", "load", "plan_sensors",
    "plot", "read_film", "read_log", "read_mesh", "read_parameters", "read_problem", "read_runs", "remainder", "save",
    "series", "study", "t", "table", "u",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), None)
    return getattr(import_module(f".{home}", __name__), name) if home else import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
