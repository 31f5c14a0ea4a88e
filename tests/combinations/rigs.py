"""A small heated wall to which features can be added in any combination, and three checks that it must then pass.

Run as a script, it checks a range of seeds: `scripts/python tests/combinations/rigs.py 0 100`.
"""

import sys
import tempfile
import traceback
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid

import firedrake_srcid as srcid
from firedrake_srcid.common.toml_text import as_toml
from firedrake_srcid.io.readers.expressions import parse_expression

LENGTH, END = 0.02, 120.0
CELLS, STEPS = 16, 40
FINER = 3  # the grid of the simulation, in space and in time
NOISE = 0.002
PENALTY, WEIGHT = "h2", 1e-14  # fixed, so that solving again changes nothing but the parameter


@dataclass
class Feature:
    """Terms that it adds to the wall's values, keys that it sets, and its doubtful parameters with their deviations."""

    terms: dict[str, str] = field(default_factory=dict)
    keys: dict[str, object] = field(default_factory=dict)
    parameters: dict[str, tuple[float, float]] = field(default_factory=dict)


PLAIN = {
    "capacity": "2e6", "conductivity": "16", "transfer": "300", "ambient": "20", "can": "0", "heater": "0",
    "factor": "1", "prior": "0", "velocity": "0", "emissivity": "0",
}  # fmt: skip
FEATURES = {
    "steady start": Feature({"ambient": "air"}, {"initial": "steady"}, {"air": (1.0, 0.2)}),
    "varying prior": Feature({"prior": "idle*(1 + t/100)"}, parameters={"idle": (2e3, 100)}),
    "factor with u": Feature({"factor": "(20 - u)/gas"}, parameters={"gas": (150, 5)}),
    "short pulses": Feature({"heater": "3e6*(t % 0.7 < duty)"}, parameters={"duty": (0.05, 0.002)}),
    "switching time": Feature({"heater": "2e5*(t > on)"}, parameters={"on": (41.0, 0.5)}),
    "heater's edge": Feature({"heater": "3e5*(x > edge)"}, parameters={"edge": (0.0117, 2e-4)}),
    "layer": Feature({"conductivity": "20*(x > depth)"}, parameters={"depth": (0.0106, 2e-4)}),
    "latent heat": Feature({"capacity": "4e6*max(0, 1 - abs(u - melts)/3)"}, parameters={"melts": (33, 0.2)}),
    "jump in conductivity": Feature({"conductivity": "-3*(u > turns)"}, parameters={"turns": (36, 0.5)}),
    "flow": Feature({"velocity": "speed"}, parameters={"speed": (5e-5, 2e-6)}),
    "free convection": Feature({"transfer": "100*abs(u - 20)**power"}, parameters={"power": (0.25, 0.01)}),
    "radiation": Feature({"emissivity": "black"}, parameters={"black": (0.8, 0.05)}),
    "can": Feature({"can": "can"}, parameters={"can": (5e3, 200)}),
    "fan": Feature({"transfer": "400*(t > fan)"}, parameters={"fan": (70.4, 0.5)}),
    "lag": Feature(keys={"lag": "lag", "offset": "offset"}, parameters={"lag": (2, 0.1), "offset": (0.3, 0.02)}),
    "cylinder": Feature(keys={"symmetry": "cylindrical"}),
    "damped substeps": Feature(keys={"substeps": 2, "damped_start": True}),
    "bounds": Feature(keys={"bounds": [-2e3, 1e6]}),
}
INNER_RADIUS = 0.004  # of the left face, so that a cylinder has one too


def draw(seed):
    """The names of two or three features."""
    random = np.random.default_rng(seed)
    return random.choice(list(FEATURES), random.integers(2, 4), replace=False).tolist()


class Rig:
    def __init__(self, names, folder):
        features = [FEATURES[name] for name in names]
        self.folder = Path(folder)
        self.keys = {key: value for feature in features for key, value in feature.keys.items()}
        self.parameters = {"k": (1.0, 0.02)}
        self.values = dict(PLAIN)
        for feature in features:
            self.parameters |= feature.parameters
            self.values |= {key: f"{self.values[key]} + {term}" for key, term in feature.terms.items()}
        self.values["conductivity"] = f"k*({self.values['conductivity']})"
        self.values["exact"] = f"{self.values['prior']} + 2e4*sin(pi*t/{END})**2"

    def _chosen(self, *names):
        return {name: self.keys[name] for name in names if name in self.keys}

    def _given(self, **names):
        return {key: self.values[name] for key, name in names.items() if self.values[name] != PLAIN[name]}

    def case(self, finer=1, simulating=False, **shifts):
        """With each parameter that is named moved by so many of its deviations."""
        values = self.values
        flux = {"name": "flux", "boundary": "left", "varies": "time", "exact": values["exact"]}
        flux |= self._given(factor="factor", prior="prior") | self._chosen("bounds")
        cooled = {key: values[key] for key in ("transfer", "ambient")}
        near = {"position": INNER_RADIUS + 0.0025, **self._chosen("lag", "offset")}
        tables = {
            "units": {"temperature": "C"},
            "parameters": {
                name: {"value": value + shifts.get(name, 0) * std, "std": std}
                for name, (value, std) in self.parameters.items()
            },
            "mesh": {
                "interval": [INNER_RADIUS, INNER_RADIUS + LENGTH],
                "cells": finer * CELLS,
                **self._chosen("symmetry"),
            },
            "time": {"end": END, "steps": finer * STEPS, **self._chosen("substeps", "damped_start")},
            "model": {key: values[key] for key in ("capacity", "conductivity")}
            | {"initial": self.keys.get("initial", 20), **self._given(velocity="velocity")},
            "boundary": {"right": cooled | self._given(capacity="can", emissivity="emissivity")},
            "data": {"file": "made/readings.csv", "sensors": {"near": near, "far": INNER_RADIUS + 0.015}},
            "source": [flux, {"name": "heater", "known": True, "exact": values["heater"]}],
            "uncertainty": {"discretisation": False},
        }
        path = self.folder / "problem.toml"
        path.write_text("".join(f"{key} = {as_toml(table)}\n" for key, table in tables.items()))
        return srcid.read_problem(path, simulating=simulating)

    def at(self, name, **variables):
        """A value by NumPy, which shares nothing with the forms that the model is made of."""
        numbers = {key: value for key, (value, _) in self.parameters.items()}
        shape = np.broadcast_shapes(*(np.shape(value) for value in variables.values()))
        return np.broadcast_to(parse_expression(self.values[name]).evaluate(numbers | variables), shape)

    def imbalance(self, result):
        """The relative error in a simulation's energy: (stored + lost) / supplied − 1."""
        x = INNER_RADIUS + LENGTH * (np.arange(2000) + 0.5) / 2000
        times = END * (np.arange(60_000) + 0.5) / 60_000
        area = (lambda r: 2 * np.pi * r) if "symmetry" in self.keys else np.ones_like
        left, right = (np.interp(times, result.times, result.state[:, end]) for end in (0, -1))
        left_area, right_area = area(result.points[[0, -1], 0])
        temperatures = np.linspace(0, 200, 200_001)
        enthalpies = cumulative_trapezoid(self.at("capacity", u=temperatures), temperatures, initial=0)
        profiles = np.array([np.interp(x, result.points[:, 0], state) for state in result.state])
        heat = np.interp(profiles, temperatures, enthalpies)

        stored = LENGTH * np.mean(area(x) * (heat[-1] - heat[0]))
        stored += right_area * self.at("can") * (result.state[-1, -1] - result.state[0, -1])
        ambient = self.at("ambient")
        lost = self.at("transfer", u=right, t=times) * (right - ambient)
        lost += self.at("emissivity") * 5.670374419e-8 * ((right + 273.15) ** 4 - (ambient + 273.15) ** 4)
        carried = self.at("velocity") * LENGTH * np.mean(area(x) * np.gradient(heat, x, axis=1), axis=1)
        given = left_area * END * np.mean(self.at("factor", u=left) * self.at("exact", t=times))
        # The heater is a sum of terms in x and terms in t, so its mean over both is this.
        in_space, in_time = self.at("heater", x=x, t=0.3), self.at("heater", x=x[0], t=times)
        given += END * LENGTH * np.mean(area(x) * (in_space + in_time.mean() - in_space[0]))
        return (stored + right_area * END * lost.mean() + cumulative_trapezoid(carried, result.times)[-1]) / given - 1


def total(solution):
    return END / STEPS * solution.source.power().sum()


def check(names, folder):
    rig = Rig(names, folder)
    simulated = rig.case(FINER, simulating=True).simulate(rig.folder / "made", NOISE)
    # The balance takes the state as linear between the levels, which misses it by some parts in 10,000.
    assert abs(rig.imbalance(simulated)) < 2e-3, "energy"

    solution = rig.case().solve(WEIGHT, PENALTY)
    assert solution.converged
    start = solution.state.sample(simulated.points)[0]
    assert np.abs(start - simulated.state[0]).max() < 0.1, "start"
    # The coarser mesh costs up to a per cent or two, and no sensor sees the last steps.
    true = simulated.source("flux").values.reshape(STEPS, FINER).mean(axis=1)
    assert np.linalg.norm((solution.source.values - true)[:-2]) < 0.03 * np.linalg.norm(true), "history"
    assert abs(total(solution) / simulated.summary["sources"]["flux"]["total"] - 1) < 0.01, "total"

    budget = solution.uncertainty().budget["flux"]
    for name in rig.parameters:
        below, above = (total(rig.case(**{name: shift}).solve(WEIGHT, PENALTY)) for shift in (-1, 1))
        again = abs(above - below) / 2
        # A derivative is not quite a secant. And a part that small is lost in the optimiser's tolerance.
        assert abs(budget[name] - again) < 0.1 * again + 1e-5 * total(solution), f"{name}: {budget[name]}, {again}"


if __name__ == "__main__":
    failures = 0
    for seed in range(*map(int, sys.argv[1:])):
        with tempfile.TemporaryDirectory() as scratch:
            try:
                check(draw(seed), scratch)
                print(seed, draw(seed), "passes", flush=True)
            except (AssertionError, srcid.InputError, srcid.SolverError):
                failures += 1
                print(seed, draw(seed), "FAILS", traceback.format_exc(limit=-1), flush=True)
    sys.exit(bool(failures))
