"""What solve, simulate and check share: refuse bad input before Firedrake loads, then start the work."""

import argparse
import importlib.util
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack
from importlib import import_module

from ..errors import InputError, located
from ..outputs import folder
from ..problemfile.case import Case
from . import ranks
from .checkpoint import Checkpoint
from .signals import StopRequest

NO_FIREDRAKE = (
    "this command needs Firedrake, which this Python does not have. Install it as "
    "https://www.firedrakeproject.org/install.html "
    "describes and install firedrake-srcid in its environment; or, in a checkout, use scripts/srcid, which builds it."
)


def _check_output(arguments: argparse.Namespace, case: Case) -> None:
    names = [*folder.SIMULATED, *[folder.READINGS] * bool(case.keys.data)] if case.simulating else folder.SOLVED
    folder.require_writable(arguments.output, names, [case.path.parent / name for name in case.input_hashes])
    if folder.our_summary(arguments.output).get("format_version", 1) > folder.FORMAT_VERSION:
        raise InputError(f"{arguments.output}: it holds a result of a newer format. Choose another folder, or upgrade.")
    if getattr(arguments, "resume", False):
        Checkpoint(arguments.output, case.fingerprint, max(arguments.ranks, ranks.size())).require_same_problem()


def run(arguments: argparse.Namespace, words: Sequence[str]) -> int:
    arguments.began = time.monotonic()
    case = Case(arguments.problem, simulating=arguments.command == "simulate")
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
                stack.enter_context(folder.claimed(arguments.output))
            for note in case.notes if not arguments.quiet else ():
                print(f"Note: {note}", file=sys.stderr)
        stop = stack.enter_context(StopRequest()) if arguments.command == "solve" else StopRequest()
        with located(case.path):
            return import_module(f".{arguments.command}", __package__).run(arguments, case, stop)
