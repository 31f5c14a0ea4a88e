"""STEP files and meshes for tests, made by Gmsh in a process of its own."""

import re
import sys

from support import process

BEGINNING = "import gmsh\ngmsh.initialize()\nmodel, occ = gmsh.model, gmsh.model.occ\n"


def run_gmsh(code, folder):
    done = process(sys.executable, "-c", BEGINNING + code, cwd=folder)
    assert done.returncode == 0, done.stderr


def write_step(path, solids, names=None, prefix=".MILLI."):
    """`solids` are calls such as "addBox(0, 0, 0, 1, 1, 1)". Their numbers are in the metre of that prefix."""
    run_gmsh(
        "".join(f"occ.{solid}\n" for solid in solids) + f"occ.synchronize()\ngmsh.write({path.name!r})", path.parent
    )
    text = path.read_text().replace(".MILLI.", prefix)
    for number, name in enumerate(names or (), 1):
        text = re.sub(rf"'Open CASCADE STEP translator [\d.]+ 1\.{number}'", f"'{name}'", text)
    path.write_text(text)
    return path
