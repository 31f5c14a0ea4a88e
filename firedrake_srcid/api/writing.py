"""The parts of a result folder that a solve and a simulation both write.

All ranks take part in computing them, and the first rank alone writes the files. It writes to a staging folder,
which replaces the old result only when the new one is complete.
"""

import json
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from importlib import metadata
from pathlib import Path
from typing import TypeVar

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import ArrayLike

from .. import __version__
from ..common.files import FilePath
from ..controls.spaces import SourceSpace
from ..controls.terms import SourceTerm
from ..io.storage import folder
from ..io.storage.folder import Summary
from ..io.storage.store import Store
from ..io.storage.stored import StoredResult
from ..io.storage.tables import write_tables
from ..io.storage.xdmf import write_xdmf
from ..model.coefficients.parameters import Direction
from ..model.geometry import BODY
from ..model.patch import Patch
from ..timestepping.heat_model import HeatModel
from ..timestepping.solver import ForwardSolver
from .provenance import Provenance, StatedSource

Outcome = TypeVar("Outcome")


def on_first_rank(comm: MPI.Comm, work: Callable[[], Outcome]) -> Outcome | None:
    """Run `work` on the first rank, and return its outcome there and None on the others.

    An error is raised on all ranks, so that none is left waiting.
    """
    if comm.rank:
        if error := comm.bcast(None):
            raise error
        return None
    try:
        outcome = work()
    except Exception as error:
        if comm.size > 1:
            comm.bcast(error)
        raise
    comm.bcast(None)
    return outcome


@contextmanager
def staging(output: FilePath, names: Sequence[str], provenance: Provenance, comm: MPI.Comm) -> Iterator[Path | None]:
    """Yield the folder in which the first rank writes the new result, or None on the other ranks.

    The new result replaces the old one in `output` if the block ends without an error.
    """
    with ExitStack() as stack:

        def prepare() -> Path:
            folder.require_writable(Path(output), names, provenance.protected)
            stack.enter_context(folder.claimed(output))
            return stack.enter_context(folder.replacing(Path(output)))

        yield on_first_rank(comm, prepare)
        on_first_rank(comm, stack.close)


def describe_problem(
    model: HeatModel, solver: ForwardSolver, provenance: Provenance, probes: Mapping[str, ArrayLike]
) -> Summary:
    """The entries of summary.json that describe the problem as it was understood, and the libraries' versions."""
    geometry = model.geometry
    time = model.time
    regions, boundaries = ([str(tag) for tag in geometry.known_tags(boundary)] for boundary in (False, True))
    versions = {"firedrake-srcid": __version__}
    versions |= {name: metadata.version(name) for name in ("firedrake", "numpy", "scipy")}
    versions |= {"petsc": ".".join(map(str, PETSc.Sys.getVersion())), "python": platform.python_version()}
    return {
        "format_version": folder.FORMAT_VERSION,
        "program": folder.PROGRAM,
        "notes": [*provenance.notes, *solver.all_notes()],
        "probes": {str(name): np.asarray(position).tolist() for name, position in probes.items()},
        "sensors": {},
        "films": {},
        "units": model.units and {"temperature": model.units},
        "ranks": geometry.comm.size,
        "problem": {
            "name": provenance.name,
            "dimension": geometry.dimension,
            "vertices": len(geometry.points),
            "cells": len(geometry.cells),
            "volume": Patch.of(geometry, BODY).measure,
            "low": geometry.points.min(axis=0).tolist(),
            "high": geometry.points.max(axis=0).tolist(),
            "symmetry": geometry.symmetry,
            "regions": regions if provenance.regions is None else provenance.regions,
            "boundaries": boundaries if provenance.boundaries is None else provenance.boundaries,
            "steady": time.is_steady,
            "start": float(time.start),
            "end": float(time.end),
            "steps": int(time.steps),
            "scheme": solver.equation.scheme,
            "substeps": solver.equation.stages.substeps,
            "damped_start": solver.equation.stages.damped,
            "text": provenance.text,
        },
        "inputs": provenance.inputs,
        "fingerprint": provenance.fingerprint,
        "versions": versions,
    }


def put_source(
    store: Store,
    term: SourceTerm,
    rows: np.ndarray,
    power: np.ndarray,
    known: bool,
    depends_on_temperature: bool = False,
) -> Summary:
    """Store a source, and return its entry in the summary."""
    space = term.space
    name = space.source.name
    time = space.time
    peak = int(np.argmax(np.abs(power)))
    store.put_source(f"source/{name}", space, rows)
    store.put(f"power/{name}", power)
    store.put(f"support/{name}", space.patch.vertices[space.patch.simplices])
    if depends_on_temperature or term.depends_on_temperature:
        means = term.solver.equation.nodes.outputs([term.bound_factor.place]).recorder(time.steps + 1)
        term.solver.stepper.forward([], [means])
        store.put(f"temperature/{name}", (means.readings()[1:, 0] + means.readings()[:-1, 0]) / 2)
    return {
        "measure": space.patch.measure,
        "on_boundary": term.bound_factor.place.boundary,
        "varies": space.source.varies,
        "along": space.source.along and list(space.source.along),
        "known": known,
        "total": float(time.step * power.sum()),
        "peak_power": float(power[peak]),
        "peak_time": float(time.midpoints[peak]) if np.ptp(power) else None,
    }


def put_stated_source(store: Store, solver: ForwardSolver, stated: StatedSource) -> Summary:
    """Store a source at its exact value. Its power is the one that the model took, and not that of the interpolant."""
    assert stated.exact is not None
    term = SourceTerm(SourceSpace(solver.geometry, solver.time, stated.source), solver)
    hot = stated.exact_depends_on_temperature  # then its values are taken along the simulated state
    rows = term.project_along(stated.exact, solver.stepper.states([])) if hot else term.interpolate(stated.exact)
    return put_source(store, term, rows, stated_power(solver, stated), stated.known, hot)


def stated_power(solver: ForwardSolver, stated: StatedSource, direction: Direction | None = None) -> np.ndarray:
    """The power of a source at its exact value on each step or, given a `direction`, its derivative by a parameter."""
    known = stated.at(stated.exact)
    return solver.stepper.matrices.uniform_load_operator(
        solver.equation.place(known, known.value), direction=direction
    ).power()


def write_derived(place: Path, summary: Summary) -> StoredResult:
    """Complete the summary's sources, and write the files that are made from result.h5: XDMF and the CSV tables."""
    if summary["problem"]["steady"]:  # whose one step has the length 1
        for source in summary["sources"].values():
            source.update(power=source["total"], power_std=source.get("total_std"))
    result = StoredResult(place, summary)
    write_xdmf(result)
    write_tables(result)
    return result


def write_summary(place: Path, summary: Summary) -> None:
    # The hashes of earlier simulated readings are carried over, so that a later simulation may still replace them.
    earlier = folder.our_summary(place.parent)
    summary = {key: earlier.get(key) for key in ("simulated_readings", "simulated_films")} | summary
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
    (place / folder.SUMMARY).write_text(text + "\n", encoding="utf-8")
