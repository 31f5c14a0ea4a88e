"""The runs of a problem file, read and checked, each as a `Case` on a mesh that they share."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from ...common.errors import InputError, located, match_name
from ...io.problemfile.body import Bodies
from ...io.problemfile.checked import CheckedFile
from ...io.problemfile.parse import read_toml
from ...io.problemfile.runs import Run, keys_of_runs
from ...io.storage import folder as storage
from ...report.runs_wording import by_runs
from ..case import Case

if TYPE_CHECKING:
    from firedrake.mesh import MeshGeometry


class RunCases:
    """Reads every run. One whose log or mesh is refused is kept in `failures`, and the others in `files`."""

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
        """Notes from reading the logs and the mesh."""
        return list(by_runs({name: file.notes for name, file in self.files.items()}))

    def __getitem__(self, name: str) -> Case:
        """A new `Case` each time, so that a long batch keeps no finished run's matrices."""
        name = match_name(name, self.names, "run")
        if name in self.failures:
            raise InputError(f"{self.path}: run {name!r}: {self.failures[name]}")
        return Case(self.files[name], self._meshes)
