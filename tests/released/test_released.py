"""Programs, problem files and saved states of each release, unchanged, give that release's answers."""

import json
import shutil
from functools import partialmethod
from pathlib import Path

import numpy as np
import pytest
from released.answers import answers_of, of_result

import firedrake_srcid as srcid

HERE = Path(__file__).parent
STORED = {
    f"{path.parent.name}/{name}": answers
    for path in HERE.glob("*/answers.json")
    for name, answers in json.loads(path.read_text()).items()
}
# Of a list's largest entry. Rounding steers CG, so two runs to rtol = 1e-8 differ by far more than that.
TOLERANCE = 1e-4
STORE_BANDS = {"42695fc/every_name.py"}  # these were too narrow, and come back with the keys that the manual names
# Stored only if asking for the bands of l1 is refused, as it then was.
NO_LONGER_REFUSED = {"42695fc/every_name.py": "errors"}


def assert_same(found, stored):
    assert found.keys() == stored.keys()
    for key, values in stored.items():
        np.testing.assert_allclose(found[key], values, rtol=0, atol=TOLERANCE * np.abs(values).max(), err_msg=key)


@pytest.mark.parametrize("name", STORED)
def test_it_gives_the_released_answers(name, tmp_path, monkeypatch):
    if name in STORE_BANDS:
        restoring = partialmethod(srcid.InverseProblem.__init__, discretisation=False, from_fit=False)
        monkeypatch.setattr(srcid.InverseProblem, "__init__", restoring)
    stored = {key: values for key, values in STORED[name].items() if key != NO_LONGER_REFUSED.get(name)}
    assert_same(answers_of(HERE / name, tmp_path), stored)


def test_a_run_that_the_release_began_is_resumed(srcid_command, tmp_path):
    shutil.copytree(HERE / "42695fc/interrupted", tmp_path / ".srcid-resume")
    status, _, errors = srcid_command("solve", HERE / "42695fc/wall/problem.toml", "-o", tmp_path, "--resume")
    assert status == 0 and "Resuming" in errors
    assert_same(of_result(tmp_path), STORED["42695fc/wall"])
