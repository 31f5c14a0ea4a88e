#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""How often ±2σ covers the truth, for fitted constants and for totals, over seeded draws of constants and noise."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from inverse.draws import KINDS, covered  # noqa: E402


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.draws)
    print("| Case | Noise's correlation | Covered |\n|---|---|---|")
    for kind in KINDS:
        for correlation in (0.0, 0.9):
            shares = ", ".join(f"{name} {share:.0%}" for name, share in covered(kind, correlation, seeds).items())
            print(f"| {kind} | {correlation:g} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
