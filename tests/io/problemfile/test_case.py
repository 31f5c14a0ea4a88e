import json

import meshio
import numpy as np
import pytest
from support import CHECKOUT, EXAMPLES, ROD, columns, simulated

import firedrake_srcid as srcid
from firedrake_srcid.io.problemfile.checked import CheckedFile
from firedrake_srcid.io.problemfile.schema import ProblemFile

READINGS = "t,near,far,air\n" + "".join(f"{n / 20},{n},{n + 2},{'OL' if n > 10 else 5}\n" for n in range(21))
PROBE = "[probes]"


@pytest.fixture
def problem(tmp_path):
    (tmp_path / "made").mkdir()
    (tmp_path / "made/readings.csv").write_text(READINGS)

    def write(content=ROD):
        (tmp_path / "problem.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "problem.toml"

    return write


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("cells", "cels", "mesh: unknown key 'cels'. Did you mean 'cells'?"),
        (PROBE, "[regularisation]\n[probes]", "Did you mean 'regularization'?"),
        ("near =", "neer =", "data.sensors.neer: "),
        ("near =", "neer =", "Did you mean 'near'?"),
        ("boundary.all", "boundary.rigth", "boundary.rigth: there is no boundary 'rigth'. Did you mean 'right'?"),
        ("varies", 'region = "chip"\nvaries', "source[1].region: there is no region 'chip'"),
        ('"time"', '"tim"', "source[1].varies: 'tim' is not allowed. Did you mean 'time'?"),
        (PROBE, "[model]\ncapacity = -1\n[probes]", "model.capacity: this must be positive, but it is -1"),
        (PROBE, '[model]\ncapacity = "0.5 - x"\n[probes]', "model.capacity: this must be positive"),
        (PROBE, "[model]\nconductivity = [[-2]]\n[probes]", "model.conductivity: this must be positive definite"),
        (PROBE, "[model]\nconductivity = [[1, 0], [0, 1]]\n[probes]", "the mesh is 1D"),
        ("flux = 0.4", "flux = nan", "boundary.all.flux: a number is not finite"),
        ("flux = 0.4", 'flux = "log(t - 0.5)"', "boundary.all.flux: this must be finite"),
        ("flux = 0.4", 'flux = "y"', "no coordinate y"),
        ("flux = 0.4", "flux = true", "boundary.all.flux: this must be a number"),
        ("flux = 0.4", 'flux = { colum = "air" }', "Did you mean 'column'?"),
        ("flux = 0.4", 'flux = { column = "air" }', "boundary.all.flux: the logged series runs from t = 0 to 0.5"),
        ("flux = 0.4", "value = 1", "a fixed value cannot go with transfer"),
        ("flux = 0.4", "flux = 0,4", "Write decimals with a point"),
        ("end = 1", "end = 2", "does not cover the time span"),
        ("end = 1", "end = -1", "time: the end"),
        ("steps = 20", "steps = 0", "time.steps: this must be greater than or equal to 1"),
        ("steps = 20", "step = 1e-12", "steps are too many"),
        ("cells = 12", "cells = 10_000_000_000", "vertices are too many"),
        ("cells = 12", "cells = 1.5", "whole number"),
        ("[1.0]", "[1.02]", "data.sensors.far: the position (1.02) is outside the body"),
        ("[0.5]", "[0.5, 0]", "probes.middle: the mesh is 1D"),
        ("made/readings", "gone", "gone.csv: the file does not exist"),
        ("varies", 'prior = "x"\nvaries', "source[1].prior: it depends on x"),
        ("varies", "bounds = [1, 0]\nvaries", "source[1].bounds"),
        ("varies", "known = true\nvaries", "no source is sought"),
        (PROBE, '[[source]]\nname = "heat_power"\n[probes]', "already taken"),
        (PROBE, "[regularization]\nweight = -1\n[probes]", "regularization.weight"),
        ("cells = 12", 'cells = 12\nsymmetry = "cylindrical"\n[boundary.left]\nflux = 1', "the axis r = 0"),
    ],
)  # fmt: skip
def test_a_mistake_names_the_file_the_key_and_the_cause(srcid_command, problem, tmp_path, old, new, message):
    status, output, errors = srcid_command("solve", problem(ROD.replace(old, new)), "-o", tmp_path / "out")
    assert (status, output) == (2, "") and "problem.toml" in errors and message in errors
    assert "Traceback" not in errors and not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_file_saved_another_way_is_the_same_problem(problem, encoding):
    clean = CheckedFile(problem()).fingerprint
    assert CheckedFile(problem(("# 20 °C\n" + ROD).replace("\n", "\r\n").encode(encoding))).fingerprint == clean


def test_defaults_come_from_the_readings(problem):
    text = ROD.replace("end = 1\nsteps = 20", "").replace("far = [1.0]", "far = { position = 1.0, offset = 0.5 }")
    case = CheckedFile(problem(text + '[model]\ninitial = "first-reading"'))
    assert case.grid == srcid.TimeGrid(1.0, 20) and case.material["initial"].evaluate() == 0.75


def test_a_second_log_is_aligned_by_its_dates(problem, tmp_path):
    (tmp_path / "made/readings.csv").write_text("Stamp,near,far\n2024-05-20 10:00:00,1,1\n2024-05-20 10:00:01,2,2\n")
    (tmp_path / "air.csv").write_text("Stamp;air\n20.05.2024 09:59:50;0\n20.05.2024 10:00:10;20\n")
    case = CheckedFile(problem(ROD.replace("flux = 0.4", 'ambient = { column = "air", file = "air.csv" }')))
    assert case.boundaries["all"]["ambient"].evaluate(t=np.array([0.0, 1.0])).tolist() == [10, 11]


def test_a_wall_of_two_materials_reaches_its_exact_profile(srcid_command, tmp_path):
    points = np.column_stack([np.linspace(0, 30, 7), np.zeros((7, 2))])
    cells, tags = [("line", [[n, n + 1] for n in range(6)]), ("vertex", [[0], [6]])], [[1, 1, 2, 2, 2, 2], [3, 4]]
    names = {"brick": [1, 1], "foam": [2, 1], "inside": [3, 0], "outside": [4, 0]}
    mesh = meshio.Mesh(points, cells, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags}, field_data=names)
    mesh.write(tmp_path / "wall.msh", file_format="gmsh22")
    simulated(
        srcid_command, tmp_path,
        '[mesh]\nfile = "wall.msh"\nscale = 1e-3\n[time]\nend = 0.05\nsteps = 2000\n[model]\nconductivity = 2\n'
        "[model.regions.Foam]\nconductivity = 0.5\n[boundary.inside]\nvalue = 100\n[boundary.4]\ntransfer = 200\n"
        "[probes]\njoint = 0.01\nface = 0.03\n",
    )  # fmt: skip
    flux, last = 100 / (0.01 / 2 + 0.02 / 0.5 + 1 / 200), columns(tmp_path / "made/probes.csv")[-1]
    assert (last["joint"], last["face"]) == pytest.approx((100 - flux * 0.005, flux / 200))


def test_the_packaged_schema_is_current():
    assert json.loads((CHECKOUT / "firedrake_srcid/problem.schema.json").read_text()) == ProblemFile.model_json_schema()


@pytest.mark.parametrize("example", sorted(EXAMPLES.iterdir()), ids=lambda path: path.name)
def test_the_examples_meet_the_schema(example):
    import tomllib

    import jsonschema

    keys = tomllib.loads((example / "problem.toml").read_text())
    jsonschema.validate(keys, ProblemFile.model_json_schema())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(keys | {"mesh": {"cels": 3}}, ProblemFile.model_json_schema())
