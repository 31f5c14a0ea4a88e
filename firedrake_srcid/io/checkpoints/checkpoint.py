"""The checkpoint of an unfinished run, kept in a hidden folder within the output folder.

It consists of a file for each rank, and a record that names the last complete set (generation) of those files.
"""

import json
import shutil
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ... import __version__
from ...common.errors import InputError
from ...common.files import sync
from ...common.progress import StageState

if TYPE_CHECKING:
    from mpi4py import MPI

States = dict[str, StageState]
STATE_VERSION = 1
SAVE_EVERY = 60.0  # seconds


class Checkpoint:
    """Saves and loads the state of a run. The `fingerprint` of the problem and the number of `ranks` must match.

    `to_start_again` is a sentence that ends each refusal to resume, and tells the user how to start afresh.
    """

    def __init__(self, output: Path, fingerprint: str, ranks: int, to_start_again: str) -> None:
        self.output = output
        self.folder = output / ".srcid-resume"
        self.to_start_again = to_start_again
        self.fingerprint = fingerprint
        self.ranks = ranks

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.output}: cannot resume, because {cause}. {self.to_start_again}")

    def saved_generation(self) -> int | None:
        """The generation of the saved state, or None. A state from which this run cannot continue is refused."""
        try:
            record = json.loads((self.folder / "state.json").read_bytes())
        except FileNotFoundError:
            return None
        except ValueError:
            raise self.refusal("its saved state is damaged") from None
        if record["format_version"] != STATE_VERSION:
            raise self.refusal(f"its state was saved by the newer release {record['version']}")
        if record["fingerprint"] != self.fingerprint:
            raise self.refusal("the problem or its data have changed")
        if record["ranks"] != self.ranks:
            raise self.refusal(f"its state was saved by {record['ranks']} rank(s), and needs as many")
        return record["generation"]

    def load(self, rank: int) -> States:
        generation = self.saved_generation()
        states: States = {}
        if generation is None:
            return states
        try:
            with np.load(self.folder / f"{generation}-{rank}.npz") as saved:
                for key, array in saved.items():
                    stage, name = key.split("/")
                    was_an_array = array.ndim and name != "history"
                    states.setdefault(stage, {})[name] = array if was_an_array else array.tolist()
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            raise self.refusal("its saved state is damaged") from None
        return states

    def save(self, states: States, comm: "MPI.Comm") -> None:
        """Write a new state. The earlier one stays valid until every rank has written its part."""
        generation = None
        if comm.rank == 0:
            self.folder.mkdir(parents=True, exist_ok=True)
            generation = 1 + max((int(path.name.split("-")[0]) for path in self.folder.glob("*-*.npz")), default=0)
        generation = comm.bcast(generation)
        path = self.folder / f"{generation}-{comm.rank}.npz"
        np.savez(path, **{f"{stage}/{name}": value for stage, state in states.items() for name, value in state.items()})
        sync(path)
        comm.barrier()
        if comm.rank == 0:
            self._commit(generation)
        comm.barrier()

    def _commit(self, generation: int) -> None:
        record = {"format_version": STATE_VERSION, "fingerprint": self.fingerprint, "ranks": self.ranks}
        draft = self.folder / "state.draft"
        draft.write_text(json.dumps(record | {"generation": generation, "version": __version__}))
        sync(draft)
        draft.replace(self.folder / "state.json")
        for old in self.folder.glob("*-*.npz"):
            if not old.name.startswith(f"{generation}-"):
                old.unlink()

    def discard(self) -> None:
        (self.folder / "state.json").unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)
