"""A calibration's check, and what it gives to a later measurement. The readings come from a solver in NumPy."""

import json
import tomllib
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from runs import rigs
from support import ROD, simulated

import firedrake_srcid as srcid
from firedrake_srcid.uncertainty.model_error import Recovery, RunCheck

NAMES = ["a", "b", "c"]
RIG = rigs.Rig(has_front=False)


def calibrated(folder, of_runs, extra=""):
    """The common summary of a calibration on a run of each of these rigs. The folder also gets a later log."""
    random = np.random.default_rng(0)
    for name, rig in zip(NAMES, of_runs):
        rigs.write_run(folder, name, rig, random)
    return srcid.read_runs(rigs.calibration_file(folder, RIG, NAMES[: len(of_runs)], extra)).solve(folder / "rig")


def later(folder, rig, calibration="rig"):
    true = rigs.write_run(folder, "later", rig, np.random.default_rng(1), switched=False)
    return rigs.measured(folder, RIG, "later", calibration, "h1"), true


@pytest.mark.slow
def test_the_check_finds_a_heater_that_gave_less_than_was_logged(tmp_path):
    """A run that delivers 0.9 of its power looks like one whose constants are all 1 / 0.9 times as large."""
    weak = replace(RIG, delivered=0.9)
    summary = calibrated(tmp_path, [RIG, RIG, weak], "T0 = { value = 3, per_run = true }\n")
    assert list(summary["parameters"]["h"]["by_run"].values()) == pytest.approx([80, 80, 80 / 0.9], rel=0.01)
    errors = [run["total_error"] for run in summary["runs"].values()]
    assert errors == pytest.approx([1 / 18, 1 / 18, -0.1], abs=0.005)
    assert "The run 'c' stands apart" in summary["warnings"][0]
    assert summary["calibration"]["total_model_error"] == pytest.approx(
        np.sqrt(np.mean(np.square(errors)) / 2), rel=0.1
    )
    assert set(srcid.read_parameters(tmp_path / "rig")) == {"c", "h", "k"}
    solution, true = later(tmp_path, weak)
    result = srcid.save(solution, tmp_path / "out")
    source = result.summary["sources"]["heater"]
    heat = np.abs(result.power("heater").values).mean() * rigs.END
    assert source["budget"]["model error"] == pytest.approx(summary["calibration"]["total_model_error"] * heat)
    assert 0.05 < 1 - source["total"] / (true.mean() * rigs.END) < 2 * source["total_std"] / source["total"]
    assert np.mean(np.abs(result.source().values - true) < 2 * result.source().std) > 0.9
    assert not result.summary["warnings"]


@pytest.mark.slow
def test_an_exact_model_that_repeats_keeps_its_bands(tmp_path):
    calibrated(tmp_path, [RIG] * 3)
    pooled, alone = (later(tmp_path, RIG, folder)[0].uncertainty() for folder in ("rig", "rig/a"))
    assert "model error" not in alone.budget["heater"]
    assert pooled.total_std["heater"] < 1.5 * alone.total_std["heater"]
    assert np.median(pooled.power_std["heater"] / alone.power_std["heater"]) < 1.5


@pytest.mark.slow
def test_one_run_shows_missing_physics_and_a_script_gets_its_model_error(srcid_command, tmp_path):
    rig = replace(RIG, mass=2e4, link=100.0)
    rigs.write_run(tmp_path, "a", rig, np.random.default_rng(0))
    text = rigs.model_text(RIG).replace("[data.sensors]", '[data]\nfile = "a.csv"\n[data.sensors]')
    (tmp_path / "one.toml").write_text(text + rigs.KNOWN.replace("POWER", "a_power.csv"))
    status, screen, _ = srcid_command("solve", tmp_path / "one.toml", "-o", tmp_path / "rig")
    assert status == 0 and screen.startswith("On this run the total") and "repeatability is unknown" in screen
    assert "found again" in (tmp_path / "rig/report.html").read_text()
    record = tomllib.loads((tmp_path / "rig/parameters.toml").read_text())["calibration"]
    assert record["duration"] == rigs.END and record["total_model_error"] > 0.005 and record["step_model_error"] > 0.02
    from_file, _ = later(tmp_path, rig)
    constants = srcid.read_parameters(tmp_path / "rig")
    model = srcid.HeatModel(
        fd.IntervalMesh(12, rigs.THICKNESS),
        srcid.TimeGrid(rigs.END, rigs.STEPS),
        capacity=constants["c"],
        conductivity=constants["k"],
        initial=rigs.ROOM,
        boundaries={2: srcid.Boundary(transfer=constants["h"], ambient=rigs.ROOM)},
        extent=rigs.AREA,
    )
    sensor = srcid.Sensor("rear", [rigs.THICKNESS], rigs.TIMES, from_file.fit[0].readings)
    source = srcid.Source("heater", varies="time", boundary=1, factor=1 / rigs.AREA)
    from_script = srcid.InverseProblem(model, sensor, source).solve(penalty="h1")
    of_file, of_script = (one.uncertainty().budget["heater"]["model error"] for one in (from_file, from_script))
    assert of_script == pytest.approx(of_file, rel=1e-3) and of_file > 0


def loading(srcid_command, folder, record, changed=ROD):
    """The warnings of the rod, with constants from a calibration of this record."""
    problem = simulated(srcid_command, folder, ROD)
    covered = {"runs": 2, "temperatures": [0, 1.2], "duration": 1, "power": 2, "residual_share": 0.004} | record
    lines = [f"{key} = {json.dumps(value)}" for key, value in covered.items()]
    (folder / "parameters.toml").write_text("\n".join(["[parameters]", "h = 1", "[calibration]", *lines]))
    problem.write_text(changed + '[parameters]\nfrom = "parameters.toml"\n')
    return " ".join(srcid.read_problem(problem).solve(penalty="h1").warnings)


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ({}, None),
        ({"temperatures": [0, 0.5]}, "its readings span"),
        ({"temperatures": [273.15, 274.35], "unit": "K"}, None),
        ({"duration": 0.6}, "it lasts 1 s, against 0.6"),
        ({"power": 1.0}, "its mean power while heating is 1.7"),
    ],
)
def test_going_beyond_the_calibration_is_named(srcid_command, tmp_path, record, cause):
    warnings = loading(srcid_command, tmp_path, record, ROD + '[units]\ntemperature = "C"\n')
    assert ("beyond the calibration" in warnings and cause in warnings) if cause else not warnings


@pytest.mark.parametrize(("share", "warned"), [(0.004, True), (0.05, False)])
def test_a_residual_is_judged_beside_the_calibrations(srcid_command, tmp_path, share, warned):
    wrong = ROD.replace("far = [1.0]", "far = { position = [1.0], offset = 0.04 }")
    warnings = loading(srcid_command, tmp_path, {"residual_share": share}, wrong)
    assert ("times the calibration's share" in warnings) == ("The residual" in warnings) == warned


@pytest.mark.slow
@pytest.mark.parametrize(("mass", "link", "warned"), [(1e4, 100.0, False), (1e5, 300.0, True)])
def test_only_a_calibration_that_misses_much_of_its_signal_is_warned_of(tmp_path, mass, link, warned):
    summary = calibrated(tmp_path, [replace(RIG, mass=mass, link=link)])
    run = summary["runs"]["a"]
    assert run["residual_rms"] > 2 * run["noise"]
    assert any("of the signal" in warning for warning in summary["warnings"]) == warned


FITTED_ROD = ROD.replace("transfer = 1", 'transfer = "h"').replace('varies = "time"', "known = true")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("exact", "keys", "reason"),
    [
        ("(1 + sin(3*t)) * exp(-x) / h", "", None),
        ("1 + x", "", None),
        ("2 - t", '[model]\ninitial = "steady"\n', None),
        ("(2 - t) * (1 + 0.2*u)", "", None),
        ("1 + x*t", "", "not a product"),
        ("1 + sin(3*h*t)", "", "not a product"),
        ("0", "", "no known source gives"),
    ],
)
def test_a_known_source_is_found_again_if_it_is_a_history_times_a_shape(srcid_command, tmp_path, exact, keys, reason):
    text = FITTED_ROD.replace("1 + sin(3*t)", exact) + keys + "[parameters]\nh = { value = 1, fit = true }\n"
    summary = srcid.save(srcid.read_problem(simulated(srcid_command, tmp_path, text)).solve(), tmp_path / "out").summary
    (run,) = summary["runs"].values()
    if reason:
        assert reason in run["unchecked"] and summary["calibration"]["total_model_error"] is None
    else:
        assert abs(run["total_error"]) < 0.01 and run["history_error"] < 0.05


@pytest.mark.slow
def test_steady_runs_are_checked_by_their_power(srcid_command, tmp_path):
    text = (
        FITTED_ROD.replace("end = 1\nsteps = 20", "steady = true")
        .replace("1 + sin(3*t)", "q")
        .replace("flux = 0.4", "")
    )
    text = text.replace('file = "made/readings.csv"', "noise = 0.001") + "[parameters]\nh = { value = 2, fit = true }\n"
    for name, power, transfer in (("a", 1, 1.0), ("b", 2, 1.1)):
        (tmp_path / f"{name}.csv").write_text(f"near,far\n{power / 2 / transfer},{power / 2 / transfer}\n")
        text += f'[[run]]\nname = "{name}"\nparameters.q = {power}\ndata.file = "{name}.csv"\n'
    (tmp_path / "runs.toml").write_text(text)
    status, screen, _ = srcid_command("solve", tmp_path / "runs.toml", "-o", tmp_path / "out")
    runs = json.loads((tmp_path / "out/summary.json").read_text())["runs"]
    assert status == 0 and "the power was within" in screen
    assert [run["total_error"] for run in runs.values()] == pytest.approx([0.1, 1 / 1.1 - 1], abs=1e-3)


def test_the_errors_of_two_sources_do_not_cancel():
    recoveries = {name: Recovery(np.ones(4), np.full(4, found), 0, 0) for name, found in (("a", 1.1), ("b", 0.8))}
    assert RunCheck(recoveries).described()["total_error"] == pytest.approx(-0.2)


@pytest.mark.slow
def test_an_unheated_run_changes_nothing_and_an_unconverged_or_repeated_one_is_named(tmp_path):
    two = calibrated(tmp_path, [RIG, replace(RIG, transfer=88.0)])
    rigs.write_run(tmp_path, "flat", replace(RIG, delivered=0.0), np.random.default_rng(2))
    text = (tmp_path / "calibrate_2.toml").read_text()
    text += '[[run]]\nname = "flat"\ndata.file = "flat.csv"\nsource.exact = 0\n'
    of_a = 'data.file = "a.csv"\nsource.exact.file = "a_power.csv"\n'
    (tmp_path / "more.toml").write_text(f'{text}[[run]]\nname = "cut"\n{of_a}solver.max_iterations = 1\n')
    more = srcid.read_runs(tmp_path / "more.toml").solve(tmp_path / "rig", resume=True)
    assert "'cut' did not converge, so the rig's constants leave it out" in more["warnings"][0]
    for key in ("value", "std"):
        assert more["parameters"]["h"][key] == pytest.approx(two["parameters"]["h"][key], rel=0.02)
    for key, within in (("total_model_error", 0.1), ("residual_share", 0.3)):
        assert more["calibration"][key] == pytest.approx(two["calibration"][key], rel=within)
    (tmp_path / "more.toml").write_text(f'{text}[[run]]\nname = "again"\n{of_a}')
    assert (
        "one run counted twice"
        in srcid.read_runs(tmp_path / "more.toml").solve(tmp_path / "rig", resume=True)["warnings"][0]
    )
