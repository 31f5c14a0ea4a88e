"""The common start of `srcid solve`, `simulate`, `plan` and `check`.

The problem file and the output folder are checked first, so that bad input is refused before Firedrake loads. Then
the command is started again under MPI, or its module is imported and run.
"""

import argparse
import importlib.util
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from importlib import import_module

from ..api.case import Case, read_problem
from ..api.runs.runs import Runs, read_runs
from ..common.errors import InputError, located
from ..io.problemfile.parse import read_toml
from ..io.problemfile.runs import RUN
from ..io.storage import folder
from . import ranks
from .resuming import checkpoint_of, require_resumable
from .signals import StopRequest

NO_FIREDRAKE = (
    "this command needs Firedrake, which this Python does not have. Install it as "
    "https://www.firedrakeproject.org/install.html "
    "describes and install firedrake-srcid in its environment; or, in a checkout, use scripts/srcid, which builds it."
)


def _read(arguments: argparse.Namespace) -> Case | Runs:
    simulating = arguments.command in ("simulate", "plan")
    with located(arguments.problem):
        has_runs = RUN in read_toml(arguments.problem)[1]
        if has_runs and arguments.command == "plan":
            raise InputError("run: a plan is for one experiment. Give it a file without [[run]] tables.")
    return (read_runs if has_runs else read_problem)(arguments.problem, simulating=simulating)


def _check_output(arguments: argparse.Namespace, case: Case | Runs) -> None:
    """Refuse before the work an output folder that would otherwise be refused only when the results are written."""
    if isinstance(case, Runs):
        case.require_writable(arguments.output)
        return
    folder.require_writable(arguments.output, case.file.result_names, case.file.input_paths)
    if getattr(arguments, "resume", False):
        require_resumable(checkpoint_of(arguments, case, max(arguments.ranks, ranks.size())))


def run(arguments: argparse.Namespace, words: Sequence[str]) -> int:
    case = _read(arguments)
    if "output" in arguments and ranks.rank() == 0:
        _check_output(arguments, case)
    if importlib.util.find_spec("firedrake") is None:
        raise InputError(NO_FIREDRAKE)
    if arguments.ranks > 1 and ranks.size() == 1:
        del case  # each rank reads its own
        return ranks.start(arguments.ranks, words)
    with ExitStack() as stack:
        if ranks.rank() == 0:
            if "output" in arguments:
                arguments.output = stack.enter_context(folder.claimed(arguments.output))
            for note in case.notes if not arguments.quiet else ():
                print(f"Note: {note}", file=sys.stderr)
        stop = stack.enter_context(StopRequest()) if arguments.command == "solve" else StopRequest()
        module = "runs" if isinstance(case, Runs) else arguments.command
        return import_module(f".{module}", __package__).run(arguments, case, stop)
