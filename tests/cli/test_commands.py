import json
import sys

import h5py
import numpy as np
import pytest
from support import EXAMPLES, PUBLIC_DATA, ROD, columns, needs_public_data, process, simulated

import firedrake_srcid as srcid
from firedrake_srcid.operators.hand_adjoint import HandAdjoint


def test_solve_writes_what_the_interface_names(srcid_command, tmp_path):
    status, output, errors = srcid_command("solve", simulated(srcid_command, tmp_path), "-o", tmp_path / "out")
    out = tmp_path / "out"
    summary = json.loads((out / "summary.json").read_text())
    assert status == 0 and "total heat" in output and "Minimising" in errors
    assert {
        "format_version",
        "converged",
        "iterations",
        "weight",
        "noise",
        "residual_rms",
        "seconds",
        "warnings",
    } <= set(summary)
    assert {path.name for path in out.iterdir()} == set(summary["files"])
    source, probes = columns(out / "source.csv"), columns(out / "probes.csv")
    assert source.dtype.names == ("t_start", "t_end", "heat", "heat_std", "heat_power", "heat_power_std")
    assert source["heat"] == pytest.approx(1 + np.sin(1.5 * (source["t_start"] + source["t_end"])), abs=0.15)
    assert probes["middle"] == pytest.approx(columns(tmp_path / "made/probes.csv")["middle"], abs=0.004)
    fit = columns(out / "fit.csv")
    residuals = [fit["near"] - fit["near_model"], fit["far"] - fit["far_model"]]
    assert summary["residual_rms"] == pytest.approx(np.sqrt(np.mean(np.square(residuals))))
    with h5py.File(out / "result.h5") as stored:
        shapes = [stored[key].shape for key in ("points", "cells", "times", "state", "source/heat")]
        assert shapes == [(13, 1), (12, 2), (21,), (21, 13), (20,)] and stored.attrs["format_version"] == 1
        assert stored["state"][:, 6] == pytest.approx(probes["middle"])
        assert summary["hottest"]["value"] == stored["state"][()].max()


def test_no_convergence_is_status_1_with_results(srcid_command, tmp_path):
    problem = simulated(
        srcid_command, tmp_path, ROD + "[regularization]\nweight = 1e-6\n[solver]\nmax_iterations = 2\n"
    )
    status, output, errors = srcid_command("solve", problem, "-o", tmp_path / "out", "--quiet")
    assert (status, errors) == (1, "") and "did not converge" in output
    assert srcid.load(tmp_path / "out").summary["iterations"] == 2


def test_simulated_readings_carry_units_offsets_series_and_known_sources(srcid_command, tmp_path):
    (tmp_path / "heater.csv").write_text("t,watts\n0,0\n1,2\n")
    text = ROD.replace("[data.sensors]", 'time = "Time (ms)"\n[data.sensors]').replace(
        "[1.0]", "{ position = [1.0], offset = 3.0 }"
    )
    text += '[[source]]\nname = "heater"\nboundary = "left"\nknown = true\n'
    text += 'exact = { column = "watts", file = "heater.csv" }\n'
    assert srcid_command("solve", simulated(srcid_command, tmp_path, text, noise=0), "-o", tmp_path / "out")[0] == 0
    sources = srcid.load(tmp_path / "out").summary["sources"]
    assert sources["heat"]["relative_error"] < 1e-3 and sources["heater"]["total"] == pytest.approx(1.0)
    assert (tmp_path / "made/readings.csv").read_text().splitlines()[:2] == ["Time (ms),near,far", "0.0,0.0,3.0"]


def test_the_seed_decides_the_noise(srcid_command, tmp_path):
    problem, made = simulated(srcid_command, tmp_path, noise=0), []
    for seed in (1, 1, 2):
        srcid_command("simulate", problem, "-o", tmp_path / "again", "--noise", 0.5, "--seed", seed)
        made.append(columns(tmp_path / "again/readings.csv")["near"] - columns(tmp_path / "made/readings.csv")["near"])
    assert (made[0] == made[1]).all() and (made[0] != made[2]).all() and 0.25 < made[0].std() < 0.75


def test_missing_readings_are_counted_and_stay_missing(srcid_command, tmp_path):
    problem = simulated(srcid_command, tmp_path)
    lines = (tmp_path / "made/readings.csv").read_text().splitlines()
    lines[5] = lines[5].rpartition(",")[0] + ",OL"
    (tmp_path / "made/readings.csv").write_text("\n".join(lines))
    assert "1 missing reading(s) (OL)" in srcid_command("solve", problem, "-o", tmp_path / "out")[2]
    summary, fit = srcid.load(tmp_path / "out").summary, columns(tmp_path / "out/fit.csv")
    assert (summary["readings"], summary["missing_readings"]) == (41, 1)
    assert np.isnan(fit["far"][4]) and np.isfinite(fit["far_model"][4])


def test_check_passes_and_can_fail(srcid_command, tmp_path, monkeypatch):
    problem = simulated(srcid_command, tmp_path, ROD + '[model]\nconductivity = "1 + t"')
    status, output, _ = srcid_command("check", problem)
    assert status == 0 and "rate 2.000" in output
    monkeypatch.setattr(HandAdjoint, "explicit_step", lambda _, step: step)
    assert srcid_command("check", problem)[0] == 1


@pytest.mark.slow
@pytest.mark.parametrize("name, most", [("battery", 0.1), ("wall", 0.03), ("chips", 0.08), ("plate", 0.5)])
def test_each_example_recovers_its_source(srcid_command, tmp_path, name, most):
    assert srcid_command("new", name, tmp_path)[0] == 0
    assert srcid_command("new", name, tmp_path)[0] == 2
    assert srcid_command("solve", tmp_path / "problem.toml", "-o", tmp_path / "out")[0] == 0
    summary = srcid.load(tmp_path / "out").summary
    assert max(source["relative_error"] for source in summary["sources"].values()) < most


@pytest.mark.slow
@needs_public_data
def test_the_measured_battery(srcid_command, tmp_path):
    temperatures, electrical = (
        PUBLIC_DATA / f"battery/cycle1_{name}.csv" for name in ("temperature", "current_voltage")
    )
    text = (EXAMPLES / "battery/problem.toml").read_text().replace("surface =", "T_surf_C =").replace("exact =", "# ")
    (tmp_path / "problem.toml").write_text(text.replace("readings.csv", str(temperatures)))
    assert srcid_command("solve", tmp_path / "problem.toml", "-o", tmp_path / "out")[0] == 0
    result, measured, drive = srcid.load(tmp_path / "out"), columns(temperatures), columns(electrical)
    core = np.interp(measured["t_s"], result.times, result.probes["core"].values) - measured["T_core_C"]
    watts = np.abs(drive["I_A"] * (drive["V_V"] - 3.3))
    estimate = np.r_[0, np.cumsum(np.diff(drive["t_s"]) * (watts[1:] + watts[:-1]) / 2)]
    found, minutes = (
        np.r_[0, np.cumsum(np.diff(result.times) * result.power().values)],
        np.arange(0, drive["t_s"][-1], 60),
    )
    theirs, ours = np.diff(np.interp(minutes, drive["t_s"], estimate)), np.diff(np.interp(minutes, result.times, found))
    figures = (
        np.sqrt(np.mean(core**2)),
        abs(found[-1] / estimate[-1] - 1),
        np.linalg.norm(ours - theirs) / np.linalg.norm(theirs),
    )
    print("core RMS, total heat, one-minute power:", *figures, "with", result.summary["penalty"])
    assert (np.array(figures) < (0.25, 0.06, 0.18)).all()


def test_quick_answers_and_the_hint_need_no_firedrake(tmp_path):
    (tmp_path / "bad.toml").write_text(
        (EXAMPLES / "chips/problem.toml").read_text().replace("regions.board", "regions.bord")
    )
    script = """
import sys
sys.modules["firedrake"] = None
from firedrake_srcid.cli.main import main
statuses = [main(words.split()) for words in (
    "new chips .", "inspect board.msh", "inspect readings.csv", "solve bad.toml -o out", "solve problem.toml -o out")]
assert statuses == [0, 0, 0, 2, 2], statuses
main(["--help"])
"""
    done = process(sys.executable, "-c", script, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Did you mean 'board'" in done.stderr and "needs Firedrake" in done.stderr and "simulate" in done.stdout
