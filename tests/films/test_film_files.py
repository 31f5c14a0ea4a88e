"""Films, steady problems and rows of points as a problem file states them, from the command line."""

import json
import tomllib

import numpy as np
import pytest
from films.scenes import plate_film
from support import EXAMPLES, SRCID, columns, process, stored_arrays

import firedrake_srcid as srcid
from firedrake_srcid.common.toml_text import as_toml

FOIL = """
[units]
temperature = "C"
[mesh]
rectangle = [[0, 0], [0.1, 0.075]]
cells = [16, 12]
extent = 5e-4
[model]
capacity = 3.9e6
conductivity = 15
initial = 21
[film]
file = "run.npy"
rate = 1
corners = [[0, 0.075], [0.1, 0.075], [0, 0]]
[source]
name = "heat"
[uncertainty]
method = "off"
"""
FIN = """
[units]
temperature = "C"
[mesh]
interval = [0, 1]
cells = 50
[time]
steady = true
[model]
reaction = 2
ambient = 20
[data]
file = "log.csv"
sensors = { a = 0.2, b = 0.9 }
[source]
name = "heat"
varies = "none"
[probes]
end = 1
"""


def written(folder, text, **tables):
    """A problem file in which these tables are merged into the text's. None removes a key or a table."""
    keys = tomllib.loads(text)
    for name, table in tables.items():
        keys[name] = keys.get(name, {}) | table if isinstance(table, dict) else table
        if isinstance(table, dict):
            keys[name] = {key: value for key, value in keys[name].items() if value is not None}
    lines = [f"{name} = {as_toml(table)}\n" for name, table in keys.items() if table is not None]
    (folder / "problem.toml").write_text("".join(lines))
    return folder / "problem.toml"


def solved(command, path):
    status, _, errors = command("solve", path, "-o", path.parent / "out")
    assert status == 0, errors
    return json.loads((path.parent / "out/summary.json").read_text())


@pytest.fixture
def frames(tmp_path):
    made = plate_film(40, 30, 21, "foil")[1]
    np.save(tmp_path / "run.npy", made)
    return made


def test_the_same_film_in_kelvin_in_files_and_within_a_border_gives_the_same_source(tmp_path, frames):
    plain = srcid.read_problem(written(tmp_path, FOIL)).solve(1e-14).source.values
    for index, frame in enumerate(np.pad(frames + 273.15, [(0, 0), (3, 1), (2, 5)], constant_values=250)):
        np.savetxt(tmp_path / f"frame {index}.txt", frame, "%.6f", ";")
    film = {"file": "frame *.txt", "unit": "K", "crop": [2, 3, 42, 33], "rate": None, "times": list(range(21))}
    case = srcid.read_problem(written(tmp_path, FOIL, film=film))
    np.testing.assert_allclose(case.solve(1e-14).source.values, plain, atol=1e-4 * plain.max())
    assert len(case.file.input_hashes) == 22 and any("converted" in note for note in case.notes)


def test_the_first_reading_of_a_film_is_the_mean_of_the_pixels_on_the_part(tmp_path, frames):
    bordered = np.pad(frames, [(0, 0), (10, 10), (10, 10)], constant_values=5)
    bordered[:, 20, 20] = 900
    bordered[:, 25, 10:30] = -9999
    np.save(tmp_path / "run.npy", bordered)
    film = {"corners": [[-0.025, 0.1], [0.125, 0.1], [-0.025, -0.025]]}
    case = srcid.read_problem(written(tmp_path, FOIL, film=film, model={"initial": "first-reading"}))
    assert case.model.simulate().values[0] == pytest.approx(21, abs=0.005)


def test_a_film_stands_beside_sensors_on_another_clock(srcid_command, tmp_path, frames):
    (tmp_path / "log.csv").write_text("t,T\n" + "".join(f"{100 + n},{frames[n, 15, 20]}\n" for n in range(21)))
    data = {"file": "log.csv", "sensors": {"T": [0.05125, 0.03625]}, "noise": 1.0}
    summary = solved(srcid_command, written(tmp_path, FOIL, data=data, film={"start": 100.0, "name": "camera"}))
    assert (summary["problem"]["start"], summary["problem"]["steps"]) == (100, 20) and list(summary["sensors"]) == ["T"]
    assert summary["films"]["camera"]["pixels"] == 1200 and summary["readings"] == 21 * 1201
    fit = columns(tmp_path / "out/fit.csv")
    np.testing.assert_allclose(fit["camera"], frames.mean(axis=(1, 2)))
    np.testing.assert_allclose(fit["T"], frames[:, 15, 20])


def test_a_data_file_beside_a_film_may_hold_only_a_series(tmp_path, frames):
    (tmp_path / "log.csv").write_text("t,room\n0,21\n20,22\n")
    model = {"reaction": 1e4, "ambient": {"column": "room"}}
    case = srcid.read_problem(written(tmp_path, FOIL, data={"file": "log.csv"}, model=model))
    assert len(case.problem.experiment.observation.parts) == 1


@pytest.mark.parametrize("steady", [False, True])
def test_rows_of_points_in_the_body_need_no_sensors(srcid_command, tmp_path, steady):
    rows = [
        (t, x, y, 21 + 2 * (t or steady)) for t in range(1 if steady else 5) for x, y in ((0.02, 0.03), (0.07, 0.05))
    ]
    np.savetxt(
        tmp_path / "rows.csv",
        np.array(rows)[:, int(steady) :],
        "%g",
        ",",
        header="t,x,y,value"[2 * steady :],
        comments="",
    )
    tables = {"time": {"steady": True}, "model": {"reaction": 3.9e6, "ambient": 21}} if steady else {}
    path = written(tmp_path, FOIL, film=None, data={"file": "rows.csv"}, source={"varies": "none"}, **tables)
    assert solved(srcid_command, path)["sources"]["heat"]["peak_power"] == pytest.approx(
        2 * 3.9e6 * 0.0075 * 5e-4, rel=1e-4
    )


@pytest.mark.parametrize(
    "log",
    ["a,b\n23,23\n", "a;b\n22,9;23,1\n23;23\n23,1;22,9\n", "time,a,b\n" + "".join(f"{n},23,23\n" for n in range(40))],
)
def test_a_steady_problem_takes_one_row_or_the_mean_of_several(srcid_command, tmp_path, log):
    (tmp_path / "log.csv").write_text(log)
    summary = solved(srcid_command, written(tmp_path, FIN, data={"noise": 0.1}))
    heat = summary["sources"]["heat"]
    assert heat["power"] == pytest.approx(6, rel=1e-4) and not summary["warnings"]
    assert heat["power_std"] == pytest.approx(2 * 0.1 / np.sqrt(2 * (log.count("\n") - 1)), rel=0.01)
    assert columns(tmp_path / "out/probes.csv")["end"] == pytest.approx(23, abs=3e-4)


def test_a_steady_problem_takes_a_series_at_its_mean(srcid_command, tmp_path):
    (tmp_path / "log.csv").write_text("a,b,room\n23,23,19\n23,23,22\n23,23,22\n")
    path = written(tmp_path, FIN, series={"room": {"column": "room"}}, model={"ambient": "room - 1"})
    assert solved(srcid_command, path)["sources"]["heat"]["power"] == pytest.approx(6, rel=1e-4)


@pytest.mark.slow
def test_a_still_of_a_board_gives_the_powers_of_its_three_chips(srcid_command, tmp_path):
    """The still comes from a mesh that is twice as fine, and is seen in perspective."""
    chips = {"cpu": (8, 24, 12, 28, 2.0), "memory": (36, 48, 24, 36, 0.8), "regulator": (40, 48, 4, 12, 0.5)}
    marks = [([14, 9], [0, 40]), ([188, 14], [60, 40]), ([195, 131], [60, 0]), ([6, 126], [0, 0])]

    def problem(cells, folder):
        sources = []
        for name, (left, right, low, high, power) in chips.items():
            factor = f"({left} < 1e3*x < {right}) * ({low} < 1e3*y < {high}) / {(right - left) * (high - low) * 1e-6}"
            sources.append({"name": name, "varies": "none", "boundary": "back", "factor": factor, "exact": power})
        film = {"file": folder, "boundary": "back", "size": [200, 140], "corners": None, "rate": None}
        film["marks"] = [{"pixel": pixel, "at": [1e-3 * x, 1e-3 * y, 0.0016]} for pixel, (x, y) in marks]
        return written(
            tmp_path,
            FOIL,
            mesh={"box": [[0, 0, 0], [60, 40, 1.6]], "scale": 1e-3, "cells": cells, "rectangle": None, "extent": None},
            time={"steady": True},
            model={"conductivity": [[20, 0, 0], [0, 20, 0], [0, 0, 0.4]]},
            boundary={"all": {"transfer": 8, "ambient": 21, "emissivity": 0.9}},
            source=sources,
            film=film,
            uncertainty={"method": "auto"},
        )

    assert srcid_command("simulate", problem([60, 40, 4], "none.npy"), "-o", tmp_path / "made", "--noise", 0.1)[0] == 0
    found = solved(srcid_command, problem([30, 20, 2], "made/film.npy"))["sources"]
    for name, (*_, power) in chips.items():
        print(f"{name}: {found[name]['power']:.4f} ± {2 * found[name]['power_std']:.4f} of {power}")
        assert abs(found[name]["power"] - power) < min(0.03 * power, 3 * found[name]["power_std"])


def test_a_simulated_film_is_the_state_at_its_pixels_and_is_never_written_over_a_measured_one(srcid_command, tmp_path):
    film = {"file": "made/film.npy", "rate": 0.5, "size": [12, 8], "crop": [1, 1, 11, 8], "unit": "K"}
    path = written(tmp_path, FOIL, film=film, time={"end": 4, "steps": 8}, source={"exact": 3.9e6})
    for _ in range(2):
        assert srcid_command("simulate", path, "-o", tmp_path / "made")[0] == 0
    made = np.load(tmp_path / "made/film.npy")
    assert made.shape == (3, 8, 12) and np.isnan(made[:, 0]).all() and np.isnan(made[:, :, [0, 11]]).all()
    np.testing.assert_allclose(made[:, 1:, 1:11].T, np.broadcast_to([294.15, 296.15, 298.15], (10, 7, 3)), atol=1e-4)
    np.save(tmp_path / "made/film.npy", made + 1)
    status, _, errors = srcid_command("simulate", path, "-o", tmp_path / "made")
    assert status == 2 and "not an earlier result" in errors


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"film": {"corners": None}}, "film: give corners or marks"),
        ({"film": {"rate": None}}, "rate"),
        ({"film": {"times": [0.0]}}, "give rate or times, not both"),
        ({"film": {"file": "gone.npy"}}, "film.file"),
        ({"film": {"boundary": "lid"}}, "film.boundary"),
        ({"film": {"background": [50, 60]}}, "no frame lies between t = 50 and 60"),
        ({"film": {"mask": "gone.png"}}, "film.mask"),
        ({"time": {"end": 30}}, "does not cover the time span"),
        ({"time": {"steady": True, "end": 3}}, "a steady problem has no time"),
        ({"time": {"steady": True}, "model": {"reaction": "1 + t"}}, "model.reaction: in a steady problem"),
        ({"time": {"steady": True}}, "heat cannot leave"),
        ({"source": {"along": ["z"]}}, "has no coordinate z"),
        ({"source": {"along": "x", "prior": "y"}}, "varies in t and x only"),
        ({"source": {"varies": "none", "prior": "t"}}, "is one number"),
        ({"film": None}, "no readings to explain"),
    ],
)
def test_bad_input_is_refused_with_its_cause(srcid_command, tmp_path, frames, tables, cause):
    status, _, errors = srcid_command("solve", written(tmp_path, FOIL, **tables), "-o", tmp_path / "out")
    assert status == 2 and cause in errors and not (tmp_path / "out/summary.json").exists()


@pytest.mark.slow
def test_the_example_finds_its_torch_and_says_what_it_left_out(srcid_command, tmp_path):
    assert srcid_command("solve", EXAMPLES / "film/problem.toml", "-o", tmp_path)[0] == 0
    summary = srcid.load(tmp_path).summary
    assert summary["sources"]["torch"]["relative_error"] < 0.08 and not summary["warnings"]
    assert summary["sources"]["torch"]["total"] == pytest.approx(6e4 * 9 * np.pi * 0.009**2, rel=0.005)
    for said in ("3 dead pixel(s)", "1 frame(s) repeat", "miss the part", "offset"):
        assert any(said in note for note in summary["notes"])


ON_RANKS = {
    "spectral": {"model": {"initial": "readings"}, "regularization": {"penalty": "h1"}},
    "closed loop": {"film": {"crop": [0, 0, 24, 30], "corners": [[0, 0.075], [0.06, 0.075], [0, 0]]}},
    "steady, along": {
        "time": {"steady": True},
        "model": {"reaction": 1e5, "ambient": 21},
        "source": {"along": "x"},
        "uncertainty": {"method": "auto"},
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ON_RANKS)
def test_two_ranks_give_the_same_result(srcid_command, tmp_path, frames, name):
    path = written(tmp_path, FOIL, **ON_RANKS[name])
    solved(srcid_command, path)
    finished = process(*SRCID, "solve", path, "-o", tmp_path / "two", "--ranks", 2, "-q")
    assert finished.returncode == 0, finished.stderr
    one, two = (stored_arrays(tmp_path / folder / "result.h5") for folder in ("out", "two"))
    for key in {key for key in one if key.startswith(("source", "state", "power", "films", "fit"))}:
        np.testing.assert_allclose(two[key], one[key], atol=1e-6 * np.nanmax(np.abs(one[key]), initial=0), err_msg=key)


def test_until_ends_the_time_span_and_a_solid_needs_no_boundary_for_its_first_reading(tmp_path, frames):
    mesh = {"rectangle": None, "extent": None, "box": [[0, 0, -5e-4], [0.1, 0.075, 0]], "cells": [8, 6, 1]}
    film = {"until": 6, "corners": [[0, 0.075, 0], [0.1, 0.075, 0], [0, 0, 0]]}
    case = srcid.read_problem(written(tmp_path, FOIL, mesh=mesh, film=film, model={"initial": "first-reading"}))
    result = srcid.save(case.solve(), tmp_path / "out")
    assert result.times[-1] == 6 and result.state[0] == pytest.approx(21, abs=0.01)


@pytest.mark.parametrize(
    ("tables", "offset", "warning"),
    [
        ({}, 273.15, 'Give it unit = "K"'),
        ({"model": {"reaction": 1e3}}, 0, "no ambient"),
        ({"film": {"corners": [[0, 0.075], [0.1, 0.075], [0.1, 0]]}}, 0, "shear the picture by 53°"),
        ({"mesh": {"rectangle": [[0, 0], [100, 75]]}}, 0, "within one cell"),
        ({"mesh": {"cells": [3, 2]}}, 0, "times their noise"),
    ],
)
def test_a_likely_slip_draws_a_warning_that_names_it(tmp_path, frames, tables, offset, warning):
    np.save(tmp_path / "slip.npy", frames + offset)
    tables = tables | {"film": tables.get("film", {}) | {"file": "slip.npy"}}
    assert any(warning in text for text in srcid.read_problem(written(tmp_path, FOIL, **tables)).solve().warnings)
