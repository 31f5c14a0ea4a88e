"""srcid check."""

import argparse

from ..inverse.verification import check_gradient
from ..problemfile.build import Built
from ..problemfile.case import Case
from .display import Display


def run(arguments: argparse.Namespace, case: Case, _: object) -> int:
    built = Built(case)
    with Display(arguments.quiet or built.mesh.comm.rank > 0) as display:
        display.show("Testing the gradient")
        found = check_gradient(built.problem)
    if built.mesh.comm.rank == 0:
        print(f"{case.path} is valid: {len(case.body.points)} vertices, {case.grid.steps} steps.")
        for note in built.problem._setup.observation.notes:
            print(f"Warning: {note}")
        print(f"Taylor test: rate {found.taylor_rate:.3f} (2 is right).")
        print(
            f"Tape against the hand-written adjoint: relative difference "
            f"{found.hand_difference:.1e} (at most {found.tolerance:.0e})."
        )
        print("Passed." if found.passed else "Failed.", flush=True)
    built.mesh.comm.barrier()
    return 0 if found.passed else 1
