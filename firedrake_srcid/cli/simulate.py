"""srcid simulate."""

import argparse
from pathlib import Path

from ..api.case import Case
from ..report import wording
from ..storage.folder import READINGS
from . import ranks


def run(arguments: argparse.Namespace, case: Case, _: object) -> int:
    result = case.simulate(arguments.output, arguments.noise, arguments.seed, progress=not arguments.quiet)
    if ranks.rank() == 0:
        written = Path(arguments.output) / (READINGS if case.file.keys.data else "")
        print(*wording.warnings(result.summary), *wording.answer(result.summary), f"Wrote {written}", sep="\n")
    return 0
