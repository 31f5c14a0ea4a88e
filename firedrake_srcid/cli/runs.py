"""`srcid solve`, `simulate` and `check` for a problem file with [[run]] tables.

The exit status is 1 if any run failed or did not converge.
"""

import argparse
import sys
from pathlib import Path

from firedrake import COMM_WORLD

from ..api.runs.runs import Runs
from ..api.runs.solving import solve_runs
from ..report import runs_wording, wording
from . import check
from .signals import StopRequest
from .solve import Interruptible


def run(arguments: argparse.Namespace, runs: Runs, signals: StopRequest) -> int:
    status = {"solve": _solve, "simulate": _simulate, "check": _check}[arguments.command](arguments, runs, signals)
    sys.stdout.flush()
    COMM_WORLD.barrier()  # a rank that ended first with status 1 would have the others killed
    return status


def _show(*lines: str) -> None:
    if COMM_WORLD.rank == 0:
        print(*lines, sep="\n")


def _solve(arguments: argparse.Namespace, runs: Runs, signals: StopRequest) -> int:
    COMM_WORLD.barrier()  # the first rank has checked and claimed the folder
    summary = solve_runs(
        runs,
        arguments.output,
        arguments.resume,
        lambda checkpoint, resume: Interruptible(arguments, checkpoint, resume, signals),
    )
    _show(*runs_wording.screen(summary), *wording.warnings(summary), f"Open {Path(arguments.output) / 'report.html'}")
    return 0 if summary["converged"] and not any(run["failed"] for run in summary["runs"].values()) else 1


def _simulate(arguments: argparse.Namespace, runs: Runs, _: StopRequest) -> int:
    results = runs.simulate(arguments.output, arguments.noise, arguments.seed, progress=not arguments.quiet)
    for name, result in results.items():
        _show(f"Run {name!r}:", *wording.warnings(result.summary), *wording.answer(result.summary))
    _show(f"Wrote a folder for each run in {Path(arguments.output)}")
    return 0


def _check(arguments: argparse.Namespace, runs: Runs, signals: StopRequest) -> int:
    statuses = []
    for name in runs.names:
        _show(f"Run {name!r}:", *([f"Failed: {runs.failures[name]}"] if name in runs.failures else []))
        statuses.append(1 if name in runs.failures else check.run(arguments, runs[name], signals))
    return max(statuses)
