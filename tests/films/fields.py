"""Seeded fields on a plate, with readings from its exact modes, for `scripts/field_study.py` and the tests."""

from typing import NamedTuple

import firedrake as fd
import numpy as np
from scipy import fft, ndimage

import firedrake_srcid as srcid

from .scenes import CONDUCTIVITY, CORNERS, END, FOIL, HEIGHT, START, WIDTH, plate_frames, plate_model, plate_problem

KINDS = ("film", "sensors", "steady")
SHAPES = ("smooth", "moving", "sharp")
LEVELS = (0.001, 0.01)  # of the noise, as shares of the greatest rise; the study of histories has the same
FINER = 3  # the exact modes resolve this many times as much as the pixels, in each direction
MODES = {"film": (48 * FINER, 36 * FINER), "sensors": (128, 96), "steady": (64 * FINER, 48 * FINER)}


class Field(NamedTuple):
    problem: srcid.InverseProblem
    flux: object  # a function of x, y and t, in W/m²
    total: float


def drawn_flux(shape, random):
    """Wide humps that swell and fade, a spot that moves along an arc, or two rectangles that are switched."""
    size = np.array([WIDTH, HEIGHT])
    if shape == "smooth":
        humps = [
            (*random.uniform(0.15, 0.85, 2) * size, *random.uniform([0.015, 0.5, 0.1, 0], [0.03, 1, 0.5, 6]))
            for _ in range(3)
        ]
        return lambda x, y, t: sum(
            5e3 * height * np.exp(-((x - a) ** 2 + (y - b) ** 2) / width**2) * (1.2 + np.sin(rate * t + phase))
            for a, b, width, height, rate, phase in humps
        )
    if shape == "moving":
        radius, width, rate, phase = random.uniform([0.01, 0.01, 0.1, 0], [0.025, 0.018, 0.3, 6])

        def spot(x, y, t):
            a = WIDTH / 2 + radius * np.cos(rate * t + phase)
            b = HEIGHT / 2 + radius * np.sin(rate * t + phase)
            return 2e4 * np.exp(-((x - a) ** 2 + (y - b) ** 2) / width**2)

        return spot
    boxes = [
        (*random.uniform(0.2, 0.8, 2) * size, *random.uniform([0.008, 0.008, 0, 12], [0.02, 0.02, 8, 25]))
        for _ in range(2)
    ]
    return lambda x, y, t: sum(
        1e4 * (abs(x - a) < wide) * (abs(y - b) < high) * (on < t) * (t < off) for a, b, wide, high, on, off in boxes
    )


def _noisy(exact, random):
    return exact + random.choice(LEVELS) * (exact.max() - START) * random.normal(size=exact.shape)


def _film(flux, random):
    heated = random.choice(["seen", "far", "foil"])
    frames = np.array(list(plate_frames(*MODES["film"], 41, heated, flux)))[:, 1::FINER, 1::FINER]
    frames = _noisy(frames, random)
    return plate_problem(plate_model((32, 24, 3), 40, heated), np.linspace(0, END, 41), frames, heated)


def _sensors(flux, random):
    frames = np.array(list(plate_frames(*MODES["sensors"], 41, "foil", flux)))
    across, down = [(5, 4), (7, 5)][random.integers(2)]
    places = (np.indices((across, down)).reshape(2, -1).T + random.uniform(0.2, 0.8, (across * down, 2))) / (
        across,
        down,
    )
    pixels = [96 * (1 - places[:, 1]) - 0.5, 128 * places[:, 0] - 0.5]
    readings = np.array([ndimage.map_coordinates(frame, pixels, mode="reflect") for frame in frames])
    readings = _noisy(readings, random)
    model = plate_model((24, 18), 40, "foil")
    sensors = [
        srcid.Sensor(f"T{number}", place * (WIDTH, HEIGHT), model.time.levels, own)
        for number, (place, own) in enumerate(zip(places, readings.T))
    ]
    return srcid.InverseProblem(model, sensors, srcid.Source(factor=1 / FOIL))


def _steady(flux, random):
    columns, rows = MODES["steady"]
    x, y = np.meshgrid((np.arange(columns) + 0.5) * WIDTH / columns, (np.arange(rows)[::-1] + 0.5) * HEIGHT / rows)
    waves = (np.pi * np.arange(columns) / WIDTH) ** 2 + (np.pi * np.arange(rows)[:, None] / HEIGHT) ** 2
    transfer = random.choice([20.0, 100.0])
    rise = fft.idctn(fft.dctn(flux(x, y, 0.0)) / (CONDUCTIVITY * FOIL * waves + transfer))[1::FINER, 1::FINER]
    still = _noisy(START + rise, random)
    mesh = fd.RectangleMesh(48, 36, WIDTH, HEIGHT)
    cooling = {"reaction": transfer / FOIL, "ambient": START}
    model = srcid.HeatModel(mesh, "steady", conductivity=CONDUCTIVITY, extent=FOIL, **cooling)
    return srcid.InverseProblem(model, srcid.Film(None, still, corners=CORNERS[:, :2]), srcid.Source(factor=1 / FOIL))


def drawn_field(kind, shape, seed):
    """A problem of one of the `KINDS`, with a source of one of the `SHAPES`. A steady one holds its middle."""
    random = np.random.default_rng([KINDS.index(kind), SHAPES.index(shape), *np.atleast_1d(seed)])
    moving = drawn_flux(shape, random)
    flux = (lambda x, y, t: moving(x, y, END / 2 + 0 * t)) if kind == "steady" else moving
    problem = {"film": _film, "sensors": _sensors, "steady": _steady}[kind](flux, random)
    return Field(problem, flux, _total(flux, *MODES[kind], 1.0 if kind == "steady" else END))


def true_values(field, source):
    """The flux's mean over each step, at the source's vertices."""
    grid = source.source_space.time
    times = grid.levels[:-1, None, None] + grid.step * (np.arange(8)[:, None] + 0.5) / 8
    return field.flux(*source.points.T[:2], times).mean(axis=1).reshape(source.values.shape)


def _total(flux, columns, rows, span):
    """The heat in J, summed over the places and times at which the exact modes take the flux."""
    x, y = np.meshgrid((np.arange(columns) + 0.5) * WIDTH / columns, (np.arange(rows) + 0.5) * HEIGHT / rows)
    return WIDTH * HEIGHT * span * np.mean([flux(x, y, t).mean() for t in END * (np.arange(80) + 0.5) / 80])
