#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""How well `penalty = "auto"` finds seeded histories, and how often its bands cover them: the tables in the docs.

A flux goes into one face of a slab, and one sensor lies near that face or behind the other. The readings come from
the slab's exact modes.
"""

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import firedrake as fd
import numpy as np
from scipy.signal import fftconvolve, lfilter
from weight_study import spoiled

import firedrake_srcid as srcid

STEPS = 160
FINER = 8
MODES = 400
LOSS = 0.5
SHAPES = ("smooth", "kinked", "stepped", "mixed", "rough")
DEPTHS = (0.1, 1.0)
LEVELS = (0.001, 0.01)
FLAWS = ("white", "correlated", "quantised")
PENALTIES = ("l2", "h1", "h2", "matern", "tv", "tgv", "auto")


class Case(NamedTuple):
    shape: str
    problem: srcid.InverseProblem
    truth: np.ndarray


class Outcome(NamedTuple):
    shape: str
    chosen: str
    errors: dict[str, float]
    covered: dict[str, float]  # the share of the true values that ±2σ covers
    widths: dict[str, float]  # the RMS of σ over that of the error


def history(shape: str, random: np.random.Generator) -> np.ndarray:
    """On steps finer than the model's, so that jumps fall between its levels."""
    t = (np.arange(STEPS * FINER) + 0.5) / (STEPS * FINER)
    if shape == "smooth" and random.random() < 0.5:
        humps = random.uniform([0.3, 0.1, 0.06], [1, 0.9, 0.25], (3, 3))
        return np.sum([height * np.exp(-(((t - centre) / width) ** 2)) for height, centre, width in humps], axis=0)
    if shape == "smooth":
        waves = random.uniform([0.2, 3, 0], [0.6, 20, 6], (2, 3))
        return 1 + np.sum([height * np.sin(rate * t + phase) for height, rate, phase in waves], axis=0)
    if shape == "kinked":
        return np.interp(t, [0, *np.sort(random.uniform(0.05, 0.95, 4)), 1], random.uniform(0, 1.5, 6))
    if shape == "rough":
        memory = random.uniform(0.5, 0.95)
        return np.repeat(1 + 0.4 * lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=STEPS)), FINER)
    jumps = np.sort(random.uniform(0.05, 0.9, random.integers(2, 7) if shape == "stepped" else 2))
    stepped = random.uniform(0, 1.5, len(jumps) + 1)[np.searchsorted(jumps, t)]
    return stepped if shape == "stepped" else stepped + history("smooth", random)


def exact_readings(flux: np.ndarray, depth: float, span: float) -> np.ndarray:
    """Of u_t − u_xx + LOSS u = 0 on the unit interval, at the model's levels."""
    orders = np.arange(MODES)
    times = np.linspace(0, span, len(flux) + 1)
    rates = (np.pi * orders) ** 2 + LOSS
    sizes = np.where(orders, 2, 1) * np.cos(np.pi * orders * depth)
    after_a_switch = -np.expm1(-np.outer(times, rates)) @ (sizes / rates)
    return np.r_[0, fftconvolve(flux, np.diff(after_a_switch))[FINER - 1 : len(flux) : FINER]]


def cases(flaw: str, seed: int, repeats: int) -> Iterator[Case]:
    models = [
        srcid.HeatModel(fd.UnitIntervalMesh(60), srcid.TimeGrid(span, STEPS), reaction=LOSS) for span in (1.0, 3.0, 8.0)
    ]
    for number, (_, level, depth, shape) in enumerate(product(range(repeats), LEVELS, DEPTHS, SHAPES)):
        random = np.random.default_rng([seed, number])
        model = models[random.integers(len(models))]
        flux = history(shape, random)
        readings = spoiled(exact_readings(flux, depth, model.time.span), level, flaw, 1000 * seed + number)
        sensor = srcid.Sensor("T", depth, model.time.levels, readings)
        problem = srcid.InverseProblem(model, sensor, srcid.Source(varies="time", boundary=1))
        yield Case(shape, problem, flux.reshape(STEPS, FINER).mean(axis=1))


def outcome(case: Case, penalties: Sequence[str] = PENALTIES) -> Outcome:
    errors = {}
    covered = {}
    widths = {}
    chosen = ""
    for penalty in penalties:
        solution = case.problem.solve(penalty=penalty)
        error = solution.source.values - case.truth
        chosen = solution.penalty
        errors[penalty] = float(np.linalg.norm(error) / np.linalg.norm(case.truth))
        if penalty == "auto" or (penalty, case.shape) == ("tv", "stepped"):
            std = solution.uncertainty().std["source"].values
            covered[penalty] = np.mean(np.abs(error) <= 2 * std)
            widths[penalty] = float(np.linalg.norm(std) / np.linalg.norm(error))
    return Outcome(case.shape, chosen, errors, covered, widths)


def geometric_mean(values: Sequence[float]) -> float:
    return float(np.exp(np.mean(np.log(values))))


def row(label: str, outcomes: Sequence[Outcome]) -> str:
    cells = [f"{100 * geometric_mean([one.errors[penalty] for one in outcomes]):.1f} %" for penalty in PENALTIES]
    ratios = [one.errors["auto"] / one.errors["l2"] for one in outcomes]
    cells += [f"{geometric_mean(ratios):.2f}, {max(ratios):.2f}"]
    cells += [f"{100 * np.mean([one.covered['auto'] for one in outcomes]):.0f} %"]
    cells += [", ".join(f"`{name}` {n}" for name, n in Counter(one.chosen for one in outcomes).most_common())]
    return f"| {label} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=3, help="each has 20 histories")
    parser.add_argument("--noise", nargs="+", choices=FLAWS, default=FLAWS)
    arguments = parser.parse_args()
    print(f"| Histories | {' | '.join(f'`{p}`' for p in PENALTIES)} | `auto` over `l2` | Covered | Chosen |")
    print("|---" * (len(PENALTIES) + 4) + "|")
    notes = []
    for flaw in arguments.noise:
        outcomes = [outcome(case) for case in cases(flaw, arguments.seed, arguments.repeats)]
        print(row(f"All, {flaw} noise", outcomes), flush=True)
        for shape in SHAPES if flaw == "white" else ():
            print(row(f"– {shape}", [one for one in outcomes if one.shape == shape]), flush=True)
        for penalty in ("auto", "tv"):
            banded = [one for one in outcomes if penalty in one.covered]
            covered = np.mean([o.covered[penalty] for o in banded])
            width = np.median([o.widths[penalty] for o in banded])
            notes.append(f"{flaw}, {penalty}: {covered:.0%} of {len(banded)} covered; σ is {width:.1f} × the error")
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
