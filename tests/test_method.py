"""scripts/method.py, which uses nothing of the package, against the package."""

import runpy

import numpy as np
import pytest
from pyadjoint import stop_annotating
from support import CHECKOUT, paper_plate

import firedrake_srcid as srcid
from firedrake_srcid.common.taping import private_tape

SCRIPT = CHECKOUT / "scripts/method.py"


@pytest.mark.slow
def test_the_method_on_one_page_gives_the_answer_of_solve():
    assert len(SCRIPT.read_text().splitlines()) <= 120 and "srcid" not in SCRIPT.read_text()
    with private_tape(), stop_annotating():
        page = runpy.run_path(SCRIPT)
    assert page["taylor_rate"] > 1.95 and page["gradient_error"] < 1e-10

    model, points = paper_plate(page["CELLS"], page["STEPS"]), page["V"].mesh().coordinates.dat.data_ro
    on_boundary = np.abs(points).max(axis=1) == 1
    readings = [reading.dat.data_ro[on_boundary] for reading in page["z"]]
    data = srcid.BoundaryField(model.time.levels[1:], points[on_boundary], readings, between="hold")
    ours = srcid.InverseProblem(model, data).solve(page["RHO"], rtol=1e-10).source.sample(points)
    assert np.array([step.dat.data_ro for step in page["found"]]) == pytest.approx(ours, abs=1e-3 * ours.max())
