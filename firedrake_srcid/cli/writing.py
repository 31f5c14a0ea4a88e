"""What solve and simulate both put in the result folder."""

import json
import platform
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from .. import __version__
from ..forward.patch import Patch
from ..outputs import folder
from ..outputs.result import Result
from ..outputs.store import Store
from ..outputs.tables import write_tables
from ..outputs.xdmf import write_xdmf
from ..problemfile.build import Built
from ..unknowns.spaces import SourceSpace


@contextmanager
def staging(output: Path, built: Built) -> Iterator[Path | None]:
    """Where the first rank writes the new result; None on the others."""
    if built.mesh.comm.rank:
        yield None
    else:
        with folder.replacing(output) as place:
            yield place


def describe_problem(built: Built, command: str, files: Sequence[str], output: Path) -> dict[str, Any]:
    case, body, geometry = built.case, built.case.body, built.model._equation.geometry
    versions = {"firedrake-srcid": __version__} | {
        name: metadata.version(name) for name in ("firedrake", "numpy", "scipy")
    }
    return {
        "format_version": folder.FORMAT_VERSION,
        "program": folder.PROGRAM,
        "command": command,
        "files": list(files),
        "simulated_readings": folder.our_summary(output).get("simulated_readings"),
        "notes": case.notes,
        "probes": case.keys.probes,
        "sensors": {},
        "ranks": geometry.comm.size,
        "problem": {
            "name": "/".join(case.path.absolute().parts[-2:]),
            "dimension": body.dimension,
            "vertices": len(body.points),
            "cells": len(body.cells),
            "volume": Patch(geometry, None, False).measure,
            "low": body.points.min(axis=0).tolist(),
            "high": body.points.max(axis=0).tolist(),
            "symmetry": case.keys.mesh.symmetry,
            "regions": list(body.regions.tags),
            "boundaries": list(body.boundaries.tags),
            "start": case.grid.start,
            "end": case.grid.end,
            "steps": case.grid.steps,
            "scheme": case.keys.time.scheme,
            "text": case.text,
        },
        "inputs": case.input_hashes,
        "fingerprint": case.fingerprint,
        "versions": versions
        | {"petsc": ".".join(map(str, PETSc.Sys.getVersion())), "python": platform.python_version()},
    }


def put_source(store: Store, space: SourceSpace, rows: np.ndarray, power: np.ndarray, known: bool) -> dict[str, Any]:
    """Store a source, and return its entry in the summary."""
    name, time, peak = space.source.name, space.time, int(np.argmax(np.abs(power)))
    store.put_source(f"source/{name}", space, rows)
    store.put(f"power/{name}", power)
    store.put(f"support/{name}", space.patch.vertices[space.patch.simplices])
    return {
        "varies": space.source.varies,
        "known": known,
        "total": float(time.step * power.sum()),
        "peak_power": float(power[peak]),
        "peak_time": float(time.midpoints[peak]) if np.ptp(power) else None,
    }


def put_given_source(store: Store, built: Built, name: str) -> dict[str, Any]:
    """A source with its exact value, which takes as many rows and columns as `varies` and the value need."""
    keys, values = built.sources[name]
    variables = built.case.sources[list(built.sources).index(name)]["exact"].variables
    needed = {"time": variables <= {"t"}, "space": "t" not in variables}
    varies: str = keys.varies if needed.get(keys.varies, True) else "space-time"
    if keys.known and not keys.given("varies"):
        varies = next((kind for kind, fits in needed.items() if fits), varies)
    space = SourceSpace(built.model, built.placed(name, varies))
    whole = built.model._equation.place(space.source, values.get("factor", 1) * values["exact"])
    steps = built.model.time.steps
    power = built.model._march.operators.uniform_coupling(whole).power(np.ones((steps, 1)), steps)
    return put_source(store, space, space.interpolate(values["exact"]), power, keys.known)


def write_derived(place: Path, summary: dict[str, Any]) -> Result:
    """The files that are made from result.h5 alone."""
    result = Result(place, summary)
    write_xdmf(result)
    write_tables(result)
    return result


def write_summary(place: Path, summary: dict[str, Any]) -> None:
    (place / folder.SUMMARY).write_text(
        json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n", encoding="utf-8"
    )
