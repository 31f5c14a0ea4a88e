import meshio
import numpy as np
import pytest
from support import EXAMPLES

from firedrake_srcid import InputError
from firedrake_srcid.common.simplices import sizes
from firedrake_srcid.io.readers.meshes.files import read_body
from firedrake_srcid.io.readers.meshes.raw import MeshOptions

CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def part_sizes(body):
    groups = ((body.regions, body.cells), (body.boundaries, body.facets))
    return {
        name: sizes(body.points[items[parts.members(tags)]]).sum()
        for parts, items in groups
        for name, tags in parts.tags.items()
    }


def shuffled_cubes(seed):
    """3 × 3 × 3 unit hexahedra, whose vertices are numbered at random."""
    number = np.random.default_rng(seed).permutation(64).reshape(4, 4, 4)
    points = np.empty((64, 3))
    points[number.ravel()] = list(np.ndindex(4, 4, 4))
    return points, np.array([[number[tuple(np.add(at, corner))] for corner in CORNERS] for at in np.ndindex(3, 3, 3)])


@pytest.mark.parametrize("seed", range(5))
def test_hexahedra_and_wedges_are_split_conformingly(tmp_path, seed):
    points, cubes = shuffled_cubes(seed)
    wedges = np.concatenate([cubes[:3, [0, 1, 2, 4, 5, 6]], cubes[:3, [0, 2, 3, 4, 6, 7]]])
    meshio.write_points_cells(tmp_path / "m.vtu", points, [("wedge", wedges), ("hexahedron", cubes[3:])])
    body = read_body(tmp_path / "m.vtu")
    # Any cut that a neighbour did not match would add to the outer surface.
    assert (body.volume, sizes(body.points[body.facets]).sum()) == pytest.approx((27, 54))
    assert "split into tetrahedra" in " ".join(body.notes)


@pytest.mark.parametrize(
    "name, options", [("m.msh", {"binary": False}), ("m.msh", {"binary": True}), ("m.xdmf", {}), ("m.vtu", {})]
)
def test_a_flat_mixed_mesh_with_names_and_unused_vertices(tmp_path, name, options):
    points = [(9, 9, 9), (0, 0, 5), (1, 0, 5), (1, 1, 5), (0, 1, 5), (3, 0, 5)]
    cells = [("quad", [[1, 2, 3, 4]]), ("triangle", [[2, 5, 3]]), ("line", [[1, 4], [2, 3]])]
    tags, gmsh = [[1], [2], [1, 8]], name.endswith("msh")
    names = {"copper": [1, 2], "air gap": [2, 2], "cold": [1, 1], "seam": [8, 1]}
    mesh = meshio.Mesh(
        np.array(points, float),
        cells,
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data=names if gmsh else {},
    )
    mesh.write(tmp_path / name, **({"file_format": "gmsh22", **options} if gmsh else {}))
    body = read_body(tmp_path / name, MeshOptions(scale=1e-3))
    assert body.points.shape == (5, 2) and body.volume == pytest.approx(2e-6)
    assert body.regions.members(body.regions.find(2)).sum() == 1
    if gmsh:
        assert part_sizes(body) == pytest.approx({"copper": 1e-6, "air gap": 1e-6, "cold": 1e-3})
    with pytest.raises(InputError, match="inside the body"):
        body.boundaries.find(8)


@pytest.mark.parametrize("encoding, newline", [("utf-8", "\r"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_the_packaged_gmsh_41_mesh_has_its_drawn_sizes(tmp_path, encoding, newline):
    expected = {"board": 60 * 40 * 3, "cpu": 512, "memory": 240, "regulator": 128, "underside": 2400}
    (tmp_path / "m.msh").write_text((EXAMPLES / "chips/board.msh").read_text(), encoding, newline=newline)
    assert part_sizes(read_body(tmp_path / "m.msh")) == pytest.approx(expected)


def test_gmsh_41_with_overlapping_groups_and_an_entity_in_none(tmp_path):
    (tmp_path / "m.msh").write_text(
        '$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n1 1 "all"\n1 2 "hot"\n$EndPhysicalNames\n'
        "$Entities\n0 3 0 0\n1 0 0 0 1 0 0 2 1 2 0\n2 1 0 0 3 0 0 1 1 0\n3 3 0 0 7 0 0 0 0\n$EndEntities\n"
        "$Nodes\n1 4 1 4\n1 1 0 4\n1\n2\n3\n4\n0 0 0\n1 0 0\n3 0 0\n7 0 0\n$EndNodes\n"
        "$Elements\n3 3 1 3\n1 1 1 1\n1 1 2\n1 2 1 1\n2 2 3\n1 3 1 1\n3 3 4\n$EndElements\n"
    )
    body = read_body(tmp_path / "m.msh")
    assert body.volume == 7 and part_sizes(body) == {"all": 3, "hot": 1}


def test_abaqus_heat_transfer_elements_sets_and_surfaces(tmp_path):
    nodes = "\n".join(f"{10 + n}, {x}, {y}, {2 * z}" for n, (x, y, z) in enumerate(CORNERS))
    (tmp_path / "m.inp").write_text(
        f"*Heading\n** comment\n*Node\n{nodes}\n*Node\n99, 0, 0, 5\n"
        f"*Element, type=DC3D8\n1, 10, 11, 12, 13,\n14, 15, 16, 17\n"
        "*Element, type=DC3D4, elset=Tip\n2, 14, 15, 17, 99\n*Elset, elset=Block, generate\n1, 1, 1\n"
        "*Nset, nset=Base\n10, 11, 12, 13\n*Surface, type=ELEMENT, name=Side\nblock, S3\n"
    )
    assert part_sizes(read_body(tmp_path / "m.inp")) == pytest.approx({"Tip": 0.5, "Block": 2, "Base": 1, "Side": 2})


def test_med_groups_and_second_order_cells(tmp_path):
    points = np.array([(0, 0), (2, 0), (0, 2), (1, -0.2), (1, 1), (0, 1)], float)
    mesh = meshio.Mesh(
        points, [("triangle6", [[0, 1, 2, 3, 4, 5]]), ("line3", [[0, 1, 3]])], cell_data={"cell_tags": [[-1], [-2]]}
    )
    mesh.cell_tags = {-1: ["plate"], -2: ["edge"]}
    mesh.write(tmp_path / "m.med")
    body = read_body(tmp_path / "m.med")
    assert part_sizes(body) == pytest.approx({"plate": 2, "edge": 2}) and len(body.points) == 3
    assert "Second-order" in body.notes[0]


def test_a_dart_is_cut_through_its_inward_corner(tmp_path):
    meshio.write_points_cells(
        tmp_path / "m.vtu", np.array([(0, 0, 0), (2, 1, 0), (4, 0, 0), (2, 3, 0)], float), [("quad", [[0, 1, 2, 3]])]
    )
    assert read_body(tmp_path / "m.vtu").volume == pytest.approx(4)


def test_a_surface_is_refused_and_loose_pieces_are_noted(tmp_path):
    points = np.array(CORNERS, float)
    meshio.write_points_cells(tmp_path / "m.vtu", points, [("triangle", [[0, 1, 2], [0, 1, 4]])])
    with pytest.raises(InputError, match="surface mesh"):
        read_body(tmp_path / "m.vtu")
    meshio.write_points_cells(tmp_path / "m.vtu", points, [("tetra", [[0, 1, 3, 4], [2, 5, 6, 7]])])
    assert "2 pieces" in read_body(tmp_path / "m.vtu").notes[0]


@pytest.mark.parametrize("share", [0.001, 0.02, 0.3, 0.9, 0.9995])
def test_a_truncated_file_is_refused(tmp_path, share):
    whole = (EXAMPLES / "chips/board.msh").read_bytes()
    (tmp_path / "m.msh").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match="m.msh"):
        read_body(tmp_path / "m.msh")
