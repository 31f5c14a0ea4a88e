#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""How often the band on the total heat holds, on meshes from too coarse to fine, with data from far finer ones."""

import argparse
from collections.abc import Callable
from functools import cache
from itertools import product

import firedrake as fd
import numpy as np
from scipy import signal

import firedrake_srcid as srcid

END = 1.0
FINE_STEPS = 480
FINE_CELLS = {1: 2000, 2: 128, 3: 32}
CELLS = {1: (3, 6, 16, 64), 2: (3, 6, 12, 24), 3: (2, 4, 6, 10)}
POSITIONS = np.array([[0.23, 0.31, 0.0], [0.62, 0.0, 0.45], [1.0, 0.8, 0.7]])
HISTORIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "pulse": lambda t: np.sin(np.pi * np.minimum(t / 0.7, 1)) ** 2,
    "steady": lambda t: 1 + 0 * t,
    "switched": lambda t: 1.0 * ((t > 0.2) & (t < 0.55)),
    "waves": lambda t: 1 + 0.6 * np.sin(11 * t),
}


def body(dimension: int, cells: int, steps: int, heated: str) -> tuple[srcid.HeatModel, srcid.Source]:
    part = srcid.grid_mesh(*[srcid.Axis([0, 1], cells)] * dimension)
    x = fd.SpatialCoordinate(part.mesh)
    cooled = {part.boundaries["right"]: srcid.Boundary(transfer=2)}
    model = srcid.HeatModel(part.mesh, srcid.TimeGrid(END, steps), conductivity=0.7, boundaries=cooled)
    spot = fd.exp(-6 * sum((x[axis] - 0.3) ** 2 for axis in range(dimension)))
    return model, srcid.Source(
        varies="time", factor=spot, boundary=part.boundaries["left"] if heated == "face" else None
    )


@cache
def fine_response(dimension: int, heated: str) -> tuple[np.ndarray, float]:
    """The readings after heating during the first fine step, and the power of a unit source."""
    model, source = body(dimension, FINE_CELLS[dimension], FINE_STEPS, heated)
    impulse = srcid.SourceFunction(model, source, np.eye(FINE_STEPS)[0])
    return model.simulate(impulse).sample(POSITIONS[:, :dimension]), float(impulse.power()[0])


def trial(dimension: int, cells: int, heated: str, random: np.random.Generator) -> tuple[str, float, float, float]:
    """Its description, and as shares of the total: the error, the band, and the band of the noise alone."""
    name = str(random.choice(list(HISTORIES)))
    steps = int(random.choice([20, 40, 80]))
    share = 10 ** random.uniform(-3.5, -2)
    penalty = str(random.choice(["l2", "h1"]))
    count = random.integers(1, 4)
    (response, power) = fine_response(dimension, heated)
    history = HISTORIES[name]((np.arange(FINE_STEPS) + 0.5) / FINE_STEPS)
    exact = signal.fftconvolve(response, history[:, None], axes=0)[: FINE_STEPS + 1 : FINE_STEPS // steps]
    readings = exact + share * exact.max() * random.standard_normal(exact.shape)
    model, source = body(dimension, cells, steps, heated)
    sensors = [srcid.Sensor(f"T{n}", POSITIONS[n, :dimension], model.time.levels, readings[:, n]) for n in range(count)]
    solution = srcid.InverseProblem(model, sensors, source).solve(penalty=penalty)
    plain = srcid.InverseProblem(model, sensors, source, discretisation=False, from_fit=False).solve(
        solution.weight, penalty
    )
    truth = power * history.mean() * END
    found = model.time.step * solution.source.power().sum()
    bands = [2 * one.uncertainty().total_std["source"] / truth for one in (solution, plain)]
    what = (
        f"{dimension}D, {cells} cells, {steps} steps, {heated}, {name}, {count} sensor(s), noise {share:.2%}, {penalty}"
    )
    return what, abs(found / truth - 1), bands[0], bands[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=2, help="of each of the 24 bodies")
    arguments = parser.parse_args()
    random = np.random.default_rng(arguments.seed)
    rows = []
    for dimension, heated in product(CELLS, ("face", "inside")):
        for cells in CELLS[dimension] * arguments.repeats:
            what, *figures = trial(dimension, cells, heated, random)
            print(f"{what}: error {figures[0]:.3%}, band {figures[1]:.3%}", flush=True)
            rows.append(figures)
    errors, *bands = np.array(rows).T
    print(f"\n{len(errors)} problems, with a median error of {np.median(errors):.2%}.")
    for label, band in zip(("The bands", "Those of the noise alone"), bands):
        print(f"{label} cover {np.mean(errors <= band):.0%}, and are {np.median(band) / np.median(errors):.1f} × that.")


if __name__ == "__main__":
    main()
