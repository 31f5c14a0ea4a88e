import sys
from pathlib import Path

import pytest
from support import process

import firedrake_srcid as srcid


@pytest.mark.slow
def test_the_api_on_two_ranks(tmp_path):
    script = Path(__file__).with_name("on_two_ranks.py")
    done = process("mpiexec", "-n", 2, sys.executable, "-m", "mpi4py", script, tmp_path)
    assert done.returncode == 0, done.stderr
    assert srcid.load(tmp_path).summary["ranks"] == 2
