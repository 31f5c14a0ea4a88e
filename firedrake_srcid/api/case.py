"""A problem file, as a script or the command uses it. Firedrake is loaded only when the model is needed."""

import hashlib
import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..common.errors import InputError, located
from ..common.files import FilePath
from ..common.progress import Monitor
from ..io.problemfile.checked import CheckedFile
from ..io.problemfile.parameters import read_fit

if TYPE_CHECKING:
    from ..model.coefficients.parameters import Parameter
    from ..timestepping.heat_model import HeatModel
    from .building import Built
    from .planning import Plan
    from .problem import InverseProblem
    from .result import Result
    from .solution import Solution
    from .verification import GradientCheck


def read_problem(path: FilePath, *, simulating: bool = False) -> "Case":
    """Read and check a problem file and all that it names. If `simulating`, its readings need not exist yet."""
    return Case(CheckedFile(Path(path), simulating))


def read_parameters(path: FilePath) -> dict[str, "Parameter"]:
    """Those of an earlier fit, from its folder or its parameters.toml: doubtful ones, with their correlations."""
    from ..model.coefficients.parameters import Parameter

    return {name: Parameter(name, **vars(stated)) for name, stated in read_fit(Path(path), warnings.warn).items()}


class Case:
    def __init__(self, file: CheckedFile) -> None:
        self.file = file
        self.path = file.path
        self.notes = file.notes

    @cached_property
    def _built(self) -> "Built":
        from .building import Built

        with located(self.path):
            return Built(self.file)

    @property
    def model(self) -> "HeatModel":
        """With the file's known sources; if it was read for simulating, with every source's `exact`."""
        return self._built.model

    @property
    def parameters(self) -> dict[str, "Parameter"]:
        return self._built.symbols.parameters

    @cached_property
    def problem(self) -> "InverseProblem":
        if self.file.simulating:
            raise InputError(f"{self.path} was read for simulating; read it again without that to solve it.")
        built = self._built
        with located(self.path):
            return built.inverse_problem()

    def solve(
        self,
        weight: float | str | None = None,
        penalty: str | None = None,
        *,
        checkpoint: FilePath | None = None,
        **overrides: Any,
    ) -> "Solution":
        """With the file's settings, unless arguments of `InverseProblem.solve` override them.

        `checkpoint` is a folder in which the state is saved every minute, and from which a saved one is resumed.
        """
        problem = self.problem
        from_file = self.file.solve_settings
        given = {key: value for key, value in (("weight", weight), ("penalty", penalty)) if value is not None}
        settings = from_file | given | overrides
        if checkpoint is not None:
            changed = {key: settings[key] for key in from_file if settings[key] != from_file[key]}
            settings["progress"] = self._supervisor(Path(checkpoint), changed, bool(settings.get("progress")))
        with located(self.path):
            return problem.solve(**settings)

    def _supervisor(self, folder: Path, changed: dict[str, object], show: bool) -> Monitor:
        from ..io.checkpoints.checkpoint import Checkpoint
        from ..io.checkpoints.supervisor import Supervisor

        fingerprint = self.file.fingerprint
        if changed:
            fingerprint = hashlib.sha256(repr([fingerprint, changed]).encode()).hexdigest()
        advice = "Delete its .srcid-resume to start again."
        return Supervisor(Checkpoint(folder, fingerprint, self.model.mesh.comm.size, advice), True, silent=not show)

    def check_gradient(self, seed: int = 0) -> "GradientCheck":
        """Of the functional that `solve` minimises with the file's penalty."""
        from .verification import check_gradient

        problem = self.problem
        keys = self.file.keys.regularization
        with located(self.path):
            return check_gradient(
                problem, seed, penalty=keys.penalty, time_scale=keys.time_scale, length_scale=keys.length_scale
            )

    def simulate(
        self, folder: FilePath, noise: float = 0.0, seed: int = 0, *, progress: bool | Monitor = False
    ) -> "Result":
        """Write the state under each source's `exact`, and its readings with Gaussian noise of this deviation."""
        from .simulation import simulate

        built = self._for_simulating()
        with located(self.path):
            return simulate(built, folder, noise, seed, progress)

    def plan(
        self, count: int, noise: float, *, on: str | list[str] | None = None, progress: bool | Monitor = False
    ) -> "Plan":
        """Where so many more sensors with this noise should go, `on` these boundaries or anywhere on the surface."""
        built = self._for_simulating()
        with located(self.path):
            return built.plan(count, noise, [on] if isinstance(on, str) else on, progress)

    def _for_simulating(self) -> "Built":
        return (self if self.file.simulating else read_problem(self.path, simulating=True))._built
