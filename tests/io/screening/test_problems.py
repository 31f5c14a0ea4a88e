"""Damaged and scattered logs in a problem file, on the packaged battery."""

import datetime

import numpy as np
import pytest
from support import EXAMPLES, columns

import firedrake_srcid as srcid

CLEAN = columns(EXAMPLES / "battery" / "readings.csv")
TIMES, SURFACE = CLEAN["t"], CLEAN["surface"]
PROBLEM = (EXAMPLES / "battery" / "problem.toml").read_text().replace('"auto"', '"l2"')  # which is quicker
LATE = TIMES >= 900


def write(path, times=TIMES, values=SURFACE, header="t,surface"):
    path.write_text("".join([header + "\n", *(f"{time},{value}\n" for time, value in zip(times, values))]))


def problem(folder, sensor="", data='file = "readings.csv"', more=""):
    text = PROBLEM.replace("surface = [0.0129]", f"surface = {{ position = [0.0129]{sensor} }}\n{more}")
    (folder / "problem.toml").write_text(text.replace('file = "readings.csv"', data))
    return folder / "problem.toml"


def total(path):
    return 2 * srcid.read_problem(path).solve(penalty="l2").source.power().sum()


@pytest.fixture(scope="module")
def clean_total():
    return total(EXAMPLES / "battery" / "problem.toml")


@pytest.mark.parametrize(
    "values, note",
    [
        (np.where(TIMES == 700, 999999999, SURFACE), "1 missing"),
        (np.where(TIMES == 700, -200, SURFACE), "-200 at t = 700 (line 352)"),
        (np.where(TIMES == 700, 0, SURFACE), "0 at t = 700 (line 352)"),
        (np.where(TIMES == 0, 85, SURFACE), "85 at t = 0 (line 2)"),
        (np.repeat(SURFACE[::10], 10)[: len(TIMES)], "about 10 rows"),
    ],
)
def test_what_no_body_could_do_is_left_out(tmp_path, clean_total, values, note):
    write(tmp_path / "readings.csv", values=values)
    solution = srcid.read_problem(problem(tmp_path)).solve()
    assert (
        2 * solution.source.power().sum() == pytest.approx(clean_total, rel=0.02)
        and solution.source.power().max() < 4.5
    )
    assert any(note in said and "'surface'" in said for said in solution.provenance.notes)


@pytest.mark.parametrize("keys", [{"sensor": ", screen = false"}, {"data": 'file = "readings.csv"\nscreen = false'}])
def test_a_key_turns_the_screen_off(tmp_path, keys):
    write(tmp_path / "readings.csv", values=np.where(TIMES == 700, -200, SURFACE))
    assert srcid.read_problem(problem(tmp_path, **keys)).file.measurements.records["surface"].values.min() == -200


@pytest.mark.parametrize(
    "values, words",
    [
        (np.where(LATE, 1372, SURFACE), ["t = 900 (line 452)", "burnt out", "until = 898"]),
        (np.where(LATE, SURFACE[450], SURFACE), ["t = 900 (line 452)", "frozen", "until = 898"]),
        (np.where(LATE, 8 + (SURFACE - 8) * np.exp(-np.abs(TIMES - 900) / 15), SURFACE), ["t = 900", "detached"]),
        (np.interp(TIMES, [900, 915], [1, 0]) * (SURFACE - 8) + 8, ["t = 900", "detached", "until = 900"]),
        (np.where((TIMES > 950) & (TIMES < 1350), np.nan, SURFACE), ["t = 950", "t = 1350", "gap"]),
    ],
)
def test_what_is_suspect_draws_a_warning_there_and_in_inspect(srcid_command, tmp_path, values, words):
    write(tmp_path / "readings.csv", TIMES[np.isfinite(values)], values[np.isfinite(values)])
    (warning,) = srcid.read_problem(problem(tmp_path)).file.warnings
    assert all(word in warning for word in ["'surface'", *words]), warning
    assert warning.removeprefix("Sensor") in srcid_command("inspect", tmp_path / "readings.csv")[1]


def test_until_deals_with_it_and_the_report_marks_a_spike(srcid_command, tmp_path):
    write(tmp_path / "readings.csv", values=np.where(LATE, 1372, np.where(TIMES == 300, 0, SURFACE)))
    assert srcid_command("solve", problem(tmp_path, ", until = 898"), "-o", tmp_path / "out")[0] == 0
    summary = srcid.load(tmp_path / "out").summary
    assert summary["problem"]["end"] == 898 and not summary["warnings"]
    assert summary["sources"]["heat"]["total"] == pytest.approx(6e4 * 400 * np.pi * 0.0129**2 * 0.06545, rel=0.02)
    assert summary["screened"] == [{"name": "surface", "kind": "spike", "start": 300, "end": 300}]
    assert '<path class="damage" d="M331' in (tmp_path / "out" / "report.html").read_text()


def stamps(times, hours=0):
    return [datetime.datetime(2026, 7, 1, 12 + hours) + datetime.timedelta(seconds=time) for time in times]


def test_a_record_in_two_files(tmp_path, clean_total):
    write(tmp_path / "a.csv", stamps(TIMES[~LATE]), SURFACE[~LATE])
    write(tmp_path / "b.csv", stamps(TIMES[LATE]), SURFACE[LATE])
    path = problem(tmp_path, data='file = ["a.csv", "b.csv"]')
    assert total(path) == pytest.approx(clean_total) and {"a.csv", "b.csv"} < set(
        srcid.read_problem(path).file.input_hashes
    )


@pytest.mark.parametrize("main", ['file = "a.csv"', ""])
def test_sensors_with_files_of_their_own_share_one_clock(tmp_path, main):
    write(tmp_path / "a.csv", stamps(TIMES, hours=2))
    epoch = [stamp.replace(tzinfo=datetime.UTC).timestamp() for stamp in stamps(TIMES[100::5] + 0.5)]
    write(tmp_path / "b.csv", epoch, SURFACE[100::5], "time,surface")
    keys = "" if main else ', file = "a.csv"'
    second = 'slow = { position = [0.0129], file = "b.csv", column = "surface", since = 250 }'
    file = srcid.read_problem(problem(tmp_path, keys, f'{main}\ntimezone = "Europe/Berlin"', second)).file
    slow = file.measurements.records["slow"]
    assert slow.times[np.isfinite(slow.values)][0] == 250.5 and not file.warnings
    assert file.grid.start == 0 and file.grid.steps == 900 and file.material["initial"].evaluate() == SURFACE[0]
    with pytest.raises(srcid.InputError, match="Set `timezone`"):
        srcid.read_problem(problem(tmp_path, keys, main, second))


def test_seconds_since_1970_count_from_the_first_unless_the_file_uses_them(tmp_path):
    write(tmp_path / "readings.csv", TIMES + 1773740465)
    path = problem(tmp_path)
    assert srcid.read_problem(path).file.grid.end == 1800
    path.write_text(path.read_text() + "[time]\nend = 1773741465\n")
    grid = srcid.read_problem(path).file.grid
    assert (grid.start, grid.steps) == (1773740465, 500)
