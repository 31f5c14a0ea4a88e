"""Reads a problem file with [[run]] tables into `Runs`, which solves or simulates all of them."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...common.errors import InputError, located, match_name
from ...common.files import FilePath
from ...io.problemfile.body import Bodies
from ...io.problemfile.checked import CheckedFile
from ...io.problemfile.parse import read_toml
from ...io.problemfile.runs import Run, keys_of_runs
from ...io.storage import folder as storage
from ...report.runs_wording import by_runs
from ..case import Case

if TYPE_CHECKING:
    from firedrake.mesh import MeshGeometry

    from ..result import Result


def read_runs(path: FilePath, *, simulating: bool = False) -> "Runs":
    """Read and check a problem file that has [[run]] tables, with the mesh and the logs that its runs name.

    Parameters
    ----------
    path : str or Path
        The TOML problem file.
    simulating : bool, default False
        If True, the readings need not exist yet, as in `read_problem`.

    Returns
    -------
    Runs
        The checked runs. One whose log or mesh is refused is listed in `failures`, and the others can be solved.

    Raises
    ------
    InputError
        If a key is invalid in any run, or if no run can be read.

    Examples
    --------
    >>> from pathlib import Path
    >>> srcid.read_runs(Path(srcid.__file__).parent / "examples/coldplate/runs.toml").names
    ['low', 'medium', 'high']
    """
    return Runs(Path(path), simulating)


class Runs:
    """Several records of one rig, as `read_runs` returns them. `runs[name]` is the `Case` of one of them.

    Attributes
    ----------
    names : list of str
        The names of all runs, in the file's order.
    failures : dict of str to str
        For each run that could not be read, the cause.
    notes : list of str
        What the readers remarked. A note that is not true of all runs begins with its runs' names.

    Examples
    --------
    >>> from pathlib import Path
    >>> runs = srcid.read_runs(Path(srcid.__file__).parent / "examples/coldplate/runs.toml")
    >>> runs["low"].parameters["h"].fit, runs.failures
    (True, {})
    """

    def __init__(self, path: Path, simulating: bool) -> None:
        self.path = path
        self.simulating = simulating
        with located(path):
            self.text, given = read_toml(path)
            keys = keys_of_runs(given)
        self.names = list(keys)
        self.files: dict[str, CheckedFile] = {}
        self.failures: dict[str, str] = {}
        bodies = Bodies()
        for name, own in keys.items():
            try:
                self.files[name] = CheckedFile(path, simulating, Run(name, self.text, own, bodies))
            except InputError as error:
                self.failures[name] = self.cause(name, error)
        if not self.files:
            raise self.all_failed(self.failures)
        self.input_paths = [path for file in self.files.values() for path in file.input_paths]
        stated = [file.scope.parameters for file in self.files.values()]
        self.per_run = {name for parameters in stated for name in parameters if parameters[name].per_run}
        self._meshes: dict[int, MeshGeometry] = {}

    def require_writable(self, folder: Path) -> None:
        """Refuse a folder in which the results would replace a file that is not an earlier result."""
        if not self.simulating:
            fits = any(file.fits for file in self.files.values())
            storage.require_writable(folder, storage.common_names(fits), self.input_paths)
        for name, file in self.files.items():
            storage.require_writable(folder / name, file.result_names, self.input_paths)

    def cause(self, name: str, error: Exception) -> str:
        """An error's message without the file and the run, which its place in a table says already."""
        return str(error).removeprefix(f"{self.path}: ").removeprefix(f"run {name!r}: ")

    def all_failed(self, failures: dict[str, str]) -> InputError:
        """The error for a file of which no run can be used, with the cause for each."""
        lines = by_runs({name: [cause] for name, cause in failures.items()})
        return InputError("\n  ".join([f"{self.path}: every run failed.", *lines]))

    @cached_property
    def notes(self) -> list[str]:
        """What the readers remarked."""
        return list(by_runs({name: file.notes for name, file in self.files.items()}))

    def __getitem__(self, name: str) -> Case:
        """A new `Case` each time, so that a long batch keeps no finished run's matrices."""
        name = match_name(name, self.names, "run")
        if name in self.failures:
            raise InputError(f"{self.path}: run {name!r}: {self.failures[name]}")
        return Case(self.files[name], self._meshes)

    def solve(self, folder: FilePath, *, resume: bool = False, progress: bool = False) -> dict[str, Any]:
        """Solve every run, pool any fitted parameters, and write the folder that `srcid solve` writes.

        Parameters
        ----------
        folder : str or Path
            It gets the common summary, report and parameters.toml, and for each run a result folder of that name.
        resume : bool, default False
            Whether to keep the runs that the folder holds already, unless their keys or logs have changed, and to go
            on with one that was interrupted.
        progress : bool, default False
            Whether to show a progress bar.

        Returns
        -------
        dict
            The contents of the common summary.json. A run that failed has its cause there, as `failed`.

        Raises
        ------
        InputError
            If every run fails, or a file that belongs to no earlier result would be replaced.
        """
        from ...io.checkpoints.supervisor import Supervisor
        from .solving import solve_runs

        return solve_runs(self, folder, resume, lambda checkpoint, go_on: Supervisor(checkpoint, go_on, not progress))

    def simulate(
        self, folder: FilePath, noise: float = 0.0, seed: int = 0, *, progress: bool = False
    ) -> dict[str, "Result"]:
        """Simulate every run into a folder of its name, as `Case.simulate` does. Read the file with `simulating`.

        Parameters
        ----------
        folder : str or Path
            The folder that holds the runs' folders.
        noise : float, default 0
            The standard deviation of the Gaussian noise that is added to each reading, in K.
        seed : int, default 0
            The seed of the first run's noise. Each further run takes the next.
        progress : bool, default False
            Whether to show a progress bar.

        Returns
        -------
        dict of str to Result
            Each run's folder, by its name.
        """
        cases = {name: self[name] for name in self.names}
        return {
            name: cases.pop(name).simulate(Path(folder) / name, noise, seed + index, progress=progress)
            for index, name in enumerate(self.names)
        }
