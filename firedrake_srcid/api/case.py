"""Reads a problem file into a `Case`, which a script or the command line can solve, simulate or plan sensors for.

Firedrake is loaded only when the model is needed, so the file is checked without it.
"""

import hashlib
import warnings
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..common.errors import InputError, located
from ..common.files import FilePath
from ..common.progress import Monitor
from ..io.problemfile.checked import CheckedFile
from ..io.problemfile.parameters import read_fit

if TYPE_CHECKING:
    from firedrake.mesh import MeshGeometry

    from ..model.coefficients.parameters import Parameter
    from ..timestepping.heat_model import HeatModel
    from .building import ProblemObjects
    from .planning import Plan
    from .problem import InverseProblem
    from .result import Result
    from .solution import Solution
    from .verification import GradientCheck


def read_problem(path: FilePath, *, simulating: bool = False) -> "Case":
    """Read and check a problem file, with the mesh and the logs that it names.

    Parameters
    ----------
    path : str or Path
        The TOML problem file.
    simulating : bool, default False
        If True, the readings need not exist yet, and the model includes each source at its `exact` value.
        Such a case cannot be solved.

    Returns
    -------
    Case
        The checked problem.

    Raises
    ------
    InputError
        If a file is missing or invalid. The message names the file, the key or line, and the cause.

    Examples
    --------
    >>> from pathlib import Path
    >>> case = srcid.read_problem(Path(srcid.__file__).parent / "examples/wall/problem.toml")
    >>> case.model.space.dim()  # the vertices of 80 cells
    81
    """
    return Case(CheckedFile(Path(path), simulating))


def read_parameters(path: FilePath) -> dict[str, "Parameter"]:
    """Read the parameters that an earlier fit found, as uncertain parameters for another problem.

    A warning is issued if that fit did not converge.

    Parameters
    ----------
    path : str or Path
        The result folder of the fit, or its parameters.toml.

    Returns
    -------
    dict of str to Parameter
        The parameters by name. Each has the fit's value, standard deviation and correlations, and is not fitted again.
        A problem that uses any of them gets the calibration's model error in its bands, and its warnings.

    Examples
    --------
    >>> from pathlib import Path
    >>> parameters = srcid.read_parameters(Path(srcid.__file__).parent / "examples/coldplate/calibration")
    >>> round(parameters["h"].value), round(parameters["h"].std, 1)
    (450, 0.1)
    """
    from ..io.problemfile.to_firedrake import as_parameter

    return {name: as_parameter(name, stated) for name, stated in read_fit(Path(path), warnings.warn).items()}


class Case:
    """A checked problem file, as `read_problem` returns it. Its Firedrake objects are built on first use.

    Attributes
    ----------
    mesh : firedrake.MeshGeometry
        The mesh.
    model : HeatModel
        The forward model.
    problem : InverseProblem
        The model with the file's readings and sought sources.
    parameters : dict of str to Parameter
        The file's named constants.
    notes : list of str
        What the readers of the file, its mesh and its logs remarked.

    Examples
    --------
    >>> from pathlib import Path
    >>> case = srcid.read_problem(Path(srcid.__file__).parent / "examples/wall/problem.toml")
    >>> flux = case.solve(penalty="l2").sources["flux"]
    >>> print(f"The peak is {flux.values.max() / 1e6:.1f} MW/m².")
    The peak is 0.1 MW/m².
    """

    def __init__(self, file: CheckedFile, meshes: "dict[int, MeshGeometry] | None" = None) -> None:
        self.file = file
        self.path = file.path
        self.notes = file.notes
        self._meshes = {} if meshes is None else meshes  # by the id of their bodies; the runs of one file share them

    @property
    def mesh(self) -> "MeshGeometry":
        """The Firedrake mesh."""
        from ..io.problemfile.to_firedrake import firedrake_mesh

        if id(self.file.body) not in self._meshes:
            self._meshes[id(self.file.body)] = firedrake_mesh(self.file.body)
        return self._meshes[id(self.file.body)]

    @cached_property
    def _built(self) -> "ProblemObjects":
        from .building import ProblemObjects

        with located(self.file.where):
            return ProblemObjects(self.file, self.mesh)

    @property
    def model(self) -> "HeatModel":
        """The forward model with the known sources or, if it was read for simulating, every source's `exact`."""
        return self._built.model

    @property
    def parameters(self) -> dict[str, "Parameter"]:
        """The file's named constants, by name."""
        return self._built.symbols.parameters

    @cached_property
    def problem(self) -> "InverseProblem":
        """The inverse problem that the file states. A case that was read for simulating has none."""
        if self.file.simulating:
            raise InputError(f"{self.path} was read for simulating; read it again without that to solve it.")
        from .runs.cross_validation import check_run

        built = self._built
        with located(self.file.where):
            problem = built.inverse_problem()
        problem.provenance = replace(problem.provenance, check=partial(check_run, self.file, self.mesh))
        return problem

    def solve(
        self,
        weight: float | str | None = None,
        penalty: str | None = None,
        *,
        checkpoint: FilePath | None = None,
        **overrides: Any,
    ) -> "Solution":
        """Solve the inverse problem with the file's settings, except for those that are given here.

        Parameters
        ----------
        weight : float or str, optional
            The regularisation parameter ρ, or a rule that chooses it. By default it is the file's.
        penalty : str, optional
            The penalty, as in `InverseProblem.solve`. By default it is the file's.
        checkpoint : str or Path, optional
            A folder in which the solver's progress is saved every minute, and from which a saved run is resumed.
            By default nothing is saved.
        **overrides : dict
            Any other arguments of `InverseProblem.solve`.

        Returns
        -------
        Solution
            The sources and parameters that were found.
        """
        problem = self.problem
        from_file = self.file.solve_settings
        given = {key: value for key, value in (("weight", weight), ("penalty", penalty)) if value is not None}
        settings = from_file | given | overrides
        if checkpoint is not None:
            changed = {key: settings[key] for key in from_file if settings[key] != from_file[key]}
            settings["progress"] = self._supervisor(Path(checkpoint), changed, bool(settings.get("progress")))
        with located(self.file.where):
            return problem.solve(**settings)

    def _supervisor(self, folder: Path, changed: dict[str, object], show: bool) -> Monitor:
        """A monitor that keeps checkpoints. Overridden settings enter the fingerprint, since they make another run."""
        from ..io.checkpoints.checkpoint import Checkpoint
        from ..io.checkpoints.supervisor import Supervisor

        fingerprint = self.file.fingerprint
        if changed:
            fingerprint = hashlib.sha256(repr([fingerprint, changed]).encode()).hexdigest()
        advice = "Delete its .srcid-resume to start again."
        return Supervisor(Checkpoint(folder, fingerprint, self.model.mesh.comm.size, advice), True, silent=not show)

    def check_gradient(self, seed: int = 0) -> "GradientCheck":
        """Test the gradient of the functional that `solve` minimises with the file's penalty, as `srcid check` does.

        Parameters
        ----------
        seed : int, default 0
            The seed of the random point and direction.

        Returns
        -------
        GradientCheck
            The `taylor_rate`, the `hand_difference` and whether they `passed`: see `srcid.check_gradient`.
        """
        from .verification import check_gradient

        problem = self.problem
        keys = self.file.keys.regularization
        with located(self.file.where):
            return check_gradient(
                problem, seed, penalty=keys.penalty, time_scale=keys.time_scale, length_scale=keys.length_scale
            )

    def simulate(
        self, folder: FilePath, noise: float = 0.0, seed: int = 0, *, progress: bool | Monitor = False
    ) -> "Result":
        """Solve the forward problem with each source's `exact`, and write the state and its noisy readings.

        Parameters
        ----------
        folder : str or Path
            The result folder. It gets a readings.csv if the file has a [data] table, and a film.npy for a [film].
        noise : float, default 0
            The standard deviation of the Gaussian noise that is added to each reading, in K.
        seed : int, default 0
            The seed of that noise.
        progress : bool, default False
            Whether to show a progress bar.

        Returns
        -------
        Result
            The folder that was written.
        """
        from .simulation import simulate

        built = self._for_simulating()
        with located(self.file.where):
            return simulate(built, folder, noise, seed, progress)

    def plan(
        self, count: int, noise: float, *, on: str | list[str] | None = None, progress: bool | Monitor = False
    ) -> "Plan":
        """Choose the places of further sensors, as `srcid plan` does. The file's own sensors are kept.

        Parameters
        ----------
        count : int
            The number of sensors to add.
        noise : float
            The standard deviation of one reading, in K.
        on : str or list of str, optional
            The names of the boundaries on which they may go. By default they may go anywhere on the surface.
        progress : bool, default False
            Whether to show a progress bar.

        Returns
        -------
        Plan
            The places, and the errors that are expected with them.
        """
        built = self._for_simulating()
        with located(self.file.where):
            return built.plan(count, noise, [on] if isinstance(on, str) else on, progress)

    def _for_simulating(self) -> "ProblemObjects":
        return (
            self if self.file.simulating else Case(CheckedFile(self.path, True, self.file.run), self._meshes)
        )._built
