"""Slabs with random constants and noise. Each function gives its errors in standard deviations."""

from collections import defaultdict
from functools import cache

import firedrake as fd
import numpy as np
from inverse import slabs
from inverse.slabs import CAPACITY, CONDUCTIVITY

import firedrake_srcid as srcid

NOISE = 0.5  # K: well above the error of the mesh and the steps


@cache
def mesh():
    return fd.IntervalMesh(96, slabs.THICKNESS)


def errors_of(solution, truth):
    found = solution.parameters
    errors = {name: (found[name].value - value) / found[name].std for name, value in truth.items()}
    if solution.sources:
        total = slabs.GRID.step * solution.source.power().sum()
        errors["total"] = (total - slabs.TOTAL) / solution.uncertainty().total_std["flux"]
    return errors


def calibration(sensors, c, k):
    unknown = {"capacity": srcid.Parameter("c", CAPACITY, fit=True), "conductivity": srcid.Parameter("k", 15, fit=True)}
    return errors_of(srcid.InverseProblem(slabs.model(True, mesh(), **unknown), sensors, []).solve(), {"c": c, "k": k})


def joint(sensors, c, k):
    capacity, conductivity = srcid.Parameter("c", CAPACITY, 0.03 * CAPACITY), srcid.Parameter("a", 3.8e-6, fit=True)
    model = slabs.model(False, mesh(), capacity=capacity, conductivity=conductivity * capacity)
    return errors_of(srcid.InverseProblem(model, sensors, slabs.FLUX).solve(), {"a": k / c})


def doubted(sensors, c, k):
    capacity, conductivity = srcid.Parameter("c", CAPACITY, 0.03 * CAPACITY), srcid.Parameter("k", 15, 1.5)
    model = slabs.model(False, mesh(), capacity=capacity, conductivity=conductivity)
    return errors_of(srcid.InverseProblem(model, sensors[:1], slabs.FLUX).solve(), {})


def exact_constants(sensors, c, k):
    model = slabs.model(False, mesh(), capacity=c, conductivity=k)
    return errors_of(srcid.InverseProblem(model, sensors, slabs.FLUX).solve(), {})


KINDS = {
    "exact constants": exact_constants,
    "calibration": calibration,
    "joint fit": joint,
    "doubted constants": doubted,
}


def covered(kind, correlation, seeds):
    errors = defaultdict(list)
    for seed in seeds:
        c, k = [CAPACITY, CONDUCTIVITY] * (1 + [0.03, 0.1] * np.random.default_rng([seed, 1]).standard_normal(2))
        sensors = slabs.sensors(NOISE, seed, correlation, capacity=c, conductivity=k)
        for name, error in KINDS[kind](sensors, c, k).items():
            errors[name].append(error)
    return {name: float(np.mean(np.abs(values) <= 2)) for name, values in errors.items()}
