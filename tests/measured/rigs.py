"""Solving those problems, and their measured truths."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from support import PUBLIC_DATA

import firedrake_srcid as srcid


def solved(text, folder, **settings):
    """The result, in a folder of this name beside its problem file."""
    path = folder.with_suffix(".toml")
    path.write_text(text.replace("DATA", str(PUBLIC_DATA)))
    return srcid.save(srcid.read_problem(path).solve(**settings), folder)


def table(name):
    return np.genfromtxt(PUBLIC_DATA / name, delimiter=",", names=True)


def electrical_heat(times):
    """The battery's, from the start to each time."""
    log = table("battery/cycle1_current_voltage.csv")
    power = np.abs(log["I_A"] * (log["V_V"] - 3.3))
    heat = np.concatenate([[0], np.cumsum(np.diff(log["t_s"]) * (power[1:] + power[:-1]) / 2)])
    return np.interp(times, log["t_s"], heat)


BEAM_FACES = {"top": "AST5", "right": "AST6", "left": "AST8"}


def beam_flux(face, times):
    """The flux into a face at 0 K by radiation and at 0 °C by convection, from the plate thermometer beside it."""
    log = table("fire/beam.csv")
    gas = np.interp(times, log["Time"], log[BEAM_FACES[face]])
    return 0.8 * 5.670374e-8 * (gas + 273.15) ** 4 + 25 * gas


def disc_power(run, levels):
    """The disc's heater's mean power on each step, from its logged voltage."""
    log = np.loadtxt(PUBLIC_DATA / f"disc/run{run}.txt", skiprows=3, encoding="latin-1", converters=_decimal)
    times, power = log[:, 0] / 1000, log[:, 2] ** 2 * 48.9 / 49.3**2
    return np.diff(np.interp(levels, times, cumulative_trapezoid(power, times, initial=0))) / np.diff(levels)


def _decimal(text):
    return float(text.replace(",", "."))
