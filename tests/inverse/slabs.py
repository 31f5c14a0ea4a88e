"""A steel slab, insulated behind, with readings from its exact modes."""

import firedrake as fd
import numpy as np
from scipy import signal

import firedrake_srcid as srcid

THICKNESS, CAPACITY, CONDUCTIVITY = 0.012, 3.9e6, 15.0
GRID, DEPTHS = srcid.TimeGrid(50, 200), (0.002, 0.008)
FINE = np.linspace(0, 50, 4001)


def flux(t):
    return 2e5 * np.sin(np.pi * t / 40) ** 2 * (1 + 0.4 * np.sin(t / 2)) * (t < 40)


TOTAL = float(np.sum(flux(FINE)) * FINE[1])


def exact(depth, capacity=CAPACITY, conductivity=CONDUCTIVITY):
    """At the grid's levels."""
    step, heating = FINE[1], flux(FINE[1:] - FINE[1] / 2) / (capacity * THICKNESS)
    rise = step * np.cumsum(heating)
    for wave in np.pi * np.arange(1, 200) / THICKNESS:
        rate = conductivity / capacity * wave**2
        mode = signal.lfilter([-np.expm1(-rate * step) / rate], [1, -np.exp(-rate * step)], heating)
        rise += 2 * np.cos(wave * depth) * mode
    return np.concatenate([[0], rise])[:: len(rise) // GRID.steps]


def sensors(noise=0.1, seed=0, correlation=0.0, depths=DEPTHS, **constants):
    draws = np.random.default_rng(seed).standard_normal((len(depths), 3 * len(GRID.levels)))
    errors = signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], draws)[:, -len(GRID.levels) :]
    return [
        srcid.Sensor(f"T{n}", depth, GRID.levels, exact(depth, **constants) + noise * error)
        for n, (depth, error) in enumerate(zip(depths, errors), 1)
    ]


def model(known=False, mesh=None, **values):
    if known:
        values["boundaries"] = {1: srcid.Boundary(flux=values.pop("gain", 1) * srcid.series(FINE, flux(FINE)))} | (
            values.get("boundaries", {})
        )
    values = {"capacity": CAPACITY, "conductivity": CONDUCTIVITY} | values
    return srcid.HeatModel(mesh or fd.IntervalMesh(96, THICKNESS), GRID, **values)


FLUX = srcid.Source("flux", boundary=1, varies="time")
