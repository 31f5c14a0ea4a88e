"""`srcid check`: test a problem's gradient by a Taylor test, and against a second way of computing it.

The exit status is 1 if the test fails.
"""

import argparse

from ..api.case import Case
from ..common.progress_bar import ProgressBar


def run(arguments: argparse.Namespace, case: Case, _: object) -> int:
    with ProgressBar(silent=arguments.quiet) as bar:
        bar.begin("Testing the gradient")
        found = case.check_gradient()
    comm = case.model.mesh.comm
    if comm.rank == 0:
        print(f"{case.path} is valid: {case.model.space.dim()} vertices, {case.model.time.steps} steps.")
        for note in case.problem.notes:
            print(f"Warning: {note}")
        print(f"Taylor test: rate {found.taylor_rate:.3f} (2 is right).")
        difference = f"{found.hand_difference:.1e} (at most {found.tolerance:.0e})"
        if found.by_hand is not None:
            compared = "Tape against the hand-written adjoint" if found.by_hand else "Tangent against adjoint"
            print(f"{compared}: relative difference {difference}.")
        print("Passed." if found.passed else "Failed.", flush=True)
    comm.barrier()  # a rank that ended first with status 1 would have the others killed
    return 0 if found.passed else 1
