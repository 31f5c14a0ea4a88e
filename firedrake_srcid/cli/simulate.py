"""`srcid simulate`: solve the forward problem with the exact sources, and write the result and synthetic readings."""

import argparse
import sys
from pathlib import Path

from ..api.case import Case
from ..io.storage.folder import READINGS
from ..report import wording
from . import ranks


def run(arguments: argparse.Namespace, case: Case, _: object) -> int:
    result = case.simulate(arguments.output, arguments.noise, arguments.seed, progress=not arguments.quiet)
    if ranks.rank() == 0:
        for note in result.summary["notes"][len(case.notes) :] if not arguments.quiet else ():
            print(f"Note: {note}", file=sys.stderr)
        names = [*[READINGS] * bool(case.file.keys.data), *result.summary["simulated_films"]]
        written = " and ".join(str(Path(arguments.output) / name) for name in names or [""])
        print(*wording.warnings(result.summary), *wording.answer(result.summary), f"Wrote {written}", sep="\n")
    return 0
