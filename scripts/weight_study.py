#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Compare each rule for the weight with the best weight in hindsight, on seeded problems.

A square of 16 × 16 cells and 40 steps has 12 sensors on its edge. The data come from a grid twice as fine.
"""

import argparse
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy.signal import lfilter

import firedrake_srcid as srcid
from firedrake_srcid import t

RULES = ("auto", "discrepancy", "gcv", "lcurve")
KINDS = ("time", "space", "space-time")
SHAPES = ("smooth", "kinked", "stepped")
LEVELS = (0.001, 0.005, 0.02, 0.05)
FLAWS = ("white", "correlated", "quantised", "wrong model")
SENSORS = [place for s in (0.17, 0.5, 0.83) for place in ((s, 0), (1, s), (1 - s, 1), (0, 1 - s))]


def square(cells: int, steps: int, conductivity: float = 1.0) -> srcid.HeatModel:
    cooled = {"all": srcid.Boundary(transfer=1)}
    return srcid.HeatModel(
        fd.UnitSquareMesh(cells, cells), srcid.TimeGrid(1, steps), conductivity=conductivity, boundaries=cooled
    )


def true_source(mesh: Any, kind: str, shape: str) -> Any:
    x, y = fd.SpatialCoordinate(mesh)
    radius = fd.sqrt((x - 0.65) ** 2 + (y - 0.35) ** 2)
    in_time, in_space = {
        "smooth": (fd.sin(fd.pi * t) ** 2, fd.exp(-12 * radius**2)),
        "kinked": (1 - abs(2 * t - 1), fd.max_value(0, 1 - radius / 0.45)),
        "stepped": (fd.conditional(abs(t - 0.5) < 0.2, 1, 0), fd.conditional(radius < 0.3, 1, 0)),
    }[shape]
    return {"time": in_time, "space": in_space, "space-time": in_time * in_space}[kind]


def spoiled(readings: np.ndarray, level: float, flaw: str, seed: int) -> np.ndarray:
    """`level` is the noise's standard deviation as a share of the readings' RMS."""
    size = level * np.sqrt(np.mean(readings**2))
    noise = np.random.default_rng(seed).standard_normal(readings.shape)
    if flaw == "correlated":
        noise = lfilter([np.sqrt(1 - 0.8**2)], [1, -0.8], noise, axis=0)
    if flaw == "quantised":
        rung = size * np.sqrt(12)
        return rung * np.round(readings / rung + 0.1 * noise)
    return readings + size * noise


def problems(flaw: str, seed: int, **options: Any) -> Iterator[tuple[str, srcid.InverseProblem, Any]]:
    model = square(16, 40)
    fine = square(32, 80, 1.05 if flaw == "wrong model" else 1.0)
    for number, (kind, shape) in enumerate(product(KINDS, SHAPES)):
        exact = fine.simulate(true_source(fine.mesh, kind, shape)).sample(SENSORS)[::2]
        for index, level in enumerate(LEVELS):
            readings = spoiled(exact, level, flaw, 100 * seed + len(LEVELS) * number + index)
            sensors = [
                srcid.Sensor(f"T{n}", p, model.time.levels, v) for n, (p, v) in enumerate(zip(SENSORS, readings.T))
            ]
            problem = srcid.InverseProblem(model, sensors, srcid.Source(varies=kind), **options)
            yield f"{kind} {shape} {level}", problem, problem.function(true_source(model.mesh, kind, shape))


def error_ratios(flaw: str, rules: Sequence[str], penalty: str = "l2", seed: int = 0) -> np.ndarray:
    """For each problem and rule, the error over that of the best weight."""
    ratios = []
    for _, problem, truth in problems(flaw, seed):
        solutions = [problem.solve(rule, penalty) for rule in rules]
        errors = [solution.source.distance(truth) for solution in solutions]
        best = min(errors)
        for direction in (10**0.25, 10**-0.25):  # walk from the best rule's weight while the error stays near its least
            weight = solutions[int(np.argmin(errors))].weight
            error = best
            for _ in range(24):
                weight *= direction
                error = problem.solve(weight, penalty).source.distance(truth)
                best = min(best, error)
                if error > 1.2 * best:
                    break
        ratios.append(np.array(errors) / best)
    return np.array(ratios)


def march_ratios(rules: Sequence[str], penalty: str) -> np.ndarray:
    """For each problem and rule, the marches with the rule over those with its weight given."""
    ratios = []
    for _, problem, _ in problems("white", 0, convolution=False):
        problem.solve(1.0, max_iterations=0)  # the marches that all solves share
        chosen = [problem.solve(rule, penalty) for rule in rules]
        ratios.append([solution.marches / problem.solve(solution.weight, penalty).marches for solution in chosen])
    return np.array(ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--penalty", default="l2", choices=("l2", "h1"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=(*FLAWS, "marches"))
    arguments = parser.parse_args()
    PETSc.Options()["options_left"] = 0  # PETSc has read the arguments too, and would report them as unused
    print(f"| data | {' | '.join(RULES)} |\n|---{'|---' * len(RULES)}|")
    for flaw in FLAWS:
        if arguments.only in (None, flaw):
            ratios = error_ratios(flaw, RULES, arguments.penalty, arguments.seed)
            print(f"| {flaw} |", *(f"{np.mean(r <= 1.5):.0%}, {r.max():.1f} × |" for r in ratios.T), flush=True)
    if arguments.only in (None, "marches"):
        ratios = march_ratios(RULES, arguments.penalty)
        print("| marches |", *(f"{np.median(r):.1f} ×, {r.max():.1f} × |" for r in ratios.T))


if __name__ == "__main__":
    main()
