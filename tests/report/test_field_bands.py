"""A field's band is drawn beside it, and what the data did not determine is veiled."""

import io
import shutil

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from support import CHECKOUT, simulated

import firedrake_srcid as srcid
from firedrake_srcid.report.field_bands import band_limits, field_band, least_share, undetermined
from firedrake_srcid.report.film_maps import film_maps
from firedrake_srcid.report.page import write_report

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
[uncertainty]
discretisation = false
"""
# The camera sees the left half of the foil.
HALF_SEEN = f"""{STEEL}
[mesh]
rectangle = [[0, 0], [0.08, 0.04]]
cells = [24, 12]
extent = 1e-3
[time]
steady = true
[film]
file = "made/film.npy"
size = [40, 40]
corners = [[0, 0.04], [0.04, 0.04], [0, 0]]
[[source]]
varies = "space"
exact = "5e6*exp(-((x - 0.02)**2 + (y - 0.02)**2)/0.008**2)"
"""
ROD = f"{STEEL}[mesh]\ninterval = [0, 0.1]\ncells = 30\n"
PULSE = '[time]\nend = 20\nsteps = 20\n[[source]]\nexact = "1e7*exp(-((x - 0.05)/0.03)**2 - ((t - 8)/5)**2)"\n'
SENSORS = '[data]\nfile = "made/readings.csv"\nnoise = 0.02\nsensors = { A = [0.02], B = [0.05], C = [0.08] }\n'
LINE_CAMERA = '[film]\nfile = "made/film.npy"\ncorners = [0, 0.1]\n'


def solved(command, folder, text):
    assert command("solve", simulated(command, folder, text, 0.02), "-o", folder / "out")[0] == 0
    return srcid.load(folder / "out")


def whitest(locator):
    """The least of red, green and blue at each point of what the browser shows. Only a veil has much of all three."""
    return np.array(Image.open(io.BytesIO(locator.screenshot())).convert("RGB"))[2:-2, 2:-2].min(axis=2)


def test_wide_or_unreached_values_are_undetermined_unless_they_stand_out():
    values = np.array([0.0, 0.0, 0.0, 0.9, 0.9, 0.1])
    widths = np.array([0.2, 0.3, 0.01, 0.5, 1.0, 0.01])
    shares = np.array([0.1, 0.9, 0.0, 0.0, 0.9, 0.0])
    assert undetermined(values, widths, shares, 1.0, 0.01).tolist() == [False, True, True, False, True, True]


def test_a_share_is_judged_by_those_of_its_own_field():
    assert least_share(np.r_[[0.02] * 10_000, [0.0] * 50_000, 0.9]) == pytest.approx(0.0025, rel=0.1)
    assert least_share(np.full(10, 0.999)) == least_share(np.ones(10)) == 0.5
    assert least_share(np.zeros(10)) == 0


def test_only_undetermined_bands_lie_beyond_the_colours():
    widths = np.r_[np.ones(1000), 3.0, 50.0, np.nan]
    assert band_limits(widths, widths > 10) == (0, 3)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", ["l2", "matern"])
def test_the_half_that_the_camera_misses_is_veiled(srcid_command, tmp_path, open_report, penalty):
    result = solved(srcid_command, tmp_path, f'{HALF_SEEN}[regularization]\npenalty = "{penalty}"')
    x = result.points[:, 0]
    veiled = field_band(result, "source", np.array([0])).undetermined[0]
    assert not veiled[x < 0.038].any() and veiled[x > 0.07].all()
    film = result.films["film"]
    seen = film.views["source"].pictures(result.source().values[None])
    np.testing.assert_allclose(seen, film.sources["source"], atol=1e-5 * seen.max())
    *_, field, band = (axis for axis in result.plot(Figure()).axes if axis.images)
    assert field.get_xlabel() == "x (m)" and field.collections, "the picture also has the whole field, with its veil"
    assert np.median(band.images[0].get_array().data[:, :100]) == pytest.approx(
        np.median(2e-6 * result.source().std[x < 0.022]), rel=0.1
    )
    page = open_report(result.folder)
    assert page.locator(".pair figcaption").all_inner_texts() == ["The source", "Its band (±2σ)"]
    picture = whitest(page.locator(".pair canvas").first)
    left, right = (np.median(picture[140:160, start : start + 20]) for start in (75, 420))
    assert left < 60 < 120 < right < 250 and page.locator("#veiled").is_visible()


@pytest.mark.slow
def test_the_gaps_between_sensors_are_veiled_in_position_against_time(srcid_command, tmp_path, open_report):
    page = open_report(solved(srcid_command, tmp_path, ROD + PULSE + SENSORS).folder)
    assert page.locator(".line figcaption").all_inner_texts() == ["The source", "Its band (±2σ)"]
    picture = whitest(page.locator(".line .window").first)
    at_sensor, between = (picture[int(share * len(picture)), 20:300].mean() for share in (0.2, 0.35))
    assert at_sensor < 110 < 130 < between and "undetermined" in page.inner_text(".line .veiled")


@pytest.mark.slow
def test_a_good_film_has_no_veil_and_an_older_one_no_band(srcid_command, tmp_path):
    result = solved(srcid_command, tmp_path, f"{ROD}{PULSE}{LINE_CAMERA}rate = 1")
    _, field, band, _ = film_maps(result)[0].panels
    assert not field.undetermined.any()
    assert np.median(band.values) == pytest.approx(np.median(2e-6 * result.source().std), rel=0.15)
    older = shutil.copytree(result.folder, tmp_path / "older")
    with h5py.File(older / "result.h5", "r+") as stored:
        del stored["films/0/view"]
    assert len(film_maps(srcid.load(older))[0].panels) == 3
    write_report(srcid.load(older))


@pytest.mark.slow
def test_a_still_of_a_line_has_its_band_round_the_curve(srcid_command, tmp_path):
    text = f'{ROD}{LINE_CAMERA}[time]\nsteady = true\n[[source]]\nvaries = "space"\nexact = "1e6*sin(30*x)"'
    _, field, _ = film_maps(solved(srcid_command, tmp_path, text))[0].panels
    curve = field.lines[0]
    assert field.title == "The source, with ±2σ" and (curve.edges[0] < curve.y).all()


def test_a_result_of_the_first_release_still_draws():
    assert srcid.load(CHECKOUT / "tests/outputs/format-1").plot(Figure()).axes
