"""Bodies of several parts, STEP files, boundaries by place, and the stored cells."""

import re

import meshio
import numpy as np
import pytest
from cad import write_step
from hypothesis import given, settings
from hypothesis import strategies as st
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import firedrake_srcid as srcid
from firedrake_srcid import InputError, read_mesh
from firedrake_srcid.common.simplices import outer_facets, sizes
from firedrake_srcid.io.readers.meshes.raw import Block
from firedrake_srcid.io.readers.meshes.splitting import Splitter

CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])
BLOCKS = ["addBox(0, 0, 0, 1, 1, 1)", "addBox(0, 0, 1, 1, 1, 1)"]
PROBLEM = """
[mesh]
{mesh}
[time]
end = 1
steps = 10
[boundary.all]
transfer = 1
[boundary.base]
where = "z < 1e-6"
transfer = 5
[boundary.lid]
where = "z > 2 - 1e-6"
[[source]]
name = "chip"
region = "chip"
exact = 2
known = true
[data.sensors]
lid = {{ boundary = "lid" }}
[probes]
board = [0.5, 0.5, 0.5]
"""


def block(cells, low=(0, 0, 0), size=(1, 1, 1)):
    index = np.arange((cells + 1) ** 3).reshape([cells + 1] * 3)
    points = low + np.array(list(np.ndindex(index.shape))) / cells * size
    return points, np.array([[index[tuple(at + corner)] for corner in CORNERS] for at in np.ndindex(*[cells] * 3)])


def write_blocks(path, board, chip):
    text = ""
    for first, name, (points, cubes) in ((1, "board", board), (10_001, "chip", chip)):
        text += "*Node\n" + "".join(f"{n}, {x:.7g}, {y:.7g}, {z:.7g}\n" for n, (x, y, z) in enumerate(points, first))
        text += f"*Element, type=DC3D8, elset={name}\n"
        text += "".join(f"{n}, {', '.join(map(str, cube + first))}\n" for n, cube in enumerate(cubes, first))
    path.write_text(text)
    return path


def simulated(folder, mesh, text=PROBLEM):
    (folder / "problem.toml").write_text(text.format(mesh=mesh))
    return srcid.read_problem(folder / "problem.toml", simulating=True).simulate(folder / "made")


def test_two_blocks_have_the_temperatures_of_one_mesh_however_they_are_given(tmp_path):
    merged = 'box = [[0, 0, 0], [1, 1, 2]]\ncells = 6\nz = { cuts = 1, layers = ["board", "chip"] }'
    write_blocks(tmp_path / "m.inp", block(6), block(6, (0, 0, 1 + 1e-6)))
    tie = "*Surface, name=A\n6, S2\n*Surface, name=B\n10001, S1\n*Tie, name=T\nB, A\n"
    (tmp_path / "tied.inp").write_text((tmp_path / "m.inp").read_text() + tie)
    write_step(tmp_path / "m.step", BLOCKS, ["board", "chip"], prefix="$")
    expected = simulated(tmp_path, merged).probes["board"].values
    for mesh in ('file = "m.inp"', 'file = "tied.inp"', 'file = "m.step"\nsize = 0.17'):
        result = simulated(tmp_path, mesh)
        assert result.probes["board"].values == pytest.approx(expected, abs=0.02 * expected[-1]), mesh
        assert not result.summary["warnings"]
    assert not simulated(tmp_path, 'file = "m.inp"\njoin = false').probes["board"].values.any()


def test_vtk_integrates_a_result_to_its_volume_and_its_heat(tmp_path):
    write_blocks(tmp_path / "m.inp", block(2), block(2, (0, 0, 1)))
    result = simulated(tmp_path, 'file = "m.inp"', PROBLEM.replace("transfer = 1", "").replace("transfer = 5", ""))
    reader, integrate = vtkXdmfReader(), vtkIntegrateAttributes()
    reader.SetFileName(str(result.folder / "result.xdmf"))
    reader.UpdateTimeStep(1.0)
    integrate.SetInputData(reader.GetOutputDataObject(0))
    integrate.Update()
    totals = integrate.GetOutput()
    assert vtk_to_numpy(totals.GetCellData().GetArray("Volume")) == pytest.approx([2])
    assert vtk_to_numpy(totals.GetPointData().GetArray("state")) == pytest.approx([2], rel=1e-6)


@pytest.mark.parametrize(
    "chip, words",
    [
        (block(3, (0, 0, 1)), "touch"),
        (block(1, (0.1, 0.1, 1), (0.2, 0.2, 0.1)), "touch"),
        (block(2, (0.9, 0.9, 1)), "touch"),
        (block(2, (0.2, 0.2, 0.7)), "overlap"),
        (block(3, (0, 0, 1.001)), None),
        (block(2, (1, 1, 1)), None),
    ],
)
def test_parts_that_do_not_match_draw_a_warning_that_names_them(tmp_path, chip, words):
    warnings = read_mesh(write_blocks(tmp_path / "m.inp", block(2), chip)).warnings
    assert len(warnings) == bool(words)
    assert all(f"'board' and 'chip' {words}" in warning and "STEP" in warning for warning in warnings)


def test_such_a_warning_reaches_the_result(tmp_path):
    write_blocks(tmp_path / "m.inp", block(2), block(3, (0, 0, 1)))
    assert "do not match" in simulated(tmp_path, 'file = "m.inp"').summary["warnings"][0]


def test_a_part_within_another_is_refused(tmp_path):
    with pytest.raises(InputError, match="'chip' lies within 'board'"):
        read_mesh(write_blocks(tmp_path / "m.inp", block(5), block(1, [0.45] * 3, [0.1] * 3)))


def test_a_thin_layer_is_not_joined_shut(tmp_path):
    part = read_mesh(write_blocks(tmp_path / "m.inp", block(1), block(1, (0, 0, 1), (1, 1, 2e-6))))
    assert part.describe()["vertices"] == 12 and part.describe()["parts"][1]["size"] == pytest.approx(2e-6)


@settings(max_examples=40)
@given(st.integers(0, 2**32 - 1))
def test_any_mixture_of_cubes_and_wedges_is_split_conformingly(seed):
    random, (points, cubes) = np.random.default_rng(seed), block(2)
    order = random.permutation(len(points))
    points, cubes = points[np.argsort(order)], order[cubes]
    # A cube of the lower layer becomes two wedges, cut either way; those above it stay whole.
    cut = (random.random(8) < 0.7) & (np.arange(8) % 2 == 0)
    turned = np.where(random.random((8, 1)) < 0.5, cubes, cubes[:, [1, 2, 3, 0, 5, 6, 7, 4]])[cut]
    blocks = [
        Block("hexahedron", cubes[~cut]),
        Block("wedge", turned[:, [0, 1, 2, 4, 5, 6, 0, 2, 3, 4, 6, 7]].reshape(-1, 6)),
    ]
    splitter = Splitter(points, blocks)
    cells = np.concatenate([splitter.split(block)[0] for block in blocks])
    assert sizes(splitter.points[cells]).sum() == pytest.approx(1) and abs(splitter.gained) < 1e-12
    assert sizes(splitter.points[outer_facets(cells)]).sum() == pytest.approx(6)


def test_a_cell_that_is_warped_by_more_than_its_thickness(tmp_path):
    twisted = CORNERS * [1, 1, 0.02] + np.outer((CORNERS[:, 0] + CORNERS[:, 1]) % 2, [0, 0, 0.1])
    order = [0, 5, 2, 3, 4, 1, 6, 7]
    meshio.write_points_cells(tmp_path / "m.vtu", twisted[order], [("hexahedron", [order])])
    with pytest.raises(InputError, match=r"warped .* by \+166.7%"):
        read_mesh(tmp_path / "m.vtu")


@pytest.mark.parametrize("prefix, unit", [(".MILLI.", "mm"), (".CENTI.", "cm"), ("$", "m")])
def test_inspect_lists_the_solids_in_the_files_unit(srcid_command, tmp_path, prefix, unit):
    solids = ["addBox(0, 0, 0, 4, 3, 1)", "addCylinder(1, 1, 1, 0, 0, 1, 0.5)", "addBox(3, 0, 1, 1, 1, 1)"]
    printed = srcid_command("inspect", write_step(tmp_path / "m.stp", solids, ["board", "can"], prefix), "--size", 0.5)[
        1
    ]
    assert f"unit is {unit}." in printed and "(4, 3, 2)" in printed and "Warning" not in printed
    assert all(
        f'solid "{name}": volume {v}\n' in printed for name, v in [("board", 12), ("can", 0.785398), ("solid 1", 1)]
    )


def test_solids_of_one_name_and_solids_that_overlap(tmp_path):
    solids = ["addBox(0, 0, 0, 4, 3, 1)", "addBox(0, 0, 1, 1, 1, 1)", "addBox(2, 1, 0.5, 1, 1, 1)"]
    part = read_mesh(write_step(tmp_path / "m.step", solids, ["board", "chip", "chip"]), size=1)
    found = {entry["name"]: entry["size"] for entry in part.describe()["parts"]}
    assert found == pytest.approx({"board": 11.5, "chip": 2, "chip 1": 1, "chip 2": 1})
    assert "'chip 2' and 'board' overlap by a volume of 0.5" in part.warnings[0]
    with pytest.raises(InputError, match="limit"):
        read_mesh(tmp_path / "m.step", size=1e-3)


def test_a_unit_that_is_not_converted_draws_a_warning(tmp_path):
    write_step(tmp_path / "m.step", BLOCKS, ["board", "chip"])
    assert "scale = 0.001" in simulated(tmp_path, 'file = "m.step"\nsize = 1').summary["warnings"][0]


BOX = 'box = [[0, 0, 0], [1, 1, 2]]\ncells = 2\nz = { cuts = 1, layers = ["board", "chip"] }'


def test_faces_by_place_serve_as_those_by_name(tmp_path):
    heated = PROBLEM.replace('region = "chip"', 'boundary = "lid"')
    named = heated.replace('base]\nwhere = "z < 1e-6"', "front]").replace('[boundary.lid]\nwhere = "z > 2 - 1e-6"', "")
    by_place, by_name = (
        simulated(tmp_path, BOX, text).probes["board"].values for text in (heated, named.replace('"lid"', '"back"'))
    )
    assert by_place == pytest.approx(by_name) and by_place[-1] > 0.01


@pytest.mark.parametrize(
    "where, cause",
    [("z < -1", r"base.where: no outer face.*\(0, 0, 0\) to \(1, 1, 2\)"), ("z", "a condition"), ("z < t", "not t")],
)
def test_a_place_that_names_no_faces_is_an_error(tmp_path, where, cause):
    with pytest.raises(InputError, match=cause):
        simulated(tmp_path, BOX, PROBLEM.replace("z < 1e-6", where))


def test_a_script_names_faces_too(tmp_path):
    part = read_mesh(write_blocks(tmp_path / "m.inp", block(2), block(2, (0, 0, 1))), 2, where={"wet": "z <= 1"})
    assert part.describe()["parts"][-1]["size"] == pytest.approx(12) and part.boundaries["wet"]


def test_the_bodies_and_faces_of_one_part_have_their_own_names_and_inches_stay_inches(tmp_path):
    text = write_step(tmp_path / "m.step", BLOCKS).read_text()
    for kind, name in (("MANIFOLD_SOLID_BREP", "board"), ("MANIFOLD_SOLID_BREP", "chip"), ("ADVANCED_FACE", "wall")):
        text = text.replace(f"{kind}(''", f"{kind}('{name}'", 1)
    millimetre = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) )"
    text = text.replace(millimetre, "( CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9003) )")
    inch = f"#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9002);\n#9002 = {millimetre};\n"
    inch += "#9003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n"
    (tmp_path / "m.step").write_text(text.replace("DATA;\n", f"DATA;\n{inch}"))
    found = read_mesh(tmp_path / "m.step", size=1).describe()
    assert {part["name"]: part["size"] for part in found["parts"]} == pytest.approx({"board": 1, "chip": 1, "wall": 1})
    assert found["unit"] == "inch"


def test_one_part_with_several_bodies(tmp_path):
    text = write_step(tmp_path / "m.step", [BLOCKS[0], "addBox(0, 0, 1, 1, 1, 2)"]).read_text()
    bodies = ",".join(re.findall(r"(#\d+) = MANIFOLD", text))
    text = re.sub(r"= SHAPE_REPRESENTATION\('',\([^)]*\)", f"= ADVANCED_BREP_SHAPE_REPRESENTATION('',({bodies})", text)
    for link in re.findall(r"#\d+ = (?:NEXT_ASS|CONTEXT_DEP|SHAPE_DEFINITION_REP)[^;]*;", text)[1:]:
        text = text.replace(link, "")
    for name in ("board", r"K\X2\00FC\X0\hler"):
        text = text.replace("MANIFOLD_SOLID_BREP(''", f"MANIFOLD_SOLID_BREP('{name}'", 1)
    (tmp_path / "m.step").write_text(text)
    parts = read_mesh(tmp_path / "m.step", size=1).describe()["parts"]
    assert {part["name"]: part["size"] for part in parts} == pytest.approx({"board": 1, "Kühler": 2})


@pytest.mark.parametrize(("name", "millimetres", "unit", "side"), [("METRE", 1000, "m", 1), ("MIL", 4, "mm", 4)])
def test_a_step_unit_has_the_size_that_the_file_defines(tmp_path, name, millimetres, unit, side):
    text = write_step(tmp_path / "m.step", BLOCKS[:1]).read_text()
    millimetre = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) )"
    text = text.replace(millimetre, f"( CONVERSION_BASED_UNIT('{name}',#9001) LENGTH_UNIT() NAMED_UNIT(#9003) )")
    defined = f"#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE({millimetres}.),#9002);\n#9002 = {millimetre};\n"
    defined += "#9003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n"
    (tmp_path / "m.step").write_text(text.replace("DATA;\n", f"DATA;\n{defined}"))
    found = read_mesh(tmp_path / "m.step").describe()
    assert (found["unit"], found["volume"]) == (unit, pytest.approx(side**3))
