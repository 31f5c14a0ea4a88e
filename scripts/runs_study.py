#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""How often a measurement's bands cover the truth after a calibration on three runs or one: the table in the docs.

The rigs are those of tests/runs/rigs.py. It takes about ten minutes.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

import firedrake_srcid as srcid

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from runs import rigs

RUNS = ["first", "second", "third"]
CALIBRATIONS = ("Three runs", "One run", "One run, its constants alone")


class Outcome(NamedTuple):
    """One measurement. Its errors and its bands of 2σ are shares of the true total, or of the true RMS power."""

    total_error: float
    total_band: float
    steps_covered: float
    step_error: float  # the median over the steps
    step_band: float


def outcomes(seed: list[int], exact: bool) -> list[Outcome]:
    """One rig's measurement, after each of the CALIBRATIONS."""
    random = np.random.default_rng(seed)
    rig = rigs.drawn_rig(random, exact)
    found = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in RUNS:
            rigs.write_run(folder, name, rig, random)
        true = rigs.write_run(folder, "later", rig, random, switched=random.random() < 0.5)
        srcid.read_runs(rigs.calibration_file(folder, rig, RUNS)).solve(folder / "three")
        srcid.read_runs(rigs.calibration_file(folder, rig, RUNS[:1])).solve(folder / "one")
        for calibration in ("three", "one", "one/first"):  # a run's own folder has no check, and so no model error
            solution = rigs.measured(folder, rig, "later", calibration)
            bands = solution.uncertainty()
            errors = solution.source.power() - true
            widths = 2 * bands.power_std["heater"]
            total_band = 2 * bands.total_std["heater"] / (true.mean() * rigs.END)
            of_steps = np.median(np.abs([errors, widths]), axis=1) / np.sqrt(np.mean(true**2))
            found.append(
                Outcome(abs(errors.sum()) / true.sum(), total_band, np.mean(np.abs(errors) <= widths), *of_steps)
            )
    print(seed, np.round(found, 4).tolist(), file=sys.stderr, flush=True)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rigs", type=int, default=40, help="whose model is wrong")
    parser.add_argument("--exact", type=int, default=12, help="rigs whose model is exact, and in which nothing varies")
    arguments = parser.parse_args()
    PETSc.Options()["options_left"] = 0  # PETSc has read the arguments too, and would report them as unused
    wrong = np.array([outcomes([arguments.seed, 0, index], False) for index in range(arguments.rigs)])
    exact = np.array([outcomes([arguments.seed, 1, index], True) for index in range(arguments.exact)])
    print(
        "| Calibration | Totals covered | Median error | Band ÷ error | Steps covered | Median error | Band ÷ error |"
    )
    print("|---|---|---|---|---|---|---|")
    for name, rows in zip(CALIBRATIONS, wrong.swapaxes(0, 1) if len(wrong) else ()):
        median = Outcome(*np.median(rows, axis=0))
        totals = f"{np.sum(rows[:, 0] <= rows[:, 1])} of {len(rows)} | {100 * median.total_error:.1f} %"
        steps = f"{100 * rows[:, 2].mean():.0f} % | {100 * median.step_error:.1f} %"
        ratios = median.total_band / median.total_error, median.step_band / median.step_error
        print(f"| {name} | {totals} | {ratios[0]:.1f} | {steps} | {ratios[1]:.1f} |")
    for name, rows in zip(CALIBRATIONS[:2], exact.swapaxes(0, 1) if len(exact) else ()):
        growth = (rows / exact[:, 2])[:, [1, 4]]
        print(
            f"{name}, exact model: the bands of a total and a step grow by", np.median(growth, axis=0).round(2), end=" "
        )
        print("in the median, and at most by", growth.max(axis=0).round(2))


if __name__ == "__main__":
    main()
