import csv
import re

import numpy as np
import pytest
from support import ROD, simulated

import firedrake_srcid as srcid
from firedrake_srcid.common.simplices import outer_facets, sizes
from firedrake_srcid.io.readers.meshes.builtin import Axis, grid_body
from firedrake_srcid.report import charts, scenes

BOLD, SCRIPT, FORMULA = "<b>x</b>", "</script>$\\frac$", "=1+1"
MESHES = {1: "interval = [0, 1]", 2: "rectangle = [[0, 0], [1, 1]]", 3: "box = [[0, 0, 0], [1, 1, 1]]"}


@pytest.mark.slow
@pytest.mark.parametrize("dimension", MESHES)
def test_the_report_works_offline_and_names_stay_text(srcid_command, tmp_path, open_report, dimension):
    text = ROD.replace("interval = [0, 1]\ncells = 12", f"{MESHES[dimension]}\ncells = 3").replace(
        '"time"', '"space-time"'
    )
    text = text.replace("steps = 20", "steps = 6").replace('"heat"', f"'{BOLD}'")
    for old, name, x in (("near = [0.0]", BOLD, 0.0), ("far = [1.0]", FORMULA, 1.0), ("middle = [0.5]", SCRIPT, 0.5)):
        text = text.replace(old, f"'{name}' = {[x] * dimension}")
    assert srcid_command("solve", simulated(srcid_command, tmp_path, text), "-o", tmp_path / "out")[0] == 0
    page = open_report(tmp_path / "out", width=380)
    pictures = set()
    for frame in ("1", "5"):
        page.locator("#time").fill(frame)
        pictures.add(page.evaluate("document.querySelector('canvas').toDataURL()"))
    assert len(pictures) == 2
    assert page.locator("#sensors td").first.inner_text() == BOLD and page.locator("b").count() == 0
    assert SCRIPT in page.inner_text("body") and "is the prior" in page.inner_text("#answer")
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    with (tmp_path / "out/fit.csv").open() as table:
        assert next(csv.reader(table)) == ["t", BOLD, f"{BOLD}_model", f"'{FORMULA}", f"'{FORMULA}_model"]
    assert srcid.load(tmp_path / "out").source(BOLD).values.shape == (6, 4**dimension)


def test_a_long_record_is_thinned_but_keeps_its_peak():
    values = np.zeros(10**6)
    values[123_457] = 1.0
    (line,) = charts.chart(
        "", [charts.Line("", np.arange(1e6), values, np.array([values - 0.2, 3 * values + 0.2]))], "", ""
    ).drawn
    assert len(line["path"]) + len(line["band"]) < 30_000
    assert len({point.split()[1] for point in line["path"].split("L")}) == 2


def test_a_fine_surface_is_coarsened_but_keeps_its_area():
    body = grid_body([Axis([0, 1], 60), Axis([0, 2], 60), Axis([0, 0.1], 6)])
    vertices, faces = scenes._coarsened(body.points, outer_facets(body.cells), 2000)
    assert len(vertices) <= 2000
    assert sizes(body.points[vertices][faces]).sum() == pytest.approx(4.6, rel=0.1)


def test_weeks_are_drawn_in_days_and_a_profile_has_round_ticks(srcid_command, tmp_path, browser):
    text = ROD.replace("end = 1", "end = 1728000").replace("3*t", "t/6e5").replace("[0, 1]", "[0, 1.13]")
    text += '[units]\ntemperature = "C"\n[model]\ncapacity = 2e6\n'
    assert srcid_command("solve", simulated(srcid_command, tmp_path, text), "-o", tmp_path / "out")[0] == 0
    page = browser.new_page()
    page.add_init_script(
        """window.written = []; const write = CanvasRenderingContext2D.prototype.fillText;
        CanvasRenderingContext2D.prototype.fillText = function (words, x, y) {
          written.push([words, y]); write.call(this, words, x, y); };"""
    )
    page.goto((tmp_path / "out/report.html").as_uri())
    body, heights = page.inner_text("body"), dict(page.evaluate("written"))
    assert "time (d)" in body and "time (s)" not in body and "heat of heat" not in body
    ticks = {words: height for words, height in heights.items() if words[-1].isdigit()}
    assert len(ticks) > 6 and all(len(words.replace(".", "").strip("0")) <= 2 for words in ticks)
    assert max(heights[name] for name in ("near", "far", "middle")) < min(ticks.values()), "names stand above the plot"


def test_a_steady_sources_bands_agree_and_keep_its_bounds(srcid_command, tmp_path):
    text = ROD.replace('"time"', '"space"\nbounds = [0, inf]').replace("1 + sin(3*t)", "4*(x < 0.3)")
    text = text.replace("end = 1", "end = 2")
    text = text.replace('name = "heat"', "")
    assert srcid_command("solve", simulated(srcid_command, tmp_path, text, 0.02), "-o", tmp_path / "out")[0] == 0
    assert not re.search("source (<strong>)?source", (tmp_path / "out/report.html").read_text(), re.I)
    result = srcid.load(tmp_path / "out")
    heat, source = result.summary["sources"]["source"], result.source()
    assert result.power().std == pytest.approx(heat["total_std"] / 2) == heat["peak_power_std"]
    assert (source.values - 2 * source.std).min() < 0 == source.edges.min()
