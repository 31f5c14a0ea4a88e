"""srcid new."""

import argparse
import os
import shlex
import shutil
from pathlib import Path

from ..errors import InputError, match_name

PACKAGE = Path(__file__).parents[1]


def run(arguments: argparse.Namespace) -> int:
    examples = {path.parent.name: path.parent for path in sorted(PACKAGE.glob("examples/*/problem.toml"))}
    example, folder = examples[match_name(arguments.name, examples, "example")], arguments.folder
    files = [*(path for path in example.iterdir() if path.is_file()), PACKAGE / "problem.schema.json"]
    for path in files:
        if os.path.lexists(folder / path.name):
            raise InputError(f"{folder / path.name}: this file exists already. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: this folder cannot be made ({error.strerror}).") from None
    for path in files:
        shutil.copyfile(path, folder / path.name)
    problem = folder / "problem.toml"
    problem.write_text("#:schema ./problem.schema.json\n" + problem.read_text("utf-8"), "utf-8")
    print(f"Copied the {example.name} example. To solve it:")
    print("  " + shlex.join(["srcid", "solve", str(problem), "-o", str(folder / "result")]))
    return 0
