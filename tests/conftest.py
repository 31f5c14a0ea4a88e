import os

import pytest
from hypothesis import settings

from firedrake_srcid.cli.main import main

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")  # ranks share the cores with other tests
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")


@pytest.fixture
def srcid_command(capsys):
    """Runs the command in this process, and returns its status, standard output and standard error."""

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run
