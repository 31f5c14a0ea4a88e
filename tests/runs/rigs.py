"""Seeded rigs whose constants vary from run to run, and whose truth has physics that the model lacks.

A rig is a steel slab with a heater on one face. Its readings come from finite volumes in NumPy, on a finer grid.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_banded

import firedrake_srcid as srcid

THICKNESS, AREA, ROOM = 0.01, 0.002, 20.0
END, STEPS, FINER, CELLS = 800.0, 80, 8, 40
TIMES = np.linspace(0, END, STEPS + 1)
FINE_MIDDLES = (np.arange(STEPS * FINER) + 0.5) * END / (STEPS * FINER)
MODEL = f"""
[units]
temperature = "C"
[mesh]
interval = [0, {THICKNESS}]
cells = 12
extent = {AREA}
[model]
capacity = "c"
conductivity = "k"
initial = {ROOM}
[boundary.right]
transfer = "h"
ambient = {ROOM}
[data.sensors]
rear = [{THICKNESS}]
FRONT
[[source]]
name = "heater"
boundary = "left"
varies = "time"
factor = {1 / AREA}
"""
KNOWN = """known = true
exact = { column = "watts", file = "POWER" }
[parameters]
c = { value = 3.9e6, fit = true }
h = { value = 60, fit = true }
k = { value = 15, std = 3, fit = true }
"""


@dataclass(frozen=True)
class Rig:
    capacity: float = 3.9e6
    conductivity: float = 15.0
    transfer: float = 80.0
    delivered: float = 1.0  # the share of the logged power that enters the slab
    emissivity: float = 0.0
    heater: float = 0.0  # the capacity of a heater behind a contact resistance, for each unit of area
    contact: float = 2000.0  # that contact's conductance
    mass: float = 0.0  # the capacity of a mass on the rear face, for each unit of area
    link: float = 100.0  # the conductance to it
    noise: float = 0.03
    has_front: bool = True  # whether a second sensor is on the heated face
    scatter: tuple = (0.0, 0.0, 0.0)  # the relative deviations of the capacity, the transfer and the share delivered

    def in_a_run(self, random):
        factors = 1 + np.array(self.scatter) * random.normal(size=3)
        return replace(
            self,
            capacity=self.capacity * factors[0],
            transfer=self.transfer * factors[1],
            delivered=self.delivered * factors[2],
        )

    def readings(self, power):
        """The front's and the rear's temperatures at TIMES, for a power on each fine step, by Crank–Nicolson."""
        h, step = THICKNESS / CELLS, END / len(power)
        slab = self.capacity * h * np.r_[0.5, np.ones(CELLS - 1), 0.5]
        masses = np.r_[self.heater or 1.0, slab, self.mass or 1.0]  # a chain of the heater, the slab and the mass
        links = np.r_[
            self.contact * bool(self.heater), np.full(CELLS, self.conductivity / h), self.link * bool(self.mass)
        ]
        rise, found = np.zeros(len(masses)), [[0.0, 0.0]]
        for index, watts in enumerate(power, 1):
            hot, room = rise[-2] + ROOM + 273.15, ROOM + 273.15
            diagonal = np.r_[links, 0] + np.r_[0, links]
            diagonal[-2] += self.transfer + self.emissivity * 5.670374e-8 * (hot**2 + room**2) * (hot + room)
            load = 2 * masses * rise / step
            load[0 if self.heater else 1] += self.delivered * watts / AREA
            bands = np.array([np.r_[0, -links], diagonal + 2 * masses / step, np.r_[-links, 0]])
            rise = 2 * solve_banded((1, 1), bands, load, check_finite=False) - rise
            if index % FINER == 0:
                found.append(rise[[1, -2]])
        return ROOM + np.array(found)


def drawn_rig(random, exact=False):
    """With `exact`, the model is right and nothing varies. Otherwise it lacks one to three things."""
    rig = Rig(
        conductivity=random.uniform(12, 18),
        transfer=random.uniform(40, 160),
        noise=random.choice([0.02, 0.1]),
        has_front=random.random() < 0.5,
    )
    if exact:
        return rig
    lacks = random.permutation(3) < random.integers(1, 4)
    return replace(
        rig,
        emissivity=lacks[0] * random.uniform(0.3, 0.9),
        heater=lacks[1] * random.uniform(1000, 5000),
        contact=random.uniform(500, 3000),
        mass=lacks[2] * random.uniform(3000, 10000),
        link=random.uniform(30, 200),
        scatter=tuple(random.uniform([0, 0.02, 0], [0.015, 0.12, 0.015])),
    )


def drawn_power(random, switched):
    """Two pulses or two humps of 10 to 20 W, on each fine step."""
    power = np.zeros(len(FINE_MIDDLES))
    for earliest in (2, 36):
        start, length = END / STEPS * (earliest + random.integers(10)), END / STEPS * random.integers(10, 25)
        within = np.clip((FINE_MIDDLES - start) / length, 0, 1)
        power += random.uniform(10, 20) * ((within > 0) & (within < 1) if switched else np.sin(np.pi * within) ** 2)
    return power


def write_run(folder, name, rig, random, switched=True):
    """Write a run's readings and its power, and return that power on each step."""
    power = drawn_power(random, switched)
    readings = rig.in_a_run(random).readings(power) + rig.noise * random.normal(size=(STEPS + 1, 2))
    table = np.column_stack([TIMES, readings])
    np.savetxt(folder / f"{name}.csv", table, "%.8g", ",", header="t,front,rear", comments="")
    stamps = np.repeat(TIMES, 2)[1:-1] + np.tile([0, -1e-3], STEPS)  # so that the log holds each step's value
    by_step = power.reshape(STEPS, FINER).mean(axis=1)
    table = np.column_stack([stamps, np.repeat(by_step, 2)])
    np.savetxt(folder / f"{name}_power.csv", table, "%.9g", ",", header="t,watts", comments="")
    return by_step


def model_text(rig):
    return MODEL.replace("FRONT", "front = [0]" * rig.has_front)


def calibration_file(folder, rig, names, extra=""):
    """A problem file with a [[run]] for each of these logs."""
    runs = [
        f'[[run]]\nname = "{name}"\ndata.file = "{name}.csv"\nsource.exact.file = "{name}_power.csv"\n'
        for name in names
    ]
    path = folder / f"calibrate_{len(names)}.toml"
    path.write_text(model_text(rig) + KNOWN + extra + "".join(runs))
    return path


def measured(folder, rig, log, calibration, penalty="auto"):
    """The solution for a log, with the constants in a calibration's folder."""
    path = folder / "measure.toml"
    text = model_text(rig).replace("[data.sensors]", f'[data]\nfile = "{log}.csv"\n[data.sensors]')
    path.write_text(f'{text}[parameters]\nfrom = "{calibration}"\n')
    return srcid.read_problem(path).solve(penalty=penalty)
