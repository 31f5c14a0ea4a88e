"""Runs that are interrupted, killed or short of disk."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROD, SRCID, process, simulated

import firedrake_srcid as srcid
from firedrake_srcid.api import saving
from firedrake_srcid.io.checkpoints.supervisor import Supervisor
from firedrake_srcid.io.storage import folder
from firedrake_srcid.timestepping.stepper import TimeStepper

MARCHING = ROD + "[solver]\nconvolution = false\n"


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir() if file.is_file()}


@pytest.mark.slow
@pytest.mark.parametrize("keys", ["weight = 1e-5", 'weight = "auto"', 'penalty = "tv"'])
@pytest.mark.parametrize("inside_a_march", [False, True])
def test_twice_interrupted_gives_the_uninterrupted_answer(srcid_command, tmp_path, monkeypatch, keys, inside_a_march):
    problem = simulated(srcid_command, tmp_path, f"{MARCHING}[regularization]\n{keys}\n")
    srcid_command("solve", problem, "-o", tmp_path / "whole")
    whole, calls, report, forward = srcid.load(tmp_path / "whole"), [], Supervisor.report, TimeStepper.forward

    def counting(supervisor, stage, *details):
        if stage in ("Minimising", "Choosing the weight"):
            calls.append(supervisor)
            if len(calls) in stops and not inside_a_march:
                signal.raise_signal(signal.SIGTERM)
        report(supervisor, stage, *details)

    def marching(*arguments, **options):
        if inside_a_march and stops and len(calls) == stops[0]:
            stops.pop(0)
            signal.raise_signal(signal.SIGTERM)
            calls[-1].during_pass(1, 20)
        forward(*arguments, **options)

    monkeypatch.setattr(Supervisor, "report", counting)
    monkeypatch.setattr(TimeStepper, "forward", marching)
    stops = []
    srcid_command("solve", problem, "-o", tmp_path / "counted")
    total, calls[:], stops[:] = len(calls), [], [len(calls) // 4, 3 * len(calls) // 4]
    for flags in ([], ["--resume"]):
        status, _, errors = srcid_command("solve", problem, "-o", tmp_path / "out", *flags)
        assert status == 128 + signal.SIGTERM and "--resume" in errors
    assert srcid_command("solve", problem, "-o", tmp_path / "out", "--resume")[0] == 0
    resumed = srcid.load(tmp_path / "out")
    assert len(calls) <= total + 2, "the work was not done again"
    assert [resumed.summary[key] for key in ("iterations", "weight")] == [
        whole.summary[key] for key in ("iterations", "weight")
    ]
    assert (resumed.source().values == whole.source().values).all()
    assert not (tmp_path / "out/.srcid-resume").exists()


@pytest.mark.slow
@pytest.mark.parametrize("ranks, number", [(1, signal.SIGTERM), (2, signal.SIGINT)])
def test_a_real_signal_saves_the_state_and_a_changed_problem_is_refused(srcid_command, tmp_path, ranks, number):
    problem = simulated(
        srcid_command,
        tmp_path,
        f"{MARCHING}rtol = 0\nmax_iterations = 100000\n[regularization]\nweight = 0\n".replace(
            "steps = 20", "steps = 2000"
        ),
    )
    command = [*SRCID, "solve", problem, "-o", tmp_path / "out", "--ranks", str(ranks)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=dict(os.environ)) as run:
        next(line for line in run.stderr if "Minimising" in line)
        run.send_signal(number)
        said = run.stderr.read()
    assert run.returncode == 128 + number and said.count("--resume") == 1 and "Traceback" not in said
    with (tmp_path / "made/readings.csv").open("a") as readings:
        readings.write("1.0,0,0\n")
    status, _, errors = srcid_command("solve", problem, "-o", tmp_path / "out", "--ranks", ranks, "--resume")
    assert status == 2 and "have changed" in errors and (tmp_path / "out/.srcid-resume/state.json").exists()


@pytest.mark.slow
def test_a_kill_while_writing_leaves_the_earlier_result_whole(srcid_command, tmp_path):
    problem, out = simulated(srcid_command, tmp_path), tmp_path / "out"
    srcid_command("solve", problem, "-o", out)
    (out / "notes.txt").write_text("mine")
    before = contents(out)
    problem.write_text(ROD + "[regularization]\nweight = 1e-3\n")
    script = (
        "import os, sys; from firedrake_srcid.cli import main; from firedrake_srcid.api import saving; "
        "saving.write_report = lambda _: os.kill(os.getpid(), 9); main.main()"
    )
    assert process(sys.executable, "-c", script, "solve", problem, "-o", out, "--save-every", 0).returncode == -9
    assert contents(out) == before
    status, _, errors = srcid_command("solve", problem, "-o", out, "--resume")
    assert status == 0 and "Resuming" in errors and srcid.load(out).summary["weight"] == 1e-3
    assert {path.name for path in out.iterdir()} == set(before) and (out / "notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_a_full_disk_leaves_the_earlier_result_whole(srcid_command, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    problem = simulated(srcid_command, tmp_path)
    srcid_command("solve", problem, "-o", tmp_path / "out")
    before = contents(tmp_path / "out")
    monkeypatch.setattr(saving, "write_report", full)
    status, _, errors = srcid_command("solve", problem, "-o", tmp_path / "out")
    assert status == 1 and "No space left" in errors and "Traceback" not in errors
    assert contents(tmp_path / "out") == before and not (tmp_path / "out" / folder.STAGING).exists()


@pytest.mark.slow
def test_a_death_between_two_moves_is_finished_by_the_next_load(srcid_command, tmp_path, monkeypatch):
    problem, moves, replace = simulated(srcid_command, tmp_path), [], Path.replace
    srcid_command("solve", problem, "-o", tmp_path / "out")
    problem.write_text(ROD + "[regularization]\nweight = 1e-3\n")

    def dying(source, target):
        moves.append(target)
        return replace(source, target) if len(moves) != 3 else sys.exit()

    monkeypatch.setattr(Path, "replace", dying)
    with pytest.raises(SystemExit):
        srcid_command("solve", problem, "-o", tmp_path / "out")
    result = srcid.load(tmp_path / "out")
    assert result.summary["weight"] == 1e-3
    assert np.sum(result.power().values) / 20 == pytest.approx(result.summary["sources"]["heat"]["total"])


def test_files_that_are_not_ours_are_never_replaced(srcid_command, tmp_path):
    problem = simulated(srcid_command, tmp_path)
    (tmp_path / "source.csv").write_text("mine")
    (tmp_path / "made/readings.csv").write_text("t,near,far\n0,0,0\n1,1,1\n")
    for command, target in (("solve", tmp_path), ("simulate", tmp_path / "made"), ("solve", tmp_path / "source.csv")):
        before = contents(tmp_path), contents(tmp_path / "made")
        assert srcid_command(command, problem, "-o", target)[0] == 2
        assert (contents(tmp_path), contents(tmp_path / "made")) == before


def test_two_runs_do_not_share_a_folder(srcid_command, tmp_path):
    problem = simulated(srcid_command, tmp_path)
    with folder.claimed(tmp_path / "out"):
        status, _, errors = srcid_command("solve", problem, "-o", tmp_path / "out")
    assert status == 2 and "another run" in errors


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["Choosing the penalty", "Testing what the data determine"])
def test_a_signal_acts_before_the_next_march(srcid_command, tmp_path, monkeypatch, stage):
    problem = simulated(srcid_command, tmp_path, f'{MARCHING}[regularization]\npenalty = "auto"\n')
    seen, marches, show, forward = [], [], Supervisor._show, TimeStepper.forward

    def showing(supervisor, *details):
        seen.append(supervisor._stage)
        show(supervisor, *details)

    def marching(*arguments, **options):
        forward(*arguments, **options)
        if any(name.startswith(stage) for name in seen):
            marches.append(seen[-1])
            if len(marches) == 3:
                signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Supervisor, "_show", showing)
    monkeypatch.setattr(TimeStepper, "forward", marching)
    status, _, errors = srcid_command("solve", problem, "-o", tmp_path / "out")
    assert status == 128 + signal.SIGTERM and len(marches) == 3
    lines = errors.splitlines()
    assert len(lines) == len(set(lines)), "no line of progress is repeated"
    assert srcid_command("solve", problem, "-o", tmp_path / "out", "--resume")[0] == 0
