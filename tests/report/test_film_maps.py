"""A film's maps, as a browser shows them and as result.png draws them."""

import io
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from support import simulated

import firedrake_srcid as srcid
from firedrake_srcid.cli.main import main
from firedrake_srcid.report import wording
from firedrake_srcid.report.maps import HEAT

HOSTILE = "</script><b>'x\"$\\frac$</b>"
STEEL = """
[units]
temperature = "C"
[model]
capacity = 4e6
conductivity = 15
initial = 20
[boundary.all]
transfer = 200
ambient = 20
[regularization]
penalty = "h1"
[uncertainty]
discretisation = false
"""
FOIL = "[mesh]\nrectangle = [[0, 0], [0.08, 0.04]]\ncells = [16, 8]\nextent = 1e-3\n"
# A pixel is 1 mm wide, and the foil fills columns 10 to 89 and rows 10 to 49. The crop keeps 5 to 94 and 5 to 59.
CAMERA = """
[film]
file = "made/film.npy"
size = [100, 60]
crop = [5, 5, 95, 60]
corners = [[-0.005, 0.045], [0.085, 0.045], [-0.005, -0.01]]
"""
# The spot moves along y = 0.03 from x = 0.02 at t = 0 to 0.06 at t = 8, and is strongest at t = 4.
MOVING = f"""{STEEL}{FOIL}{CAMERA}rate = 1
name = '''{HOSTILE}'''
[time]
end = 8
steps = 8
[data]
file = "made/readings.csv"
sensors = {{ T1 = [0.04, 0.02] }}
[[source]]
exact = "2e7*exp(-((x - 0.02 - 0.005*t)**2 + (y - 0.03)**2)/0.008**2) * (1.5 - abs(t - 3.5)/4)"
"""


@pytest.fixture(scope="module")
def moving(tmp_path_factory):
    folder = tmp_path_factory.mktemp("moving")
    (folder / "problem.toml").write_text(MOVING)
    assert main(["simulate", str(folder / "problem.toml"), "-o", str(folder / "made"), "--noise", "0.02", "-q"]) == 0
    film = np.load(folder / "made/film.npy")
    np.save(folder / "made/film.npy", np.nan_to_num(film, nan=-30.0))  # a cold sky behind the foil
    return srcid.save(srcid.read_problem(folder / "problem.toml").solve(), folder / "out")


def colours(page, index):
    """What the browser shows of one map, as [row, column, red green and blue]."""
    return np.array(Image.open(io.BytesIO(page.locator(".window").nth(index).screenshot())).convert("RGB"), float)


def brightest(picture):
    """The middle of the brightest part of a map, in shares of its width and height from the upper left."""
    green = np.where(picture[..., 0] > picture[..., 2] + 30, picture[..., 1], 0)  # neither the hatching nor the outline
    return (np.argwhere(green >= 0.97 * green.max()).mean(axis=0) / green.shape)[::-1]


def as_pixel(shares):
    return shares * [90, 55] + 4.5


@pytest.mark.slow
def test_the_slider_moves_the_spot_to_where_it_was(moving, open_report):
    page = open_report(moving.folder)
    titles = ["The readings", "The source", "Its band (±2σ)", "Model minus readings"]
    assert page.locator(".map figcaption").all_inner_texts() == titles
    assert np.ptp([window.bounding_box()["y"] for window in page.locator(".window").all()]) < 1, "side by side"
    assert page.inner_text(".film output") == "t = 4 s"
    residuals = []
    for frame in (2, 6):
        page.locator(".film input").fill(str(frame))
        assert page.inner_text(".film output") == f"t = {frame} s"
        column = 9.5 + 20 + 5 * (frame - 0.5)  # at the middle of the step that the frame ends
        assert as_pixel(brightest(colours(page, 1))) == pytest.approx([column, 19.5], abs=3)
        assert as_pixel(brightest(colours(page, 0)))[0] < column, "the heat lags behind the spot"
        residuals.append(colours(page, 3))
    assert np.abs(residuals[0] - residuals[1]).mean() > 5


@pytest.mark.slow
def test_the_outline_lies_on_the_edge_and_the_background_sets_no_colour(moving, open_report):
    page = open_report(moving.folder)
    picture = colours(page, 0)
    picture[[0, -1]] = picture[:, [0, -1]] = 0  # a screenshot takes in a line of the page round it
    cyan = (picture[..., 0] < 60) & (picture[..., 1] > 130)
    warm = (picture.sum(axis=2) > 30) & ~cyan
    for marked in (cyan, warm):
        shares = (np.argwhere(marked)[:, ::-1] + 0.5) / marked.shape[::-1]
        assert as_pixel(shares.min(axis=0)) == pytest.approx([9.5, 9.5], abs=0.8)
        assert as_pixel(shares.max(axis=0)) == pytest.approx([89.5, 49.5], abs=0.8)
    temperatures, _, _, residuals = (scale.inner_text().split() for scale in page.locator(".scale").all())
    assert min(map(float, temperatures)) >= 19
    assert list(map(float, residuals)) == [-float(tick) for tick in reversed(residuals)]
    left_out = colours(page, 3)[2:12, 2:12]
    assert np.ptp(left_out, axis=2).max() < 15 < np.ptp(left_out[..., 0]), "it is grey, and hatched"
    assert "power density (MW/m³)" in page.inner_text(".film")


@pytest.mark.slow
def test_a_films_name_stays_text_and_is_no_sensor(moving, open_report):
    page = open_report(moving.folder, width=380)
    assert page.inner_text(".film h2") == f"Film {HOSTILE}" and page.locator("b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert page.evaluate("scenes.marks.map((mark) => mark.name)") == ["T1"]
    film, sensors = wording.fit(moving.summary).splitlines()
    sizes = re.fullmatch(rf"Film {re.escape(HOSTILE)}: residual (\S+) K RMS; noise (\S+) K \(estimated\)\.", film)
    assert list(map(float, sizes.groups())) == pytest.approx([0.02, 0.02], rel=0.3)
    assert sensors.startswith(f"Sensors: residual {moving.summary['sensors']['T1']['residual_rms']:.3g} K RMS")


@pytest.mark.slow
def test_the_stored_pictures_are_those_of_the_picture(moving):
    film = moving.films[HOSTILE]
    assert film.times.tolist() == list(range(9)) and (film.rows[0], film.columns[-1]) == (5, 94)
    assert film.positions[19 - 5, 29 - 5] == pytest.approx([0.0195, 0.0305])
    assert film.readings[4, 0, 0] == -30 and np.isnan(film.model[4, 0, 0])
    readings, residual, source, _ = (axis.images[0] for axis in moving.plot(Figure()).axes if axis.images)
    assert readings.get_extent() == [4.5, 94.5, 59.5, 4.5] and readings.get_clim()[0] > 19
    assert source.get_array().max() == pytest.approx(np.nanmax(film.sources["source"][4]) / 1e6)
    assert sum(residual.get_clim()) == 0


@pytest.mark.slow
def test_a_still_has_no_slider_and_no_dots(srcid_command, tmp_path, open_report):
    text = f'{STEEL}{FOIL}{CAMERA}[time]\nsteady = true\n[[source]]\nvaries = "space"\nfactor = 2\n'
    text += 'exact = "5e6*exp(-((x - 0.06)**2 + (y - 0.01)**2)/0.008**2)"'
    assert srcid_command("solve", simulated(srcid_command, tmp_path, text, 0.02), "-o", tmp_path / "out")[0] == 0
    page = open_report(tmp_path / "out")
    assert page.locator("input").count() == 0 and page.evaluate("scenes.marks") == []
    assert as_pixel(brightest(colours(page, 1))) == pytest.approx([69.5, 39.5], abs=2)
    assert "of its 100 × 60 pixels were used, in 1 frame." in page.inner_text(".facts")
    assert "(MW/m³) ÷ its factor" in page.inner_text(".film")


@pytest.mark.slow
def test_a_line_is_position_against_time(srcid_command, tmp_path, open_report):
    text = f"{STEEL}[mesh]\ninterval = [0, 0.1]\ncells = 20\n[time]\nend = 20\nsteps = 20\n"
    text += '[film]\nfile = "made/film.npy"\ncorners = [0.1, 0]\nrate = 1\n'  # the first pixel is at the far end
    text += '[[source]]\nexact = "1e7*exp(-((x - 0.075)/0.01)**2 - ((t - 5)/3)**2)"'
    assert srcid_command("solve", simulated(srcid_command, tmp_path, text, 0.02), "-o", tmp_path / "out")[0] == 0
    page = open_report(tmp_path / "out")
    assert page.locator(".film input").count() == 0
    assert page.locator(".map .y-label").all_inner_texts() == ["x (m)"] * 4
    picture = colours(page, 1)
    assert brightest(picture) == pytest.approx([6 / 21, 0.25], abs=0.04)
    assert picture[-20, -20] == pytest.approx(HEAT(0.0, bytes=True)[:3], abs=15)
