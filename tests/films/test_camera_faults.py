"""Dead pixels, offsets, gaps and the shutter: each is found, and nothing else is taken for one."""

import firedrake as fd
import numpy as np
import pytest
from films.scenes import CORNERS, END, NOISE, START, plate_film, plate_model, plate_problem, spoilt, spot, total_of

import firedrake_srcid as srcid
from firedrake_srcid.observations.films.pixels import dead_pixels
from firedrake_srcid.observations.films.shutter import frozen_frames, leaping_frames


def late_spot(x, y, t):
    return spot(x, y, t) * (t > 3)


@pytest.mark.parametrize("seed", range(5))
def test_dead_pixels_are_found_in_a_film_and_in_a_still(seed):
    random = np.random.default_rng(seed)
    frames = plate_film(40, 30, 8, "foil", seed)[1]
    everywhere = np.ones((30, 40), bool)
    assert not dead_pixels(frames, everywhere).any() and not dead_pixels(frames[4:5], everywhere).any()
    dead = np.zeros((30, 40), bool)
    dead[random.choice(10, 6, replace=False) * 3, random.integers(0, 40, 6)] = True
    assert (dead_pixels(np.where(dead, 500.0, frames)[4:5], everywhere) == dead).all()
    dead[10:13, 18:21] = True  # a cluster, stuck at a value that is not odd in itself
    assert (dead_pixels(np.where(dead, START, frames), everywhere) == dead).all()


def test_a_sharp_peak_or_step_is_no_dead_pixel():
    radius = np.hypot(*(np.indices((15, 15)) - 7))
    peak = 20 + 30 * np.exp(-radius / 0.7) / np.sqrt(1 + radius)
    chip = 20 + 30.0 * (np.abs(np.indices((15, 15)) - 7).max(axis=0) < 3)
    for picture in (peak, chip):
        noisy = picture + NOISE * np.random.default_rng(0).normal(size=picture.shape)
        assert not dead_pixels(noisy[None], np.ones((15, 15), bool)).any()


@pytest.mark.parametrize("seed", range(8))
def test_frames_that_leap_are_found_wherever_they_are(seed):
    random = np.random.default_rng(seed)
    times, frames = plate_film(16, 12, 101, seed=seed)
    table = frames.reshape(101, -1)
    assert not leaping_frames(times, table).any() and not frozen_frames(table).any()
    spoilt_frames = np.zeros(101, bool)
    first = random.integers(1, 90)
    spoilt_frames[first : first + random.integers(1, 8)] = True
    shifted = table + random.choice([-1, 1]) * random.uniform(0.7, 5)
    shutter = 30 + NOISE * random.normal(size=table.shape)
    leapt = np.where(spoilt_frames[:, None], shutter if seed % 2 else shifted, table)
    assert (leaping_frames(times, leapt) == spoilt_frames).all()


@pytest.mark.parametrize("name", ["flash", "step", "pulse", "pulses"])
def test_sudden_heating_is_no_shutter(name):
    times = np.arange(100.0)
    rise = {
        "flash": 10 * (times > 20) / np.sqrt(np.maximum(times - 20.5, 0.1)),
        "step": 5.0 * (times > 20),
        "pulse": np.clip(times - 20, 0, 3) * np.exp(-np.maximum(times - 23, 0) / 10),
        "pulses": 5.0 * (times % 10 > 6),
    }[name]
    table = START + rise[:, None] + NOISE * np.random.default_rng(0).normal(size=(100, 50))
    assert not leaping_frames(times, table).any()


def test_a_body_at_rest_in_an_exact_film_has_not_frozen():
    table = np.array([0, 0, 0, 1, 2, 2, 2, 3.0])[:, None]
    assert np.flatnonzero(frozen_frames(table)).tolist() == [5, 6]


def test_all_faults_together_hardly_move_the_total_and_each_gets_a_note():
    times, frames = plate_film(64, 48, 51, "foil", flux=late_spot)
    model = plate_model((24, 18), 50, "foil")
    clean = plate_problem(model, times, frames, "foil").solve()
    solution = plate_problem(model, times, spoilt(frames), "foil", film={"background": [0, 2.9]}).solve()
    assert total_of(solution.source) == pytest.approx(total_of(clean.source), rel=0.003)
    # In a gap only the sum of the heat is known, so the fields are compared before the first.
    before = clean.source.values[:17]
    assert np.linalg.norm(solution.source.values[:17] - before) < 0.06 * np.linalg.norm(before)
    notes = " ".join(solution.notes)
    for said in ("15 dead pixel(s)", "3 frame(s) repeat", "5 frame(s) leap", "t = 12 to 12.4", "from 8 frame(s)"):
        assert said in notes
    assert not clean.notes and solution.noise == pytest.approx(NOISE, rel=0.05)
    unscreened = plate_problem(model, times, spoilt(frames), "foil", film={"screen": False})
    assert not unscreened.notes


@pytest.mark.parametrize(("initial", "level"), [(20.0, 20.0), (10.0, 21.0), (srcid.Parameter("T0", 20, std=1), 21.0)])
def test_the_background_is_at_the_initial_value_only_if_that_is_known_and_near(initial, level):
    model = srcid.HeatModel(fd.UnitSquareMesh(3, 3), srcid.TimeGrid(1.0, 4), initial=initial)
    offsets = np.where(np.indices((12, 12)).sum(axis=0) % 2, 1.0, -1.0)
    frames = 21 + offsets + np.array([0, 0, 1, 2, 3.0])[:, None, None]
    film = srcid.Film(model.time.levels, frames, corners=[[0, 1], [1, 1], [0, 0]], background=[0, 0.25], screen=False)
    solution = srcid.InverseProblem(model, film).solve(weight=1.0)
    np.testing.assert_allclose(solution.films["film"].readings[-1], level + 3, atol=1e-5)
    assert all(trace.readings[-1] == pytest.approx(level + 3) for trace in solution.fit)


def test_pixels_that_are_missing_now_and_then_bias_nothing():
    """On a slope, the mean of a bin's remaining pixels would be off by far more than this."""
    model = plate_model((4, 3), 5, "foil")
    slope = 100 * (np.indices((30, 40))[1] + 0.5) / 40
    frames = np.tile(slope, (6, 1, 1))
    frames[np.random.default_rng(0).random(frames.shape) < 0.05] = np.nan
    frames[3, :, :17] = np.nan
    film = srcid.Film(np.linspace(0, END, 6), frames, corners=CORNERS[:, :2], screen=False)
    solution = srcid.InverseProblem(model, film).solve(weight=1.0)
    readings = np.array([trace.readings - 1e3 * trace.position[0] for trace in solution.fit])
    assert np.nanmax(np.abs(readings)) < 1e-9 and 0.7 < np.isfinite(readings).mean() < 0.95


def test_a_single_flash_that_is_taken_for_the_shutter_draws_a_warning():
    model = srcid.HeatModel(fd.UnitSquareMesh(4, 4), srcid.TimeGrid(10.0, 100), reaction=40.0)
    times = model.time.levels
    frames = 5.0 * (np.abs(times - 5.2) < 0.25)[:, None, None] + np.random.default_rng(0).normal(0, 0.05, (101, 12, 12))
    totals = {}
    for screen in (True, False):
        film = srcid.Film(times, frames, corners=[[0, 1], [1, 1], [0, 0]], screen=screen)
        solution = srcid.InverseProblem(model, film, srcid.Source(varies="time")).solve()
        assert any("screen = false" in warning for warning in solution.warnings) == screen
        totals[screen] = total_of(solution.source)
    assert totals[False] == pytest.approx(100, rel=0.02) and abs(totals[True]) < 5


def test_nan_in_a_mask_leaves_its_pixel_out():
    model = srcid.HeatModel(fd.UnitSquareMesh(4, 4), "steady", reaction=1.0)
    right = np.arange(20) >= 10
    mask = np.tile(np.where(right, np.nan, 1.0), (20, 1))
    film = srcid.Film(None, np.tile(3.0 + right, (20, 1)), corners=[[0, 1], [1, 1], [0, 0]], mask=mask)
    solution = srcid.InverseProblem(model, film, srcid.Source(varies="none")).solve(weight=1e-10)
    assert solution.source.values[0] == pytest.approx(3)
