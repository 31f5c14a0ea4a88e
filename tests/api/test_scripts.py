"""A script can do all that the command does."""

import json
import shutil

import firedrake as fd
import h5py
import numpy as np
import pytest
from support import CHECKOUT, EXAMPLES, ROD, columns, rod, rod_readings, simulated, stored_arrays

import firedrake_srcid as srcid
from firedrake_srcid.io.checkpoints.supervisor import Supervisor


def test_four_lines_give_the_commands_folder(srcid_command, tmp_path):
    problem = simulated(srcid_command, tmp_path)
    srcid_command("solve", problem, "-o", tmp_path / "command")

    case = srcid.read_problem(problem)
    solution = case.solve()
    result = srcid.save(solution, tmp_path / "script")

    theirs = srcid.load(tmp_path / "command")
    assert result.summary | {"seconds": 0} == theirs.summary | {"seconds": 0}
    assert {path.name for path in result.folder.iterdir()} == set(theirs.summary["files"])
    np.testing.assert_equal(*(stored_arrays(found.folder / "result.h5") for found in (result, theirs)))
    for name in set(theirs.summary["files"]) - {"summary.json", "result.h5"}:  # these hold the time of day
        assert (result.folder / name).read_bytes() == (theirs.folder / name).read_bytes(), name


def test_keywords_override_the_file(srcid_command, tmp_path):
    case = srcid.read_problem(simulated(srcid_command, tmp_path, ROD + "[regularization]\nweight = 1e-3\n"))
    assert case.solve().weight == 1e-3 and case.model.time.steps == 20
    solution = case.solve(weight=1e-4, penalty="h1", max_iterations=2)
    assert solution.iterations == 2 and not solution.converged
    assert (solution.source.values == case.problem.solve(1e-4, "h1", max_iterations=2).source.values).all()


def test_a_bad_file_gets_the_commands_message(srcid_command, tmp_path):
    (tmp_path / "problem.toml").write_text(ROD.replace("cells", "cels"))
    with pytest.raises(srcid.InputError) as refusal:
        srcid.read_problem(tmp_path / "problem.toml")
    assert srcid_command("check", tmp_path / "problem.toml")[2] == f"srcid: {refusal.value}\n"


def test_any_solution_is_saved_even_with_sensors_of_different_stamps(tmp_path):
    model = rod(10, 20)
    near, far = rod_readings(model, (0.0, 1.0))
    slow = srcid.Sensor("slow", 1.0, far.times[::5], far.values[::5], noise=np.float32(1e-3))
    solution = srcid.InverseProblem(model, [near, slow], srcid.Source(varies="time"), probes={"p": 0.5}).solve()
    found = solution.source.values.copy()
    solution.source.values[:] = 0.0
    result = srcid.save(solution, tmp_path)
    assert (result.source().values == found).all() and result.probes["p"].values == pytest.approx(solution.probes["p"])
    assert columns(tmp_path / "fit.csv")["slow"][::5] == pytest.approx(slow.values)
    assert result.summary["sensors"]["slow"]["readings"] == 5 and "slow" in (tmp_path / "report.html").read_text()


def test_saving_replaces_no_file_of_the_users(tmp_path):
    model = rod(4, 4)
    (tmp_path / "fit.csv").write_text("mine")
    with pytest.raises(srcid.InputError, match="not an earlier result"):
        srcid.save(srcid.InverseProblem(model, rod_readings(model)).solve(0.1), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.csv"]


def test_progress_is_shown_only_if_asked_for(capsys):
    model = rod(4, 4)
    problem = srcid.InverseProblem(model, rod_readings(model))
    problem.solve()
    assert capsys.readouterr() == ("", "")
    problem.solve(progress=True)
    shown = capsys.readouterr()
    assert not shown.out and "Choosing the weight" in shown.err and "Minimising" in shown.err


def test_a_script_resumes_from_its_checkpoint(srcid_command, tmp_path, monkeypatch):
    case, seen = srcid.read_problem(simulated(srcid_command, tmp_path)), []
    whole = case.solve(1e-5)
    monkeypatch.setattr(Supervisor, "stop_request", lambda _: len(seen) == 4)
    monkeypatch.setattr(Supervisor, "stop", lambda *_: 1 / 0)
    settings = {"checkpoint": tmp_path / "out", "callback": lambda entry, _: seen.append(entry.number)}
    with pytest.raises(ZeroDivisionError):
        case.solve(1e-5, **settings)
    with pytest.raises(srcid.InputError, match="have changed"):
        case.solve(1e-4, **settings)
    monkeypatch.undo()
    assert (case.solve(1e-5, **settings).source.values == whole.source.values).all()
    assert seen == [0, 1, 2, 3, *range(3, whole.iterations + 1)]


def test_a_log_is_read_with_its_format_keys(tmp_path):
    (tmp_path / "log.csv").write_text("clock;T 1 [°C];T2\n0;1,5;3\n1;-99;4\n2;2,5;5\n")
    log = srcid.read_log(tmp_path / "log.csv", time="clock", time_unit="min", missing=[-99])
    assert log.times.tolist() == [0, 60, 120] and log["t2"].tolist() == [3, 4, 5] and len(log.names) == 2
    np.testing.assert_array_equal(log[log.names[0]], [1.5, np.nan, 2.5])
    with pytest.raises(srcid.InputError, match="Did you mean 'time_unit'"):
        srcid.read_log(tmp_path / "log.csv", timeunit="min")


def test_a_meshs_names_are_tags_for_firedrake_and_for_models():
    part = srcid.read_mesh(EXAMPLES / "chips/board.msh", scale=1e-3)
    assert fd.assemble(1 * fd.dx(part.regions["cpu"], domain=part.mesh)) == pytest.approx(0.016 * 0.016 * 0.002)
    heated = {part.boundaries["underside"]: srcid.Boundary(flux=1.0)}
    state = srcid.HeatModel(part.mesh, srcid.TimeGrid(1, 1), boundaries=heated).simulate()
    assert fd.assemble(state.at(1) * fd.dx) == pytest.approx(0.06 * 0.04)
    with pytest.raises(srcid.InputError, match="Did you mean 'cpu'"):
        part.regions["cpus"]


def test_a_result_loads_beside_the_users_own_handle_and_knows_when_it_is_replaced(tmp_path):
    folder = shutil.copytree(CHECKOUT / "tests/outputs/format-1", tmp_path / "result")
    with h5py.File(folder / "result.h5") as file:
        result = srcid.load(folder)
        assert (result.times == file["times"][:]).all()
    (folder / "summary.json").write_text(json.dumps(result.summary | {"weight": 1.0}))
    with pytest.raises(srcid.InputError, match="replaced"):
        result.source()
