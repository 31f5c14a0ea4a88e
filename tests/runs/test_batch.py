"""Several runs with nothing to fit: their keys, their folders, what they share, and how they fail and resume."""

import csv
import json
import signal

import numpy as np
import pytest
from support import ROD, SRCID, process

import firedrake_srcid as srcid
from firedrake_srcid.api.runs import solving
from firedrake_srcid.io.checkpoints.supervisor import Supervisor
from firedrake_srcid.io.problemfile.runs import keys_of_runs
from firedrake_srcid.timestepping import reduced, step_matrices

BASE = {
    "mesh": {"interval": [0, 1], "cells": 4},
    "parameters": {"q": 1, "h": {"value": 5, "fit": True}},
    "data": {"file": "a.csv", "sensors": {"T": [0.5]}},
    "source": [{"name": "one", "varies": "time"}, {"name": "two", "varies": "time"}],
}
ODD_NAME = "=1+1 & #2; é"


def batch(folder, runs, base=ROD):
    """A problem file with these runs, whose readings have been simulated."""
    tables = (
        f'[[run]]\nname = "{name}"\ndata.file = "made/{name}/readings.csv"\n{keys}\n' for name, keys in runs.items()
    )
    path = folder / "batch.toml"
    path.write_text(base + "".join(tables))
    srcid.read_runs(path, simulating=True).simulate(folder / "made", noise=0.002)
    return path


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def test_tables_merge_key_by_key_and_sources_by_name():
    run = {
        "name": "a",
        "parameters": {"q": {"std": 0.1}, "h": {"value": 7}},
        "data": {"sensors": {"T": {"column": "T2"}}},
        "source": [{"name": "Two", "factor": 2}, {"name": "three", "varies": "none"}],
    }
    found = keys_of_runs(BASE | {"run": [run, {"name": "b"}]})
    assert found["b"] == BASE
    assert found["a"]["parameters"] == {"q": {"value": 1, "std": 0.1}, "h": {"value": 7, "fit": True}}
    assert found["a"]["data"] == {"file": "a.csv", "sensors": {"T": {"position": [0.5], "column": "T2"}}}
    assert found["a"]["source"] == [BASE["source"][0], BASE["source"][1] | {"factor": 2}, run["source"][1]]


@pytest.mark.parametrize(
    ("runs", "message"),
    [
        ([], "a table .* for each run"),
        ([{}], r"run\[1\].name: each run needs a name"),
        ([{"name": "a"}, {"name": "A"}], r"run\[2\].name: 'A' is already"),
        ([{"name": "Report.html"}], "already the name"),
        *[([{"name": name}], "cannot name a folder") for name in ("../up", "a/b", "..", "", ".hidden", "x" * 61)],
        ([{"name": "a", "dat": {}}], "run 'a': unknown key 'dat'"),
        ([{"name": "a", "source": {"factor": 2}}], "run 'a': source.name: say which"),
        ([{"name": "a", "source": 3}], "run 'a': source"),
        ([{"name": "a", "parameters": {"Q": 2}}], "run 'a': parameters.Q: nothing uses this. Did you mean 'q'"),
        ([{"name": "a", "run": []}], "runs of its own"),
    ],
)
def test_bad_runs_are_refused(runs, message):
    with pytest.raises(srcid.InputError, match=message):
        keys_of_runs(BASE | {"run": runs})


@pytest.mark.slow
def test_a_bad_log_fails_its_own_run_and_is_the_only_one_solved_again(srcid_command, tmp_path):
    path = batch(tmp_path, {"first": "", "bad": "", ODD_NAME: 'source.exact = "2"\ntime.end = 2'})
    log, out = tmp_path / "made/bad/readings.csv", tmp_path / "out"
    good = log.read_text()
    log.write_text(good.replace("near", "other"))
    status, screen, _ = srcid_command("solve", path, "-o", out)
    runs = summary_of(out)["runs"]
    assert status == 1 and "'near'" in runs["bad"]["failed"] and "The run 'bad' failed" in screen
    assert runs[ODD_NAME]["sources"]["heat"]["total"] == pytest.approx(4, rel=0.03)
    assert srcid.load(out / "first").summary["sources"]["heat"]["total"] == runs["first"]["sources"]["heat"]["total"]
    with (out / "runs.csv").open() as stream:
        assert [row["run"] for row in csv.DictReader(stream)] == ["first", "bad", f"'{ODD_NAME}"]
    assert 'href="./%3D1%2B1%20%26%20%232%3B%20%C3%A9/report.html">=1+1 &amp; #2' in (out / "report.html").read_text()
    assert not (out / "parameters.toml").exists()
    log.write_text(good)
    status, _, progress = srcid_command("solve", path, "-o", out, "--resume")
    assert status == 0 and progress.count("done already") == 2 and not summary_of(out)["runs"]["bad"]["failed"]
    for call, argument, message in [(srcid.load, out, "several runs"), (srcid.read_problem, path, "read_runs")]:
        with pytest.raises(srcid.InputError, match=message):
            call(argument)
    assert srcid_command("check", path)[1].count("Passed.") == 3


def test_a_file_whose_runs_all_fail_or_a_folder_with_other_files_is_refused(srcid_command, tmp_path):
    path = batch(tmp_path, {"a": ""})
    (tmp_path / "out/a").mkdir(parents=True)
    (tmp_path / "out/a/fit.csv").write_text("mine")
    status, _, errors = srcid_command("solve", path, "-o", tmp_path / "out")
    assert status == 2 and "not an earlier result" in errors and (tmp_path / "out/a/fit.csv").read_text() == "mine"
    (tmp_path / "made/a/readings.csv").unlink()
    status, _, errors = srcid_command("solve", path, "-o", tmp_path / "other")
    assert status == 2 and "every run failed" in errors and not (tmp_path / "other").exists()


@pytest.mark.slow
def test_runs_share_their_work_and_get_the_answers_that_they_would_alone(tmp_path, monkeypatch):
    base = ROD.replace("interval = [0, 1]", "rectangle = [[0, 0], [1, 1]]").replace("steps = 20", "steps = 100")
    base = base.replace("[0.0]", "[0, 0.2]").replace("[1.0]", "[1, 1]").replace("[0.5]", "[0.5, 0.5]")
    changes = {
        "first": "",
        "warmer": "model.initial = 0.1",
        "warmest": "model.initial = 0.3",
        "shorter": "time = { end = 0.7, steps = 70 }",
        "longer": "time = { end = 3, steps = 300 }",
        "other": "model.conductivity = 1.001",
    }
    path = batch(
        tmp_path,
        changes,
        f"{base}[regularization]\nweight = 1e-4\n".replace("steps = 100", "steps = 100\nsubsteps = 1"),
    )
    monkeypatch.setattr(reduced, "is_worth_reducing", lambda *_: True)
    monkeypatch.setattr(reduced, "reduced_model_pays", lambda *_: True)
    runs = srcid.read_runs(path)
    alone = {name: runs[name].solve().source.values for name in changes}
    made, solved = [], solving._solved
    for module, name in ((reduced, "modal_space"), (step_matrices, "solver_with_dirichlet")):
        work = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, name=name, work=work: made[-1].add(name) or work(*given))
    monkeypatch.setattr(solving, "_solved", lambda *given: made.append(set()) or solved(*given))
    runs.solve(tmp_path / "out")
    both = {"modal_space", "solver_with_dirichlet"}
    assert [made[0], *made[2:]] == [both, set(), set(), {"modal_space"}, both]
    assert runs["first"].mesh is runs["other"].mesh
    for name, values in alone.items():
        assert srcid.load(tmp_path / "out" / name).source().values == pytest.approx(values.ravel(), abs=1e-5)


@pytest.mark.slow
def test_an_interrupted_batch_goes_on_within_its_run(srcid_command, tmp_path, monkeypatch):
    path = batch(tmp_path, {"a": "", "b": "", "c": ""}, ROD + "[solver]\nconvolution = false\n")
    whole = srcid.read_runs(path).solve(tmp_path / "whole")
    report = Supervisor.report

    def stopping(supervisor, stage, iteration, *details):
        if supervisor.checkpoint.output.name == "b" and (stage, iteration) == ("Minimising", 2):
            signal.raise_signal(signal.SIGTERM)
        report(supervisor, stage, iteration, *details)

    with monkeypatch.context() as patched:
        patched.setattr(Supervisor, "report", stopping)
        status, _, errors = srcid_command("solve", path, "-o", tmp_path / "out")
    assert status == 128 + signal.SIGTERM and f"-o {tmp_path / 'out'} --resume" in errors
    status, _, progress = srcid_command("solve", path, "-o", tmp_path / "out", "--resume")
    assert status == 0 and "'a', is done already" in progress and "'b', resumes" in progress
    totals = [
        [run["sources"]["heat"]["total"] for run in one["runs"].values()]
        for one in (whole, summary_of(tmp_path / "out"))
    ]
    assert totals[1] == pytest.approx(totals[0], rel=1e-9) and not list((tmp_path / "out").rglob(".srcid*"))


@pytest.mark.slow
def test_two_ranks_give_the_same_batch_and_calibration(tmp_path):
    fitting = 'source.known = true\nparameters.h = { value = 1.2, fit = true }\nboundary.all.transfer = "h"'
    runs = {"a": fitting, "b": fitting.replace("1.2", "1.3"), "c": "", "d": "model.initial = 0.2", "lost": ""}
    path = batch(tmp_path, runs)
    (tmp_path / "made/lost/readings.csv").unlink()
    one = srcid.read_runs(path).solve(tmp_path / "one")
    done = process(*SRCID, "solve", path, "-o", tmp_path / "two", "--ranks", 2, "-q")
    assert done.returncode == 1 and done.stdout.count("On these runs") == 1, done.stderr

    def figures(summary):
        runs = summary["runs"]
        totals = [runs[name]["sources"]["heat"]["total"] for name in "cd"]
        return [*totals, runs["a"]["total_error"], summary["parameters"]["h"]["std"]]

    assert np.allclose(figures(summary_of(tmp_path / "two")), figures(one), rtol=1e-4)


def test_resuming_starts_again_from_a_simulation_or_a_damaged_state(srcid_command, tmp_path):
    path = batch(tmp_path, {"a": "", "b": ""})
    srcid.read_runs(path, simulating=True).simulate(tmp_path / "out")
    (tmp_path / "out/b/.srcid-resume").mkdir()
    (tmp_path / "out/b/.srcid-resume/state.json").write_text("{")
    status, _, progress = srcid_command("solve", path, "-o", tmp_path / "out", "--resume")
    assert status == 0 and "done already" not in progress
