"""Other people's files, each against a reading that is told its layout."""

import csv
import datetime
import json

import meshio
import numpy as np
import openpyxl
import pytest
from scipy.spatial import ConvexHull
from support import PUBLIC_DATA, needs_public_data

pytestmark = needs_public_data

# Lines above the data, delimiter, numeric columns, time columns, and their pattern if they are dates.
LOGS = {
    "campbell_toa5.dat": (4, ",", [1, 2, 3, *range(4, 24, 2)], [0], "%Y-%m-%d %H:%M:%S"),
    "comsol_table.csv": (5, ",", [0, 1], [0], None),
    "fluke54ii.csv": (8, ",", [0, 1, 3, 5], [7], "%m/%d/%Y %I:%M:%S %p"),
    "hobo_semicolon_decimal_comma.csv": (2, ";", [0, 3, 4], [1, 2], "%d/%m/%y %H:%M:%S.%f"),
    "hobo_tab_ragged.csv": (1, "\t", [1, 2], [0], "%m/%d/%y %H:%M:%S.%f"),
    "labview_decimal_comma.lvm": (23, "\t", [1, 2], [], None),
    "labview_with_comments.lvm": (23, "\t", [0, 1, 2, 3], [0], None),
    "omega_hh509r.xlsx": (3, None, [0, 1, 2], [0], None),
}
MESHES = {
    "abaqus_tet.inp": (3, {"EB1", "MAT1", "MAT2"}, {"NS1"}),
    "cooks_tri_mesh.xdmf": (2, set(), set()),
    "cylinder.med": (3, {"A", "B", "C"}, {"Top", "Top and down", "Side"}),
    "feenox_slab_1d.msh": (1, {"bulk"}, {"left", "right"}),
    "feenox_two_squares_binary41.msh": (2, {"soft", "hard"}, {"left", "right"}),
    "firedrake_t11_quad.msh": (2, set(), set()),
    "insulated-2.2.msh": (2, {"wire", "insulation"}, {"convection"}),
    "insulated-4.1.msh": (2, {"wire", "insulation"}, {"convection"}),
    "sfepy_msh_tri.msh": (2, set(), set()),
    "skfem_mixedtriquad.msh": (2, {"domain"}, {"boundary"}),
    "skfem_quadratic_sphere_tet.msh": (3, set(), set()),
    "skfem_quadratic_tri.msh": (2, set(), set()),
}


@pytest.mark.parametrize("name", LOGS)
def test_logs(srcid_command, name):
    path, (skipped, delimiter, numeric, timed, pattern) = PUBLIC_DATA / "loggers" / name, LOGS[name]
    if delimiter:
        rows = list(csv.reader(path.read_text("latin-1").splitlines()[skipped:], delimiter=delimiter))
    else:
        rows = [[str(cell) for cell in row] for row in openpyxl.load_workbook(path).active.values][skipped:]
    stamps = [" ".join(row[column] for column in timed) for row in (rows[0], rows[-1])]
    found = json.loads(srcid_command("inspect", path, "--json")[1])
    assert found["rows"] == len(rows)
    means = [np.nanmean([float(row[column].replace(",", ".")) for row in rows]) for column in numeric]
    assert [column["mean"] for column in found["columns"]] == pytest.approx(means)
    if pattern:
        first, last = (datetime.datetime.strptime(stamp, pattern) for stamp in stamps)
        assert found["duration"] == (last - first).total_seconds()
    else:
        assert found["duration"] == (pytest.approx(float(stamps[1]) - float(stamps[0])) if timed else None)


@pytest.mark.parametrize("name", MESHES)
def test_meshes(srcid_command, name):
    dimension, regions, boundaries = MESHES[name]
    found = json.loads(srcid_command("inspect", PUBLIC_DATA / "meshes" / name, "--json")[1])
    assert (found["dimension"], set(found["regions"]), set(found["boundaries"])) == (dimension, regions, boundaries)
    mesh = meshio.read(PUBLIC_DATA / "meshes" / name)
    corners = {"triangle6": 3, "tetra10": 4}
    cells = [
        mesh.points[cell[: corners.get(b.type)], :dimension]
        for b in mesh.cells
        if b.dim == dimension
        for cell in b.data
    ]
    volume = sum(np.ptp(cell) if dimension == 1 else ConvexHull(cell).volume for cell in cells)
    # The cylinder's pyramids have warped bases, so their hulls overlap; it is a prism over a regular octagon.
    assert found["volume"] == pytest.approx(8**0.5 if name == "cylinder.med" else volume)


def test_the_heat_sink_is_refused_as_a_surface(srcid_command):
    status, _, errors = srcid_command("inspect", PUBLIC_DATA / "meshes/heatsink.msh")
    assert status == 2 and "surface mesh" in errors
