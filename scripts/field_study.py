#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""How well `penalty = "auto"` finds seeded fields, and how often its bands cover them: the table in the docs.

A flux heats a steel plate or foil, which a camera films, scattered sensors read, or one still shows in its steady
state. The readings come from the plate's exact modes.
"""

import argparse
import sys
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from films.fields import KINDS, SHAPES, drawn_field, true_values


class Outcome(NamedTuple):
    kind: str
    shape: str
    l2_error: float
    error: float
    total_covered: bool  # by ±2σ
    total_width: float  # 2σ over the true total
    total_error: float  # likewise relative
    covered: float  # the share of the true values that ±2σ covers
    width: float  # the median of 2σ over the median of the errors' sizes


def outcome(kind: str, shape: str, seed: Sequence[int]) -> Outcome:
    field = drawn_field(kind, shape, seed)
    by_l2 = field.problem.solve().source
    solution = field.problem.solve(penalty="auto")
    source = solution.source
    truth = source.like(true_values(field, source))
    bands = solution.uncertainty()
    misses = np.abs(source.values - truth.values)
    widths = 2 * bands.std["source"].values
    total = field.total
    total_miss = abs(source.source_space.time.step * source.power().sum() - total)
    total_width = 2 * bands.total_std["source"]
    return Outcome(
        kind,
        shape,
        by_l2.distance(truth) / truth.norm(),
        source.distance(truth) / truth.norm(),
        total_miss <= total_width,
        total_width / total,
        total_miss / total,
        float(np.mean(misses <= widths)),
        float(np.median(widths) / np.median(misses)),
    )


def row(label: str, outcomes: Sequence[Outcome]) -> str:
    l2_error, error = np.exp(np.mean(np.log([(one.l2_error, one.error) for one in outcomes]), axis=0))
    total_ratio = np.median([one.total_width for one in outcomes]) / np.median([one.total_error for one in outcomes])
    cells = [
        f"{100 * l2_error:.1f} %",
        f"{100 * error:.1f} %",
        f"{error / l2_error:.2f}",
        f"{sum(one.total_covered for one in outcomes)} of {len(outcomes)}",
        f"{total_ratio:.1f}",
        f"{100 * np.mean([one.covered for one in outcomes]):.0f} %",
        f"{np.median([one.width for one in outcomes]):.1f}",
    ]
    return f"| {label} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=4, help="each has nine fields")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    arguments = parser.parse_args()
    PETSc.Options()["options_left"] = 0  # PETSc has read the arguments too, and would report them as unused
    outcomes = []
    for kind, shape, repeat in product(arguments.kinds, SHAPES, range(arguments.repeats)):
        outcomes.append(outcome(kind, shape, (arguments.seed, repeat)))
        print(outcomes[-1], file=sys.stderr, flush=True)
    print("| Fields | `l2` | `auto` | Ratio | Totals covered | Band ÷ error | Values covered | Band ÷ error |")
    print("|---" * 8 + "|")
    print(row("All", outcomes))
    for name in (*arguments.kinds, *SHAPES):
        print(row(f"– {name}", [one for one in outcomes if name in (one.kind, one.shape)]))


if __name__ == "__main__":
    main()
