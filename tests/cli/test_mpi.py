import sys
from itertools import product

import numpy as np
import pytest
from support import KINDS, ROD, SRCID, columns, process, simulated, stored_arrays

import firedrake_srcid as srcid

PLATE = """
[mesh]
rectangle = [[0, 0], [1, 1]]
cells = 4
[time]
end = 1
steps = 5
[boundary.all]
transfer = 1
flux = 0.4
{boundary}
[data]
file = "{data}/made/readings.csv"
noise = 0.001
{where}
[[source]]
name = "f"
varies = "{varies}"
exact = "1"
{source}
[regularization]
{penalty}
[solver]
rtol = 1e-11
{solver}
[probes]
centre = [0.5, 0.5]
"""
# Corners, edges and the centre: some lie between partitions, and some ranks own none.
DATA = {
    "sensors": "[data.sensors]\na = [0, 0]\nb = [0.5, 0.5]\nc = [1, 0.3]",
    "field": 'boundary = ["bottom", "right"]',
}
PENALTIES = {
    "l2": ("", ""),
    "h1": ('penalty = "h1"\nweight = 1e-4', ""),
    "tv": ('penalty = "tv"\nweight = 1e-4', ""),
    "l1": ('penalty = "l1"\nweight = 1e-3', ""),
    "bounds": ("weight = 1e-4", "bounds = [0, 0.9]"),
}
EXTRAS = {
    "hand": {"solver": 'gradient = "hand"', "varies": "time", "data": "field"},
    "stepwise": {"solver": 'gradient = "stepwise"', "varies": "time", "penalty": "weight = 1e-2"},
    "iterative": {"solver": 'linear = "iterative"\nconvolution = false', "varies": "time", "penalty": "weight = 1e-4"},
    "auto": {"varies": "time", "penalty": 'penalty = "auto"', "solver": "[uncertainty]\ndiscretisation = false"},
    "samples": {"solver": "[uncertainty]\nsamples = 3"},
    "mixed": {
        "varies": "time",
        "boundary": '[boundary.top]\nvalue = "t"',
        "source": '[[source]]\nname = "q"\nboundary = "left"\nvaries = "space"',
    },
}
# The report's drawing is the first rank's own work, and is left out to save time. The solves behind the bands are
# taken to the end, like the answer's: where they stop early, rounding moves the bands by nearly what is allowed here.
DRIVER = """
import sys
from pathlib import Path
folder, label = Path(sys.argv.pop(1)), sys.argv.pop(1)
from firedrake_srcid.api import saving
from firedrake_srcid.cli import main
from firedrake_srcid.uncertainty import assumptions, error_budget
saving.write_picture = saving.write_report = lambda *_: None
error_budget.ROUGHLY = assumptions.ACCURACY = assumptions.PROBE_ACCURACY = 1e-8
for problem in sorted(folder.glob("*.toml")):
    assert main.main(["solve", str(problem), "-o", str(folder / label / problem.stem), "-q"]) == 0, problem
assert main.main(["check", str(folder / "mixed.toml"), "-q"]) == 0
made = ["-o", str(folder / label / "made"), "--noise", "1", "-q"]
assert main.main(["simulate", str(folder / "field/problem.toml"), *made]) == 0
"""


def problem_text(data="sensors", varies="space-time", **keys):
    return PLATE.format(
        **{"boundary": "", "source": "", "penalty": "", "solver": "", "where": DATA[data], **keys},
        data=data,
        varies=varies,
    )


def datasets(path):
    return {key: values for key, values in stored_arrays(path).items() if key not in ("history", "weight_curve")}


@pytest.mark.slow
def test_one_two_and_three_ranks_agree_on_everything(srcid_command, tmp_path):
    for data in DATA:
        (tmp_path / data).mkdir()
        simulated(srcid_command, tmp_path / data, problem_text(data))
    problems = {name: problem_text(**keys) for name, keys in EXTRAS.items()}
    # Every pair of a kind of data, a kind of unknown and a penalty occurs.
    for number, (varies, (name, (penalty, source))) in enumerate(product(KINDS, PENALTIES.items())):
        data, bands = list(DATA)[number % 2], '[uncertainty]\nmethod = "off"' * (varies == "space-time")
        if not bands and name not in ("l2", "h1"):  # the check of the mesh takes long, and is the same for all
            bands = "[uncertainty]\ndiscretisation = false"
        problems[f"{data}-{varies}-{name}"] = problem_text(data, varies, penalty=penalty, source=source, solver=bands)
    for name, text in problems.items():
        (tmp_path / f"{name}.toml").write_text(text)
    for ranks in (1, 2, 3):
        done = process("mpiexec", "-n", ranks, sys.executable, "-c", DRIVER, tmp_path, ranks, timeout=400)
        assert done.returncode == 0, done.stderr
    for name, ranks in product([*problems, "made"], "23"):
        alone, shared = (datasets(tmp_path / label / name / "result.h5") for label in ("1", ranks))
        assert alone.keys() == shared.keys() and srcid.load(tmp_path / ranks / name).summary["ranks"] == int(ranks)
        for key, values in alone.items():
            # Samples are solved only to a fraction of their own size.
            tolerance = 0.05 if name == "samples" and ("std" in key or "determined" in key) else 1e-5
            np.testing.assert_allclose(
                shared[key], values, rtol=0, atol=tolerance * np.abs(values).max(), err_msg=f"{name} {key}"
            )
    assert columns(tmp_path / "3/made/readings.csv")["value"] == pytest.approx(
        columns(tmp_path / "1/made/readings.csv")["value"]
    )


@pytest.mark.slow
def test_the_ranks_flag_prints_one_answer(srcid_command, tmp_path):
    done = process(*SRCID, "solve", simulated(srcid_command, tmp_path), "-o", tmp_path / "out", "--ranks", 2)
    assert done.returncode == 0 and done.stdout.count("total heat") == 1
    assert srcid.load(tmp_path / "out").summary["ranks"] == 2


def test_bad_input_on_every_rank_gives_one_message(tmp_path):
    (tmp_path / "problem.toml").write_text(ROD.replace("cells", "cels"))
    done = process("mpiexec", "-n", 3, *SRCID, "solve", tmp_path / "problem.toml", "-o", tmp_path / "out")
    assert done.returncode == 2 and done.stderr.count("unknown key") == 1


@pytest.mark.slow
def test_an_error_on_one_rank_ends_them_all(srcid_command, tmp_path):
    script = (
        "from firedrake_srcid.cli import main, ranks\n"
        "from firedrake_srcid.inverse import answer\n"
        "def fail(*_): raise MemoryError('only here')\n"
        "if ranks.rank() == 1: answer.minimise = fail\n"
        "main.main()"
    )
    done = process(
        "mpiexec",
        "-n",
        2,
        sys.executable,
        "-c",
        script,
        "solve",
        simulated(srcid_command, tmp_path),
        "-o",
        tmp_path / "out",
    )
    assert done.returncode == 1 and done.stderr.count("only here") == 1
