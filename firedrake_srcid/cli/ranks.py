"""Starts a command on several MPI ranks, and ends all of them with a single message when one fails."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from ..common.errors import InputError

PATIENCE = 3.0  # seconds that each rank leaves to those before it
OPEN_MPI = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_orte_execute_quiet": "1",
}
_LAUNCHED = {
    # Read before MPI starts, which sets some of these even for a single process.
    what: next((int(os.environ[name]) for name in names if name in os.environ), default)
    for what, names, default in (
        ("rank", ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID"), 0),
        ("size", ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"), 1),
    )
}


def rank() -> int:
    return _LAUNCHED["rank"]


def size() -> int:
    return _LAUNCHED["size"]


def fail(message: str, status: int) -> int:
    """Print the message once. Under MPI, exit at once, which makes the launcher end the other ranks.

    An error may be on one rank or on all, and the others may be stuck in a collective call. So a rank waits
    for the ranks before it to end the job, and speaks only if none does.
    """
    if rank():
        time.sleep(PATIENCE * (1 + rank().bit_length()) + 0.7 * (rank() % 4))
    print(message, file=sys.stderr, flush=True)
    if size() > 1:
        sys.stdout.flush()
        os._exit(status)
    return status


def start(count: int, words: Sequence[str]) -> int:
    """Run this same command on several ranks, and pass on any request to stop."""
    launcher = shutil.which(
        "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    )
    if launcher is None:
        raise InputError("--ranks needs mpiexec, which is not on the PATH.")
    package_home = str(Path(__file__).parents[2])
    environment = OPEN_MPI | dict(os.environ)
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, [package_home, environment.get("PYTHONPATH")]))
    command = [launcher, "-n", str(count), sys.executable, "-P", "-m", "firedrake_srcid", *words]
    with tempfile.TemporaryDirectory() as folder:
        # mpiexec answers a signal by killing its ranks, so the request to stop goes through a file.
        request = Path(folder, "stop")
        environment["SRCID_STOP_FILE"] = str(request)
        job = subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            start_new_session=True,
            preexec_fn=_die_with_parent,
        )

        def pass_on(number: int, _: object) -> None:
            if request.exists():
                job.terminate()
            request.write_text(str(number))

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, pass_on)
        return job.wait()


def _die_with_parent() -> None:
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(1, signal.SIGTERM)  # PR_SET_PDEATHSIG
