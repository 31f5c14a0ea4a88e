"""Reads a problem file with [[run]] tables into `Runs`, which solves or simulates all of them."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...common.files import FilePath
from .cases import RunCases

if TYPE_CHECKING:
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
        The checked runs. One that is refused for any other cause is listed in `failures`.

    Raises
    ------
    InputError
        If any run has an unknown key or a value of the wrong type, or if no run can be read.

    Examples
    --------
    >>> from pathlib import Path
    >>> srcid.read_runs(Path(srcid.__file__).parent / "examples/coldplate/runs.toml").names
    ['low', 'medium', 'high']
    """
    return Runs(Path(path), simulating)


class Runs(RunCases):
    """Several records of one rig, as `read_runs` returns them. `runs[name]` is the `Case` of one of them.

    Attributes
    ----------
    names : list of str
        The names of all runs, in the file's order.
    failures : dict of str to str
        For each run that could not be read, the cause.
    notes : list of str
        Notes from reading the logs and the mesh. A note that is not true of all runs begins with its runs' names.

    Examples
    --------
    >>> from pathlib import Path
    >>> runs = srcid.read_runs(Path(srcid.__file__).parent / "examples/coldplate/runs.toml")
    >>> runs["low"].parameters["h"].fit, runs.failures
    (True, {})
    """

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
