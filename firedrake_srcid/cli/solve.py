"""`srcid solve`: solve the inverse problem of a problem file, write the result folder, and print the answer.

A run that is stopped by a signal saves its state first. The exit status is 1 if the solve did not converge.
"""

import argparse
import shlex
from pathlib import Path

from firedrake import COMM_WORLD

from ..api.case import Case
from ..api.saving import save
from ..io.checkpoints.checkpoint import Checkpoint
from ..io.checkpoints.supervisor import Supervisor
from ..report import runs_wording, wording
from .resuming import checkpoint_of
from .signals import Interrupted, StopRequest


class Interruptible(Supervisor):
    """A supervisor that stops the solve at a signal, once the state is saved."""

    def __init__(
        self, arguments: argparse.Namespace, checkpoint: Checkpoint, resume: bool, signals: StopRequest
    ) -> None:
        super().__init__(checkpoint, resume, arguments.quiet, arguments.save_every)
        self.arguments = arguments
        self.signals = signals

    def stop_request(self) -> int:
        return self.signals.number

    def stop(self, request: int) -> None:
        words = ["srcid", "solve", str(self.arguments.problem), "-o", str(Path(self.arguments.output))]
        words += ["--ranks", str(self.comm.size)] if self.comm.size > 1 else []
        raise Interrupted(request, f"stopped, with the state saved. To go on:\n  {shlex.join(words)} --resume")


def run(arguments: argparse.Namespace, case: Case, signals: StopRequest) -> int:
    COMM_WORLD.barrier()  # the first rank has checked and claimed the folder
    with Interruptible(
        arguments, checkpoint_of(arguments, case, COMM_WORLD.size), arguments.resume, signals
    ) as monitor:
        if arguments.resume and monitor.states:
            monitor.say("Resuming from the saved state.")
        elif arguments.resume:
            monitor.say("No iterations were saved; starting from the beginning.")
        monitor.begin("Setting up")
        solution = case.solve(progress=monitor)
        summary = save(solution, arguments.output).summary
    if COMM_WORLD.rank == 0:
        for note in summary["notes"][len(case.notes) :]:
            monitor.say(f"Note: {note}")
        quality = wording.fit(summary), *wording.choice(summary), wording.convergence(summary)
        lines = [*runs_wording.check(summary), *wording.answer(summary), *quality, *wording.warnings(summary)]
        lines += [*wording.coverage(summary), *runs_wording.for_later(summary)]
        print(*lines, f"Open {Path(arguments.output) / 'report.html'}", sep="\n", flush=True)
    COMM_WORLD.barrier()  # a rank that ended first with status 1 would have the others killed
    return 0 if solution.converged else 1
