"""Programs, problem files and saved states of each release, unchanged, give that release's answers."""

import json
import shutil
from functools import partialmethod
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from released.answers import WITH_AUTO, answers_of, of_problem_file, of_result
from support import columns

import firedrake_srcid as srcid

HERE = Path(__file__).parent
STORED = {
    f"{path.parent.name}/{name}": answers
    for path in HERE.glob("*/answers.json")
    for name, answers in json.loads(path.read_text()).items()
}
# Of a list's largest entry. Rounding steers CG, so two runs to rtol = 1e-8 differ by far more than that.
TOLERANCE = 1e-4
MOST_GROWTH = 1.1  # of the error with penalty = "auto", which may choose among more candidates than it did
STORE_BANDS = {"42695fc/every_name.py"}  # these were too narrow, and come back with the keys that the manual names
# Stored only if asking for the bands of l1 is refused, as it then was.
NO_LONGER_REFUSED = {"42695fc/every_name.py": "errors"}


def assert_same(found, stored):
    assert found.keys() == stored.keys()
    for key, values in stored.items():
        if key.endswith(WITH_AUTO):
            assert found[key][0] <= MOST_GROWTH * values[0], key
        else:
            np.testing.assert_allclose(found[key], values, rtol=0, atol=TOLERANCE * np.abs(values).max(), err_msg=key)


@pytest.mark.slow
@pytest.mark.parametrize("name", STORED)
def test_it_gives_the_released_answers(name, tmp_path, monkeypatch):
    if name in STORE_BANDS:
        restoring = partialmethod(srcid.InverseProblem.__init__, discretisation=False, from_fit=False)
        monkeypatch.setattr(srcid.InverseProblem, "__init__", restoring)
    stored = {key: values for key, values in STORED[name].items() if key != NO_LONGER_REFUSED.get(name)}
    assert_same(answers_of(HERE / name, tmp_path), stored)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "name", "file"),
    [
        ("42695fc/interrupted", "42695fc/wall", "42695fc/wall/problem.toml"),
        ("65c0e08/interrupted/fit", None, "65c0e08/coldplate/calibrate.toml"),
        ("65c0e08/interrupted/nonlinear", None, "65c0e08/quench/chosen.toml"),
        ("65c0e08/interrupted/candidates", None, "65c0e08/wall/problem.toml"),
    ],
)
def test_a_run_that_the_release_began_is_resumed(state, name, file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(HERE / state, "result/.srcid-resume")
    assert_same(of_problem_file(HERE / file, "--resume"), STORED[name or file])
    assert "Resuming" in capsys.readouterr().err


def test_a_thinned_result_opens_whole():
    folder = HERE / "65c0e08/thinned"
    result = srcid.load(folder)
    assert_same(of_result(folder), STORED["65c0e08/every_key/problem.toml"])
    assert result.state_levels.tolist() == [0, 10, 20, 30] and result.state.shape == (4, len(result.points))
    assert (result.power("flux").std == columns(folder / "source.csv")["flux_power_std"]).all()
    assert result.fit.names == ["near", "face", "bulk"] and len(result.plot(Figure()).axes) == 3


def test_the_parameters_of_a_fit_load_whole():
    loaded = srcid.read_parameters(HERE / "65c0e08/thinned/parameters.toml")
    assert list(loaded) == ["k_pad", "lag", "rho", "cp", "h", "gain"] and loaded["rho"].std == 0
    assert (loaded["gain"].value, loaded["gain"].std) == (0.9491535222516825, 0.0986265590385567)
    assert loaded["gain"].correlations["h"] == 0.0263626848183684
