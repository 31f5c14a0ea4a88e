import json
import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import ROD, columns, simulated, stored_arrays

import firedrake_srcid as srcid

FORMAT_1 = Path(__file__).parents[2] / "outputs/format-1"


@pytest.mark.parametrize("mesh", ["interval = [0, 1]", "rectangle = [[0, 0], [1, 1]]", "box = [[0, 0, 0], [1, 1, 1]]"])
def test_meshio_reads_the_same_fields_from_the_xdmf(srcid_command, tmp_path, mesh):
    text = f'[mesh]\n{mesh}\ncells = 3\n[time]\nend = 1\nsteps = 4\n[[source]]\nname = "f"\nexact = "x*t"\n'
    simulated(srcid_command, tmp_path, text + '[[source]]\nname = "g"\nvaries = "space"\nexact = "x"\n')
    moved = (tmp_path / "made").rename(tmp_path / "moved")
    result = srcid.load(moved)
    with meshio.xdmf.TimeSeriesReader(moved / "result.xdmf") as reader:
        points, (cells,) = reader.read_points_cells()
        frames = [reader.read_data(level) for level in range(reader.num_steps)]
    assert (points[:, : result.points.shape[1]] == result.points).all() and (cells.data == result.cells).all()
    assert [time for time, _, _ in frames] == result.times.tolist()
    assert (np.array([fields["state"] for _, fields, _ in frames]) == result.state).all()
    assert np.array([fields["f"] for _, fields, _ in frames[1:]]) == pytest.approx(
        np.outer(result.times[1:] - 0.125, points[:, 0])
    )
    assert (frames[2][1]["g"] == result.source("g").values).all()


def test_a_stored_result_of_format_1_opens_whole():
    result, source = srcid.load(FORMAT_1), columns(FORMAT_1 / "source.csv")
    assert result.summary["format_version"] == 1 and result.state.shape == (7, 5)
    assert (result.source("heat").values == source["heat"]).all() and (
        result.source("heat").std == source["heat_std"]
    ).all()
    assert (result.power("spot").values == source["spot_power"]).all() and result.determined("spot").shape == (5,)
    assert (result.probes["middle"].values == columns(FORMAT_1 / "probes.csv")["middle"]).all()
    assert (
        result.fit.names == ["near", "far"]
        and (result.fit.model[:, 1] == columns(FORMAT_1 / "fit.csv")["far_model"]).all()
    )
    assert len(result.plot(Figure()).axes) >= 5 and result._repr_png_().startswith(b"\x89PNG")


def test_a_newer_format_is_refused_and_not_replaced(srcid_command, tmp_path):
    newer = shutil.copytree(FORMAT_1, tmp_path / "newer")
    (newer / "summary.json").write_text(json.dumps(srcid.load(newer).summary | {"format_version": 2}))
    with pytest.raises(srcid.InputError, match="format 2, which is newer"):
        srcid.load(newer)
    assert srcid_command("solve", simulated(srcid_command, tmp_path, ROD), "-o", newer)[0] == 2
    with pytest.raises(srcid.InputError, match="no readable result"):
        srcid.load(tmp_path)


def test_fewer_levels_keep_all_else(srcid_command, tmp_path):
    problem = simulated(srcid_command, tmp_path, ROD.replace("1 + sin(3*t)", "20*sin(9*t)"))
    solution = srcid.read_problem(problem).solve()
    whole = srcid.save(solution, tmp_path / "whole")
    problem.write_text(problem.read_text() + "[output]\nlevels = 5\n")
    assert srcid_command("solve", problem, "-o", tmp_path / "few")[0] == 0
    few = srcid.load(tmp_path / "few")
    assert few.state_levels.tolist() == [0, 5, 10, 15, 20] and (few.state == whole.state[::5]).all()
    assert few.summary["hottest"] == whole.summary["hottest"] and few.summary["hottest"]["time"] not in few.times[::5]
    assert (few.probes["middle"].values == whole.probes["middle"].values).all() and len(few.times) == 21
    assert "state" not in stored_arrays(tmp_path / "few/result.h5") and len(whole.state_levels) == 21
    with meshio.xdmf.TimeSeriesReader(tmp_path / "few/result.xdmf") as reader:
        reader.read_points_cells()
        frames = [reader.read_data(row) for row in range(reader.num_steps)]
    assert [time for time, _, _ in frames] == few.times[::5].tolist() and (frames[3][1]["state"] == few.state[3]).all()
    with pytest.raises(srcid.InputError, match="at least 2"):
        srcid.save(solution, tmp_path / "none", levels=1)
