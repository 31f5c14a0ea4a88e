"""Runs what was written for a release, by public means alone.

Run as a script by that release's own `scripts/python`, it stores the answers that later ones must give.
"""

import contextlib
import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import firedrake_srcid as srcid
from firedrake_srcid.cli.main import main

BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.M | re.S)
# Later releases give penalty = "auto" more candidates, so only its error is stored, under a key that ends like this.
WITH_AUTO = "error with auto"


def of_result(folder):
    result, found = srcid.load(folder), {}
    for name, source in result.summary["sources"].items():
        power = result.power(name).values
        found[f"{name} total"] = [source["total"]]
        found[f"{name} power"] = power[:: 1 + len(power) // 12]
    found |= {f"probe {name}": band.values[:: 1 + len(band.values) // 6] for name, band in result.probes.items()}
    found |= {name: [entry["value"]] for name, entry in result.summary.get("parameters", {}).items()}
    return found | {"weight": [result.summary["weight"] or 0], "residual": [result.summary["residual_rms"]]}


def errors_of_result(folder):
    sources = srcid.load(folder).summary["sources"]
    return {f"{name} {WITH_AUTO}": [source["relative_error"]] for name, source in sources.items()}


def of_problem_file(path, flag="--quiet"):
    assert main(["solve", str(path), "-o", "result", flag, "--save-every", "100"]) == 0
    return (errors_of_result if 'penalty = "auto"' in path.read_text() else of_result)("result")


def of_tutorial(page):
    script = ""
    for language, title, code in BLOCK.findall(page.read_text()):
        if language == "python":
            script += code
        elif language == "sh":
            for line in code.splitlines():
                in_process = line.startswith("srcid ")  # which saves importing Firedrake again
                assert (main(shlex.split(line)[1:]) if in_process else subprocess.call(line, shell=True)) == 0, line
        else:
            Path(title).write_text(code)
    if not script:
        return {f"{name}: {key}": v for name in ("result", "smooth") for key, v in of_result(f"board/{name}").items()}
    Path("tutorial.py").write_text(script)
    left = runpy.run_path("tutorial.py")
    if "fitted" in left:
        return {name: [found.value] for name, found in left["fitted"].items()} | errors_of_result("rig/result")
    solution = left["solution"]
    return {
        "source": solution.source.values,
        "weight": [solution.weight],
        "J": [left["value"], left["gradient"].norm()],
    }


def answers_of(path, scratch):
    """Of a problem file, a folder that holds problem.toml, a tutorial or a script."""
    path = path / "problem.toml" if path.is_dir() else path
    with contextlib.chdir(scratch):
        if path.suffix == ".toml":
            found = of_problem_file(shutil.copytree(path.parent, Path("problem")) / path.name)
        else:
            found = of_tutorial(path) if path.suffix == ".md" else runpy.run_path(str(path))["answers"]
    return {key: np.array(values, float).tolist() for key, values in found.items()}


if __name__ == "__main__":
    release, stored = Path(sys.argv.pop(1)).resolve(), {}
    problem_files = [path for path in release.glob("*/*.toml") if "[mesh]" in path.read_text()]
    for path in sorted([*release.glob("*.py"), *release.glob("*.md"), *problem_files]):
        with tempfile.TemporaryDirectory() as scratch:
            stored[str(path.relative_to(release))] = answers_of(path, scratch)
    lines = [f"{json.dumps(name)}: {json.dumps(found)}" for name, found in stored.items()]
    (release / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
