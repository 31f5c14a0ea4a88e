"""A steady result speaks of power, and never of time."""

import re

import pytest
from matplotlib.figure import Figure
from support import simulated

import firedrake_srcid as srcid

# With both ends at 20 °C, 4 W in the left half and 1 W in the right one make the middle 6.25 K warmer.
BAR = """
[units]
temperature = "C"
[mesh]
interval = [0, 1]
cells = 8
extent = 0.01
[model]
conductivity = 10
initial = 20
[boundary.all]
value = 20
[time]
steady = true
[data]
file = "made/readings.csv"
noise = 0.001
sensors = { A = [0.25], B = [0.375], C = [0.75] }
[[source]]
name = "big"
varies = "none"
factor = "200*(x < 0.5)"
exact = 4
[[source]]
name = "small"
varies = "none"
factor = "200*(x > 0.5)"
exact = 1
[probes]
middle = [0.5]
"""
OF_TIME = re.compile(r"\b(total|times?|steps?|peak(ed)?|lag|J|t =)(?!\w)", re.I)


def number_after(words, text):
    return float(re.search(rf"{words}\s+([\d.]+)", text)[1])


@pytest.mark.slow
def test_a_steady_result_gives_powers_and_no_times(srcid_command, tmp_path, open_report):
    status, screen, _ = srcid_command("solve", simulated(srcid_command, tmp_path, BAR), "-o", tmp_path / "out")
    assert status == 0 and not OF_TIME.search(screen)
    assert re.match(r"big: power \S+ ± \S+ W\.", screen)
    assert number_after("small: power", screen) == pytest.approx(1, abs=0.01)
    page = open_report(tmp_path / "out")
    body = page.inner_text("body").replace(page.inner_text("pre"), "")
    assert not OF_TIME.search(body) and page.locator("input").count() == 0
    assert number_after("big has a power of", body) == pytest.approx(4, abs=0.01)
    assert re.search(r"The power of the source big.*?± \S+ W", page.inner_text("#budget"), re.S)
    powers, probes, fit = page.locator(".values").all()[:3]
    big, small = (bar.bounding_box()["width"] for bar in powers.locator("i:not(.band)").all())
    assert big / small == pytest.approx(4, rel=0.02)
    assert number_after("middle", probes.inner_text()) == pytest.approx(26.25, abs=0.01)
    assert number_after("A", fit.inner_text()) == pytest.approx(25.625, abs=0.01)
    axes = srcid.load(tmp_path / "out").plot(Figure()).axes
    assert [bar.get_width() for bar in axes[0].patches] == pytest.approx([4, 1], abs=0.01)
    assert [axis.get_xlabel() for axis in axes] == ["power (W)", *["temperature (°C)"] * 2, "residual (K)"]


@pytest.mark.slow
def test_a_single_number_in_a_transient_has_a_steady_power_and_a_total(srcid_command, tmp_path, open_report):
    text = BAR.replace("steady = true", "end = 3\nsteps = 6").replace("initial", "capacity = 100\ninitial")
    status, screen, _ = srcid_command("solve", simulated(srcid_command, tmp_path, text), "-o", tmp_path / "out")
    assert status == 0 and number_after("big: total heat", screen) == pytest.approx(12, abs=0.05)
    assert number_after("steady power", screen) == pytest.approx(4, abs=0.02)
    assert "Its power was steady at" in open_report(tmp_path / "out").inner_text("#answer")
