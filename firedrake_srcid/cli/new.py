"""`srcid new`: copy a packaged example and the problem file's JSON Schema into a folder."""

import argparse
import os
import shlex
import shutil
from pathlib import Path

from ..common.errors import InputError, match_name

PACKAGE = Path(__file__).parents[1]
SCHEMA = "problem.schema.json"
STEPS = {"runs.toml": "calibration", "problem.toml": "result"}  # in order, with their folders of results


def run(arguments: argparse.Namespace) -> int:
    examples = {path.parent.name: path.parent for path in sorted(PACKAGE.glob("examples/*/problem.toml"))}
    example = examples[match_name(arguments.name, examples, "example")]
    folder = arguments.folder
    files = {path: folder / path.relative_to(example) for path in example.rglob("*") if path.is_file()}
    files[PACKAGE / SCHEMA] = folder / SCHEMA
    for copy in files.values():
        if os.path.lexists(copy):
            raise InputError(f"{copy}: this file exists already. Choose another folder.")
    for path, copy in files.items():
        try:
            copy.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{copy.parent}: this folder cannot be made ({error.strerror}).") from None
        shutil.copyfile(path, copy)
    print(f"Copied the {example.name} example. To solve it:")
    for problem in (folder / path.name for path in example.glob("*.toml")):
        problem.write_text(f"#:schema ./{SCHEMA}\n" + problem.read_text("utf-8"), "utf-8")
    for name, output in STEPS.items():
        if (example / name).exists():
            print("  " + shlex.join(["srcid", "solve", str(folder / name), "-o", str(folder / output)]))
    return 0
