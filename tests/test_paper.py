"""The coarse levels of scripts/reproduce_paper.py, and the tools for studies that it uses."""

import sys

import firedrake as fd
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import CHECKOUT, columns, paper_plate, rod, rod_readings

import firedrake_srcid as srcid
from firedrake_srcid import plot, study

sys.path.append(str(CHECKOUT / "scripts"))
import reproduce_paper as paper  # noqa: E402


def table(rows):
    return np.array([[row[key] for key in paper.ERRORS] for row in rows])


def test_the_source_condition_table(tmp_path):
    rows = paper.source_condition(tmp_path, paper.SIZES[:4])
    theirs = np.array(paper.PAPER["source-condition"][:4])
    assert table(rows) == pytest.approx(theirs, rel=0.3)
    for column in (0, 1):
        ours, stated = (study.orders(paper.SIZES[:4], errors[:, column]).mean() for errors in (table(rows), theirs))
        assert ours == pytest.approx(stated, abs=0.15)
    paper.report("source-condition", rows, tmp_path)
    assert columns(tmp_path / "source-condition.csv").dtype.names[:6] == ("h", "delta", "rho", *paper.ERRORS)


def test_the_disc_table(tmp_path):
    assert table(paper.space_source(tmp_path, paper.SIZES[:3])) == pytest.approx(
        np.array(paper.PAPER["space"][:3]), rel=0.3
    )


def test_the_rate_in_delta(tmp_path):
    assert 0.45 <= paper.rate(tmp_path, paper.SIZES)[0]["fitted_rate"] < 0.7


@pytest.mark.slow
def test_saying_that_f_varies_in_time_recovers_it(tmp_path):
    rows = paper.time_source(tmp_path, paper.SIZES[:4])
    told = [row["relative_error"] for row in rows if "varies" in row["run"]]
    untold = [row["relative_error"] for row in rows if row["run"] == "f* = 0"]
    assert len(told) == 3 and max(told) < min(untold) / 2


@pytest.mark.slow
def test_without_a_prior_the_other_solution_is_found(tmp_path):
    good, half, zero = paper.general_source(tmp_path, paper.SIZES[:3])
    assert good["relative_error"] < 0.25 and max(half["norm_found"], zero["norm_found"]) < 0.06 * good["norm_found"]


def test_noise_has_the_norm_that_was_asked_for():
    model = paper_plate(6, 5)
    exact = study.boundary_data(model.simulate(), model, between="hold")
    problem = srcid.InverseProblem(model, study.add_noise(exact, model, 0.07))
    assert problem.misfit(problem.function()) == pytest.approx(0.07**2)


def test_f_of_w_is_the_backward_solution():
    """With constant coefficients, reversing time makes F(w) the state under the flux w."""
    model = rod(8, 6)
    forward = rod(8, 6, boundaries={"all": srcid.Boundary(transfer=1.0, flux=0.2)}).simulate()
    assert study.source_condition(model, 0.2).values[::-1] == pytest.approx(forward.values[1:])


def test_plots_draw_on_the_axis_that_is_given():
    model = rod()
    solution = srcid.InverseProblem(model, rod_readings(model), srcid.Source(varies="time")).solve()
    axis = Figure().subplots()
    assert plot.history(axis, solution.source, 0.5).get_ydata() == pytest.approx(solution.source.values)
    assert plot.cut(axis, solution.state, 1.0, 0, 1).get_ydata()[-1] == pytest.approx(solution.fit[-1].model[-1])
    assert len(plot.convergence(axis, solution).get_ydata()) == solution.iterations + 1
    assert isinstance(solution.source.at(3), fd.Function) and len(axis.lines) == 3
