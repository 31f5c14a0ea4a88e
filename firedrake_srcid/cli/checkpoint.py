"""The saved state of an unfinished run: a file for each rank, and a record that names the complete set."""

import json
import shutil
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..errors import InputError
from ..outputs.folder import our_summary, sync

States = dict[str, dict[str, Any]]
STATE_VERSION = 1


class Checkpoint:
    def __init__(self, output: Path, fingerprint: str, ranks: int) -> None:
        self.output, self.folder = output, output / ".srcid-resume"
        self.identity = {"format_version": STATE_VERSION, "fingerprint": fingerprint, "ranks": ranks}

    def record(self) -> dict[str, Any] | None:
        try:
            return json.loads((self.folder / "state.json").read_bytes())
        except FileNotFoundError:
            return None
        except ValueError:
            raise self._refusal("its saved state is damaged") from None

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.output}: cannot resume, because {cause}. Leave out --resume to start again.")

    def require_same_problem(self) -> None:
        """With no saved state, resuming starts from the beginning, unless the folder holds another problem's result."""
        record = self.record() or self.identity | {
            "fingerprint": our_summary(self.output).get("fingerprint", self.identity["fingerprint"])
        }
        if record["format_version"] != STATE_VERSION:
            raise self._refusal(f"its state was saved by the newer release {record['version']}")
        if record["fingerprint"] != self.identity["fingerprint"]:
            raise self._refusal("the problem or its data have changed")
        if record["ranks"] != self.identity["ranks"]:
            raise self._refusal(f"its state was saved by {record['ranks']} rank(s), and needs as many")

    def load(self, rank: int) -> States:
        states: States = {}
        if record := self.record():
            try:
                with np.load(self.folder / f"{record['generation']}-{rank}.npz") as saved:
                    for key, value in saved.items():
                        stage, name = key.split("/")
                        states.setdefault(stage, {})[name] = (
                            value.tolist() if name == "history" or not value.ndim else value
                        )
            except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                raise self._refusal("its saved state is damaged") from None
        return states

    def save(self, states: States, comm: Any) -> None:
        """The earlier state stays valid until every rank has written its part of the new one."""
        generation = None
        if comm.rank == 0:
            self.folder.mkdir(exist_ok=True)
            generation = 1 + max((int(path.name.split("-")[0]) for path in self.folder.glob("*-*.npz")), default=0)
        generation = comm.bcast(generation)
        path = self.folder / f"{generation}-{comm.rank}.npz"
        arrays: dict[str, Any] = {
            f"{stage}/{name}": value for stage, state in states.items() for name, value in state.items()
        }
        np.savez(path, **arrays)
        sync(path)
        comm.barrier()
        if comm.rank == 0:
            draft = self.folder / "state.draft"
            draft.write_text(json.dumps(self.identity | {"generation": generation, "version": __version__}))
            sync(draft)
            draft.replace(self.folder / "state.json")
            for old in self.folder.glob("*-*.npz"):
                if not old.name.startswith(f"{generation}-"):
                    old.unlink()
        comm.barrier()

    def discard(self) -> None:
        (self.folder / "state.json").unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)
