"""Scripts that call a library in a process of its own, so that a crash on a damaged file ends only that.

Each is given a folder with `options.json`, and leaves there `found.json` and any arrays as `found.npz`.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ....common.errors import InputError


class WorkerFailed(Exception):
    """Raised when a script fails. Its argument is what the script wrote to standard error."""


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def run_worker(name: str, folder: Path, **options: object) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Run a script, and return its findings and arrays. If the file is unusable, `refusal` gives the cause."""
    (folder / "options.json").write_text(json.dumps(options))
    command = [sys.executable, "-P", str(Path(__file__).with_name(f"{name}.py")), str(folder)]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if done.returncode or not (folder / "found.json").exists():
        raise WorkerFailed(done.stderr.decode(errors="replace"))
    found = json.loads((folder / "found.json").read_text())
    if "refusal" in found:
        raise InputError(found["refusal"])
    if not (folder / "found.npz").exists():
        return found, {}
    with np.load(folder / "found.npz") as arrays:
        return found, dict(arrays)
