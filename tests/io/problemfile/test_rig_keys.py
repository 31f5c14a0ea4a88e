"""[parameters], [series], [units], layers and real sensors in a problem file."""

import shutil
import tomllib

import numpy as np
import pytest
from support import EXAMPLES, columns, simulated

import firedrake_srcid as srcid
from firedrake_srcid.io.checkpoints.supervisor import Supervisor
from firedrake_srcid.io.readers.tables.units import temperature_unit

BASE = """
[mesh]
interval = [0, 1]
cells = 4
[data]
file = "log.csv"
[data.sensors]
a = [0.0]
[source]
varies = "time"
"""
LOG = "t,a,b\n0,1,3\n1,2,\n2,4,8\n3,5,9\n"


def read(folder, text, log=LOG):
    (folder / "log.csv").write_text(log)
    (folder / "problem.toml").write_text(text)
    return srcid.read_problem(folder / "problem.toml")


@pytest.fixture
def coldplate(srcid_command, tmp_path):
    status, commands, _ = srcid_command("new", "coldplate", tmp_path)
    assert status == 0 and commands.index("runs.toml") < commands.index("problem.toml")
    return tmp_path


@pytest.mark.slow
def test_from_calibration_to_measurement(srcid_command, coldplate):
    shipped = tomllib.loads((coldplate / "calibration/parameters.toml").read_text())["parameters"]
    status, screen, _ = srcid_command("solve", coldplate / "calibrate.toml", "-o", coldplate / "calibration")
    fitted = srcid.load(coldplate / "calibration").summary["parameters"]
    assert status == 0 and "Warning" not in screen and "Fitted: k_pad = 0.8" in screen and "Correlations" in screen
    for name, truth in {"k_pad": 0.9, "h": 450, "lag": 6}.items():
        assert fitted[name]["fitted"] and abs(fitted[name]["value"] - truth) < 3 * fitted[name]["std"] < 0.02 * truth
        assert shipped[name] == pytest.approx({key: fitted[name][key] for key in ("value", "std")}, rel=1e-3)
    assert 'id="parameters"' in (coldplate / "calibration/report.html").read_text()

    status, screen, _ = srcid_command("solve", coldplate / "problem.toml", "-o", coldplate / "result")
    summary = srcid.load(coldplate / "result").summary
    assert status == 0 and all(unit in screen for unit in (" J,", " W at", " s.", " °C at", " K RMS"))
    for name, entry in summary["parameters"].items():
        assert entry["value"] == fitted[name]["value"] and not entry["fitted"]
        assert entry["correlations"] == pytest.approx(fitted[name]["correlations"])
    assert set(summary["sources"]["device"]["budget"]) >= {"noise", "k_pad", "h", "lag"}
    assert "calibration/parameters.toml" in summary["inputs"] and summary["sources"]["device"]["relative_error"] < 0.02
    assert srcid.read_parameters(coldplate / "calibration")["h"].std == fitted["h"]["std"]


@pytest.mark.slow
def test_a_fit_is_resumed(coldplate, monkeypatch):
    case, seen = srcid.read_problem(coldplate / "calibrate.toml"), []
    whole, settings = case.solve(), {"checkpoint": coldplate / "out", "callback": lambda entry, _: seen.append(entry)}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Supervisor, "stop_request", lambda _: len(seen) == 2)
        patch.setattr(Supervisor, "stop", lambda *_: 1 / 0)
        case.solve(**settings)
    resumed = case.solve(**settings)
    assert seen == [*whole.history[:2], *whole.history[1:]], "only the iteration that was stopped is begun again"
    assert resumed.parameters == whole.parameters and resumed.marches < whole.marches


def test_entries_override_a_loaded_fit(tmp_path):
    shutil.copytree(EXAMPLES / "coldplate/calibration", tmp_path / "fit")
    entries = '[parameters]\nfrom = "fit"\nh = 100\nlag = { fit = true }\nlambda = "2*k_pad"\nc = "h/4"\n'
    parameters = read(tmp_path, entries + BASE + '[model]\nconductivity = "lambda"\ncapacity = "c"').parameters
    assert parameters["c"].value == 25 and parameters["k_pad"].std > 0 and not parameters["k_pad"].correlations
    assert parameters["lag"].fit and not parameters["lag"].std and parameters["lag"].value == pytest.approx(6, rel=0.01)


@pytest.mark.slow
def test_a_fit_stays_in_its_folder_for_those_who_load_it(srcid_command, coldplate):
    for name in ("calibrate", "problem", "calibrate"):
        assert srcid_command("solve", coldplate / f"{name}.toml", "-o", coldplate / "calibration")[0] == 0


def test_a_sensor_reads_a_formula_row_by_row(tmp_path):
    text = '[series]\nA = { column = "a" }\nB = { column = "b" }\nmean = "(A + B)/2"' + BASE.replace("a =", "mean =")
    np.testing.assert_array_equal(read(tmp_path, text).solve(1.0).fit[0].readings, [2, np.nan, 6, 7])


def test_a_formula_of_two_logs_takes_the_stamps_of_both(tmp_path):
    (tmp_path / "other.csv").write_text("t,c\n0,0\n1.5,3\n3,0\n")
    series = '[series]\nA = { column = "a" }\nC = { column = "c", file = "other.csv" }\nP = "A*C"\n[time]\nsteps = 1'
    case = read(tmp_path, series + BASE + '[boundary.left]\nflux = "P"\ncapacity = 1\n[model]\nconductivity = 1e9')
    heat = np.sum(np.diff([0, 1, 1.5, 2, 3]) * np.convolve([0, 4, 9, 8, 0], [0.5, 0.5], "valid"))
    assert case.model.simulate().values[-1] == pytest.approx(heat / 2, rel=1e-5)


def test_simulated_readings_are_those_that_a_solve_reads(srcid_command, tmp_path):
    text = """
    [units]
    temperature = "C"
    [parameters]
    period = 0.4
    k = { value = 1, fit = true }
    [series]
    one = { column = "T_in [K]" }
    two = { column = "T_out [°F]" }
    fluid = "(one + two)/2"
    [mesh]
    rectangle = [[0, 0], [1, 1]]
    cells = 2
    x = { cuts = [0.25], layers = ["skin", "core"], cells = [1, 3], growth = [1, 1.2] }
    [time]
    end = 1
    steps = 10
    [model]
    conductivity = "k"
    initial = "steady"
    [boundary.right]
    transfer = 2
    ambient = 20
    [data]
    file = "made/readings.csv"
    [data.sensors]
    fluid = { region = "skin", lag = "period/2", offset = 0.5 }
    wall = { boundary = "right" }
    [source]
    region = "core"
    known = true
    exact = "30*(t % period < 0.2)"
    """
    problem = simulated(srcid_command, tmp_path, text, noise=0)
    assert columns(tmp_path / "made/readings.csv")["T_in_[K]"][0] > 293.15
    problem.write_text(text.replace("value = 1,", "value = 2,"))
    solution = srcid.read_problem(problem).solve()
    assert solution.converged and solution.parameters["k"].value == pytest.approx(1, rel=1e-6)
    assert solution.parameters["period"].std == 0


@pytest.mark.parametrize(("header", "value"), [("a [K]", 293.15), ("a (°F)", 68), ("a in degC", 20), ("T_a_F", 68)])
@pytest.mark.parametrize(("units", "expected"), [("C", 20), ("K", 293.15)])
def test_columns_are_converted(tmp_path, header, value, units, expected):
    text = f'[units]\ntemperature = "{units}"' + BASE.replace("a =", f'"{header}" =')
    case = read(tmp_path, text, f"t,{header}\n0,{value}\n1,{value}\n")
    assert case.file.measurements.records[header].values == pytest.approx(expected)
    assert any("converted from" in note for note in case.notes) == (value != expected)


@pytest.mark.parametrize(
    ("name", "others", "unit"),
    [("T_surf_C", [], "C"), ("T_C", ["T_A", "T_B"], None), ("TC_K", [], None), ("phase_C", [], None), ("TK", [], None)],
)
def test_a_letter_that_ends_a_name_is_a_unit_only_where_that_is_plain(name, others, unit):
    assert temperature_unit(name, None, np.array([20.0]), others) == unit


@pytest.mark.parametrize(
    ("header", "reading", "ambient", "warning"),
    [
        ("a [K]", 281, "8", "is in kelvin"),
        ("a", 281.3, "8", "seems to be in kelvin"),
        ("a [K]", 281, '{ column = "b [°C]" }', "different units"),
        ("a [K]", 281, "281", None),
        ("a", 850, "40", None),
    ],
)
def test_temperatures_on_different_scales_draw_a_warning(tmp_path, header, reading, ambient, warning):
    text = BASE.replace("a =", f'"{header}" =') + f"[boundary.left]\ntransfer = 1\nambient = {ambient}"
    case = read(tmp_path, text, f"t,{header},b [°C]\n0,{reading},8\n1,{reading + 1},8\n")
    assert [warning in found for found in case.file.warnings] == [True] * bool(warning)
    assert case.solve(1.0).warnings[: bool(warning)] == case.file.warnings


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ("[parameters]\nt = 1", "parameters.t: 't' has a meaning of its own"),
        ('[parameters]\n"a b" = 1', "could not hold this name"),
        ("[parameters]\nk = { fit = true }", "parameters.k.value: this is missing"),
        ("[parameters]\nk = { value = 1, fitt = true }", "Did you mean 'fit'"),
        ("[parameters]\nk = { value = 3, fit = true, bounds = [0, 2] }", "outside its bounds"),
        ("[parameters]\nk = { value = 1, bounds = [0, 2] }", "unless the parameter is fitted"),
        ('[parameters]\nk = "2*x"', "only numbers and parameters, not x"),
        ('[parameters]\nfrom = "nowhere.toml"', "parameters.from: .*does not exist"),
        ('[parameters]\nrho = 1\n[model]\ncapacity = "roh"', "model.capacity: unknown name 'roh'. Did you mean 'rho'"),
        ('[parameters]\nk = 1\n[series]\nk = { column = "a" }', "a parameter has this name too"),
        ('[series]\nP = "2*Q"\nQ = { column = "a" }', "must be defined first"),
        ('[series]\nP = "2*t"\n[model]\nreaction = "P"', "needs an earlier series"),
        (
            '[series]\nQ = { column = "b" }\nP = "log(Q - 8)"\n[model]\nreaction = "P"',
            "series.P: it is not finite at t = 0",
        ),
        ('[parameters]\no = { value = 0, std = 1 }\n[series]\nQ = { column = "b" }\na = "Q - o"', "cannot depend on"),
        ('[units]\ntemperature = "F"', "units.temperature"),
        ('[model.regions.all]\ninitial = "steady"', "whole body"),
        ("[boundary.left]\nvalue = 1\ncapacity = 2", "cannot go with capacity"),
        ("[boundary.left]\ncapacity = -2", "never negative"),
        ("[data.sensors.b]\nposition = 0\nregion = 1", "exactly one of position"),
        ("[data.sensors.b]\nposition = 0\nlag = -1", "data.sensors.b.lag: .* not negative"),
        ("[mesh.x]\ncells = 3", "mesh.x: an interval cannot use"),
    ],
)
def test_bad_keys(tmp_path, added, message):
    with pytest.raises(srcid.InputError, match=message):
        read(tmp_path, BASE + added)


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        ("[0, 2, 1]\ncells = 4", "below the next"),
        ("[0, 1, 2]\ncells = [1, 2, 3]", "each of the 2 layers"),
        ('[0, 1, 2]\ncells = 4\nlayers = ["a"]', "a name for each"),
        ("[0, 1]\ncells = 400\ngrowth = 10", "less growth"),
    ],
)
def test_bad_layers(tmp_path, mesh, message):
    with pytest.raises(srcid.InputError, match=message):
        read(tmp_path, BASE.replace("[0, 1]\ncells = 4", mesh))


def test_loading_a_fit_that_did_not_converge_warns(srcid_command, tmp_path):
    text = BASE.replace('varies = "time"', 'known = true\nexact = 1\n[model]\ncapacity = "c"\n')
    read(tmp_path, f"{text}[parameters]\nc = {{ value = 50, fit = true }}\n[solver]\nmax_iterations = 1\n")
    status, said, errors = srcid_command("solve", tmp_path / "problem.toml", "-o", tmp_path / "fit")
    assert status == 1 and "converged = false" in (tmp_path / "fit/parameters.toml").read_text()
    assert "No uncertainties" not in said + errors
    with pytest.warns(UserWarning, match="did not converge"):
        srcid.read_parameters(tmp_path / "fit")
    later = read(tmp_path, f'{BASE}[model]\ncapacity = "c"\n[parameters]\nfrom = "fit"\n').solve()
    assert any("did not converge" in warning for warning in later.warnings)
