"""Reads the lines of an Abaqus or Nastran input file, together with those of the files that it includes."""

import re
from collections.abc import Iterator
from pathlib import Path

from ....common import limits
from ....common.errors import InputError, located
from ..text import decode

DEEPEST = 10


def lines_of(path: Path, include: re.Pattern[str], depth: int = 0) -> Iterator[tuple[int, str]]:
    """Yield each line with its number in its own file. A line that `include` matches is followed by the named file."""
    for number, line in enumerate(decode(path.read_bytes(), None, []).split("\n"), 1):
        yield number, line
        if found := include.match(line):
            included = path.parent / found[1].strip().replace("\\", "/")
            with located(included):
                if depth == DEEPEST:
                    raise InputError("the files include each other in a circle.")
                limits.require_file(included, limits.MESH_BYTES)
            yield from lines_of(included, include, depth + 1)
