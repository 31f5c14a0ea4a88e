# Nothing here may import Firedrake at once: workers would inherit this process's MPI, and mpiexec fails under it.
import os
import shutil

import pytest
from hypothesis import settings

from firedrake_srcid.cli.main import main

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")  # there are more ranks than cores
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")


def pytest_configure(config):
    """Each worker gets its own cores. A rank that yields its core to another worker keeps all ranks waiting."""
    if (worker := getattr(config, "workerinput", None)) and hasattr(os, "sched_setaffinity"):
        cores, count = sorted(os.sched_getaffinity(0)), worker["workercount"]
        if len(cores) >= count:
            os.sched_setaffinity(0, cores[int(worker["workerid"].removeprefix("gw")) % count :: count])


@pytest.fixture(scope="session", autouse=True)
def quiet_petsc():
    """PETSc reads pytest's arguments, and would report them as unused."""
    from firedrake.petsc import PETSc

    PETSc.Options()["options_left"] = 0


@pytest.fixture
def srcid_command(capsys):
    """Runs the command in this process, and returns its status, standard output and standard error."""

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def clone(tmp_path):
    """A repository of the working tree, so that changes which are not yet committed are tested too."""
    from support import CHECKOUT, process

    ignored = shutil.ignore_patterns(".*", "__pycache__", "tests", "results", "build", "dist", "*.egg-info")
    shutil.copytree(CHECKOUT, tmp_path / "clone", ignore=ignored)
    for words in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "test"],
    ):
        assert process("git", *words, cwd=tmp_path / "clone").returncode == 0
    return tmp_path / "clone"
