"""What the screen and the report say of the penalty, and of how the bands were found."""

import pytest
from support import simulated

import firedrake_srcid as srcid
from firedrake_srcid.report import wording
from firedrake_srcid.report.page import write_report

SUMMARY = {
    "problem": {"start": 0, "end": 20},
    "units": {"temperature": "C"},
    "penalty": "matern",
    "weight": 1e-3,
    "rule": "auto",
    "time_scale": 2.5,
    "length_scale": 0.012,
    "converged": True,
    "iterations": 7,
    "fit_iterations": None,
    "candidates": [],
    "untried_penalties": [],
    "parameters": {},
    "depends_on_temperature": False,
    "sources": {"torch": {"varies": "space-time", "known": False}},
}


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        ({}, "Penalty matern, time scale 2.5 s, length scale 0.012 m, weight"),
        ({"penalty": "tgv", "time_scale": None, "units": None}, "Penalty tgv, length scale 0.012, weight"),
        ({"problem": {"start": 0, "end": 86400}, "time_scale": 5400}, "Penalty matern, time scale 5400 s (1.5 h),"),
        ({"penalty": "h1"}, "Penalty h1, weight"),
    ],
)
def test_scales_from_the_readings_are_on_the_penaltys_line(changes, start):
    assert wording.convergence(SUMMARY | changes).startswith(start)


@pytest.mark.parametrize("rule", ["auto", "gcv", None])
def test_a_large_field_had_no_contest(rule):
    (line,) = wording.choice(SUMMARY | {"candidates": [{"penalty": "matern"}], "rule": rule})
    assert "Matérn" in line and "cross-validation" not in line and ("weight" in line) == (rule == "auto")


@pytest.mark.parametrize(
    ("method", "samples", "changes", "words"),
    [
        ("exact", None, {}, "deviations. It"),
        ("samples", 32, {}, "(from 32 samples; exact for a field's total)"),
        ("spectral", 8, {}, "(from 8 samples of a spectral approximation; exact for a field's total)"),
        ("samples", 32, {"depends_on_temperature": True}, "(from 32 samples)"),
        ("samples", 32, {"sources": {"heater": {"varies": "time", "known": False}}}, "(from 32 samples)"),
    ],
)
def test_the_bands_say_how_they_were_found(method, samples, changes, words):
    uncertainty = {"method": method, "samples": samples, "discretisation": "off"}
    assert words in wording.coverage(SUMMARY | changes | {"uncertainty": uncertainty})[0]


@pytest.mark.parametrize(
    ("is_default", "relative_std", "roughness", "words"),
    [
        (True, 0.2, 0.1, "torch has wide bands;"),
        (True, None, 0.3, "torch is rough;"),
        (True, 0.2, 0.3, "torch is rough and has wide bands;"),
        (True, 0.1, 0.25, None),
        (True, None, None, None),
        (False, 0.2, 0.3, None),
    ],
)
def test_the_default_penalty_may_suggest_auto(is_default, relative_std, roughness, words):
    sources = {"torch": {"relative_std": relative_std, "roughness": roughness}}
    lines = wording.choice(SUMMARY | {"penalty": "l2", "penalty_is_default": is_default, "sources": sources})
    assert [words in line and 'penalty = "auto"' in line for line in lines] == [True] * bool(words)


@pytest.mark.slow
def test_the_report_gives_advice_once_and_draws_no_single_candidate(srcid_command, tmp_path, open_report):
    assert srcid_command("solve", simulated(srcid_command, tmp_path), "-o", tmp_path / "out")[0] == 0
    result = srcid.load(tmp_path / "out")
    result.summary["penalty_is_default"] = True
    result.summary["sources"]["heat"]["roughness"] = 0.5
    write_report(result)
    page = open_report(result.folder)
    assert "heat is rough" in page.inner_text("#advice") and page.inner_text("body").count("is rough") == 1
    assert page.locator(".warning", has_text="is rough").count() == 0
    result.summary.update(penalty="matern", candidates=[{"penalty": "matern"}])
    write_report(result)
    body = open_report(result.folder).inner_text("body")
    assert "A large field gets" in body and "under each penalty" not in body and "is rough" not in body
