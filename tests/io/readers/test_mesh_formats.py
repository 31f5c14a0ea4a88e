"""Each format of mesh, on one body: a board of 1 × 1 × 1 under a chip of the same size."""

import json
import re
import sys

import h5py
import meshio
import numpy as np
import pytest
from cad import run_gmsh
from scipy.io import netcdf_file
from support import FAULTS

from firedrake_srcid import InputError, read_mesh
from firedrake_srcid.common.simplices import sizes

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
POINTS = np.array([(x, y, z) for z in range(3) for x, y in SQUARE], float)
CUBES = np.array([range(8), range(4, 12)])
EXPORTS = {
    "v1.msh": {"MshFileVersion": 1}, "v22.msh": {"MshFileVersion": 2.2},
    "v22b.msh": {"MshFileVersion": 2.2, "Binary": 1},
    "v40.msh": {"MshFileVersion": 4.0}, "v41.msh": {}, "v41b.msh": {"Binary": 1}, "m.med": {}, "m.unv": {},
    "free.bdf": {"BdfFieldFormat": 0}, "small.bdf": {"BdfFieldFormat": 1}, "large.bdf": {"BdfFieldFormat": 2},
    "m.inp": {}, "m.vtk": {},
}  # fmt: skip


def found(path, **keys):
    part = read_mesh(path, **keys)
    return {entry["name"]: entry["size"] for entry in part.describe()["parts"]}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    run_gmsh(
        f"""
occ.fragment([(3, occ.addBox(0, 0, 0, 1, 1, 1))], [(3, occ.addBox(0, 0, 1, 1, 1, 2))])
occ.synchronize()
model.addPhysicalGroup(3, [1], 11, "board")
model.addPhysicalGroup(3, [2], 12, "chip")
model.addPhysicalGroup(2, [model.getEntitiesInBoundingBox(-1, -1, -1, 2, 2, 0.1, 2)[0][1]], 13, "base")
gmsh.option.setNumber("Mesh.MeshSizeMin", 1)
model.mesh.generate(3)
model.mesh.setOrder(2)
usual = {{"MshFileVersion": 4.1, "Binary": 0, "SaveElementTagType": 2}}
for name, options in {EXPORTS!r}.items():
    for option, value in (usual | options).items():
        gmsh.option.setNumber("Mesh." + option, value)
    gmsh.write(name)
model.mesh.partition(3)
gmsh.write("partitioned.msh")
""",
        folder,
    )
    return folder


@pytest.mark.parametrize("name", [*EXPORTS, "partitioned.msh"])
def test_what_gmsh_exports(exported, name):
    numbered = name == "v1.msh" or name.endswith(("bdf", "vtk"))
    expected = dict(zip(("11", "12", "13") if numbered else ("board", "chip", "base"), (1, 2, 1)))
    part = read_mesh(exported / name)
    sizes = {entry["name"]: entry["size"] for entry in part.describe()["parts"]}
    assert {key: sizes[key] for key in expected} == pytest.approx(expected) and part.describe()[
        "volume"
    ] == pytest.approx(3)
    assert "Second-order" in part.notes[0] and not part.warnings and not any("no cell" in n for n in part.notes)


@pytest.mark.parametrize("name", ["v22.msh", "v41b.msh", "m.med", "m.unv", "small.bdf", "m.inp", "m.vtk"])
def test_a_file_that_is_cut_short_is_refused(exported, tmp_path, name):
    whole = (exported / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) * 3 // 4 + 7])
    with pytest.raises(InputError, match=r"cut short|lacks a number"):
        read_mesh(tmp_path / name)


def test_each_cell_of_gmsh_2_has_its_own_group(tmp_path):
    data = {"gmsh:physical": [[1, 2]], "gmsh:geometrical": [[5, 5]]}
    mesh = meshio.Mesh(POINTS, [("hexahedron", CUBES)], cell_data=data, field_data={"a": [1, 3], "b": [2, 3]})
    mesh.write(tmp_path / "m.msh", "gmsh22", binary=False)
    (tmp_path / "m.msh").write_bytes((tmp_path / "m.msh").read_bytes().replace(b'"a"', b'"K\xfchler"'))
    assert found(tmp_path / "m.msh") == pytest.approx({"Kühler": 1, "b": 1})


@pytest.mark.parametrize("name", ["m.msh", "m.unv", "m.step", "m.geo", "m.med"])
@pytest.mark.parametrize("start", ["", "$MeshFormat\n", "$Comments\n$EndComments\n", "ISO-10303-21;\n"])
def test_a_script_is_refused_and_nothing_in_it_runs(tmp_path, name, start):
    script = f'System "touch {tmp_path / "ran"}";\nPrintf("x") > "{tmp_path / "ran"}";\n'
    (tmp_path / name).write_text(f"{start}{script}// END-ISO-10303-21;\n$EndElements\n")
    with pytest.raises(InputError):
        read_mesh(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_a_script_beside_a_mesh_does_not_run(exported, tmp_path):
    (tmp_path / "m.msh").write_bytes((exported / "v41.msh").read_bytes())
    (tmp_path / "m.msh.opt").write_text(f'Printf("x") > "{tmp_path / "ran"}";\n')
    assert found(tmp_path / "m.msh") and not (tmp_path / "ran").exists()


def test_the_array_that_gives_the_regions_is_named_and_can_be_chosen(tmp_path):
    arrays = {"GlobalElementId": [[1, 2]], "voltage": [[0.0, 0.0]], "mat_id": [[4, 5]], "T": [[0.5, 2.0]]}
    meshio.write_points_cells(tmp_path / "m.vtu", POINTS, [("hexahedron", CUBES)], cell_data=arrays)
    assert list(found(tmp_path / "m.vtu")) == ["4", "5"] and "'mat_id' gave" in read_mesh(tmp_path / "m.vtu").notes[-1]
    assert list(found(tmp_path / "m.vtu", array="voltage")) == ["0"]
    for keys, cause in (({"array": "T"}, "whole numbers"), ({"size": 1}, "`size` is for STEP")):
        with pytest.raises(InputError, match=cause):
            read_mesh(tmp_path / "m.vtu", **keys)


def test_all_pieces_of_a_vtu_file_are_read(tmp_path):
    pieces = []
    for number in range(2):
        cube = [("hexahedron", CUBES[:1])]
        meshio.write_points_cells(tmp_path / "m.vtu", POINTS[4 * number :][:8], cube, cell_data={"part": [[number]]})
        pieces += re.findall(r"<Piece.*</Piece>", text := (tmp_path / "m.vtu").read_text(), re.S)
    (tmp_path / "m.vtu").write_text(text.replace(pieces[1], "".join(pieces)))
    assert found(tmp_path / "m.vtu") == pytest.approx({"0": 1, "1": 1})


def test_without_vtk_the_command_that_installs_it_is_given(tmp_path, monkeypatch):
    meshio.write_points_cells(tmp_path / "m.vtu", POINTS, [("hexahedron", CUBES)])
    monkeypatch.setitem(sys.modules, "vtkmodules", None)
    with pytest.raises(InputError, match=r"pip install 'firedrake-srcid\[vtk\]'"):
        read_mesh(tmp_path / "m.vtu")


def test_xdmf_with_grids_of_tags(tmp_path):
    def grid(kind, cells, more):
        shape, numbers = " ".join(map(str, np.shape(cells))), " ".join(map(str, np.ravel(cells)))
        return f'<Grid><Topology TopologyType="{kind}">{item(shape, numbers)}</Topology>{more}</Grid>'

    def item(shape, numbers):
        return f'<DataItem Dimensions="{shape}" NumberType="Int" Format="XML">{numbers}</DataItem>'

    tags = '<Attribute Name="tags" Center="Cell">{}</Attribute>'.format
    grids = [
        grid(
            "Triangle",
            [[0, 1, 2], [0, 2, 3]],
            f'<Geometry GeometryType="XY">{item("4 2", "0 0 2 0 2 1 0 1")}</Geometry>',
        ),
        grid("Triangle", [[0, 2, 3]], tags(item("1 1", "7"))),
        grid("Polyline", [[0, 1]], tags(item("1 1", "8"))),
    ]
    (tmp_path / "m.xdmf").write_text(f'<Xdmf Version="3.0"><Domain>{"".join(grids)}</Domain></Xdmf>')
    assert found(tmp_path / "m.xdmf") == pytest.approx({"7": 1, "8": 2})


def test_one_of_several_med_meshes_is_chosen_by_a_key(exported, tmp_path):
    (tmp_path / "m.med").write_bytes((exported / "m.med").read_bytes())
    with h5py.File(tmp_path / "m.med", "r+") as file:
        (name,) = file["ENS_MAA"]
        file.copy(f"ENS_MAA/{name}", "ENS_MAA/bare")
    with pytest.raises(InputError, match="`name`"):
        read_mesh(tmp_path / "m.med")
    assert len(found(tmp_path / "m.med", name=name)) == 3 and not found(tmp_path / "m.med", name="bare")


def test_exodus_blocks_side_sets_and_node_sets(tmp_path):
    with netcdf_file(tmp_path / "m.e", "w", version=2) as file:
        file.version = file.api_version = np.float32(5.1)
        file.floating_point_word_size, file.file_size, file.title = 8, 1, "two cubes"
        counts = dict(time_step=None, len_string=33, len_name=33, num_dim=3, num_nodes=12, num_elem=2, num_el_blk=2)
        counts |= dict(num_el_in_blk1=1, num_el_in_blk2=1, num_nod_per_el1=8, num_nod_per_el2=8)
        counts |= dict(num_side_sets=1, num_side_ss1=1, num_node_sets=1, num_nod_ns1=4)
        for name, count in counts.items():
            file.createDimension(name, count)

        def put(name, dimensions, values, kind="i", /, **attributes):
            variable = file.createVariable(name, kind, dimensions.split())
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)

        file.createVariable("time_whole", "d", ["time_step"])
        for axis, values in zip("xyz", POINTS.T):
            put(f"coord{axis}", "num_nodes", values, "d")
        for n in (1, 2):
            put(f"connect{n}", f"num_el_in_blk{n} num_nod_per_el{n}", CUBES[n - 1] + 1, elem_type="HEX8")
        kinds = {
            "eb": ("num_el_blk", ["board", ""]),
            "ss": ("num_side_sets", ["top"]),
            "ns": ("num_node_sets", ["base"]),
        }
        for kind, (count, names) in kinds.items():
            put(f"{kind}_status", count, 1)
            put(f"{kind}_prop1", count, 10 + np.arange(len(names)), name="ID")
            put(f"{kind}_names", f"{count} len_name", np.array(names, "S33").view("S1").reshape(-1, 33), "c")
        put("elem_ss1", "num_side_ss1", [2])
        put("side_ss1", "num_side_ss1", [6])
        put("node_ns1", "num_nod_ns1", [1, 2, 3, 4])
    parts = {
        part["name"]: (part["low"][2], part["high"][2]) for part in read_mesh(tmp_path / "m.e").describe()["parts"]
    }
    assert parts == {"board": (0, 1), "11": (1, 2), "top": (2, 2), "base": (0, 0)}


def test_nastran_systems_includes_and_short_exponents(tmp_path):
    grids = "".join(f"GRID,{n},7,{x:g}0.-1,{y},{z}\n" for n, (x, y, z) in enumerate(POINTS[:8], 1))
    (tmp_path / "grids.inc").write_text(grids + "CORD2R,7,,5.,0.,0.,5.,0.,1.,+A\n+A,5.,1.,0.\n")
    deck = "SOL 153\nCEND\nBEGIN BULK\nINCLUDE 'grids.inc'\nCHEXA,1,3,1,2,3,4,5,6\n,7,8 $ a cube\n{}ENDDATA\n"
    (tmp_path / "m.dat").write_text(deck.format("RBE2,9,1,123,2\n"))
    part = read_mesh(tmp_path / "m.dat")
    assert part.describe()["low"] == pytest.approx([4, 0, 0]) and part.describe()["high"] == pytest.approx([5, 1, 1])
    assert "RBE2" in part.warnings[0]
    (tmp_path / "m.dat").write_text(deck.format("CIHEX1,2,3\n"))
    with pytest.raises(InputError, match="CIHEX1"):
        read_mesh(tmp_path / "m.dat")


@pytest.mark.parametrize(
    "name, text, advice",
    [
        ("m.txt", "/PREP7\nNBLOCK,6,SOLID\n(3i9,6e21.13e3)\n1 0 0 0.0 0.0 0.0\n", "Ansys.*Nastran or Abaqus"),
        ("m.dat", "# Created by COMSOL Multiphysics.\n\n# Major & minor version\n0 1\n", "COMSOL.*NASTRAN"),
        ("m.msh", '(0 "a grid")\n(2 2)\n', "Fluent.*vtu"),
        ("m.k", "*KEYWORD\n*NODE\n1,0,0,0\n", "LS-DYNA"),
        ("m.stl", "solid a\n facet normal 0 0 1\n", "STEP"),
        ("m.sldprt", "\0\1", "STEP"),
    ],
)
def test_another_format_is_recognised_and_the_refusal_says_what_to_export(srcid_command, tmp_path, name, text, advice):
    (tmp_path / name).write_text(text)
    status, _, errors = srcid_command("inspect", tmp_path / name)
    assert status == 2 and re.search(advice, errors)


@pytest.mark.slow
def test_the_samples_of_known_faults():
    folder = FAULTS / "meshes"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        try:
            part = read_mesh(folder / name)
        except InputError:
            assert expected.get("may_refuse"), name
            continue
        read = part.describe()
        read["outer_area"] = sizes(part._body.points[part._body.facets]).sum()
        for key in {"dimension", "volume", "high", "outer_area"} & set(expected):
            assert read[key] == pytest.approx(expected[key]), name
        assert all(set(read[key]) == set(expected[key]) for key in ("regions", "boundaries")), name
        for entry in read["parts"]:
            assert entry["size"] == pytest.approx(expected.get("sizes", {}).get(entry["name"], entry["size"])), name


def test_a_lagrange_quadrilateral_is_read_whole(tmp_path):
    points = "0 0 0  1 0 0  1 1 0  0 1 0  0.5 0 0  1 0.5 0  0.5 1 0  0 0.5 0  0.5 0.5 0"
    (tmp_path / "m.vtk").write_text(
        f"# vtk DataFile Version 4.2\nsquare\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 9 double\n{points}\n"
        "CELLS 1 10\n9 0 1 2 3 4 5 6 7 8\nCELL_TYPES 1\n70\n"
    )
    assert read_mesh(tmp_path / "m.vtk").describe()["volume"] == pytest.approx(1)
