"""Solves all runs of a problem file, each into its own folder, and writes their common result.

The common result is made from the runs' stored summaries alone, so a resumed batch need not solve a finished run again.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, nullcontext
from dataclasses import asdict
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ...common.errors import InputError, SolverError
from ...common.files import FilePath
from ...io.checkpoints.checkpoint import Checkpoint
from ...io.checkpoints.supervisor import Supervisor
from ...io.storage import folder
from ...io.storage.folder import Summary
from ...io.storage.parameters import write_parameters
from ...io.storage.tables import write_runs_table
from ...report.runs_page import write_runs_report
from ...report.runs_wording import by_runs
from ...timestepping.reuse import Reusable
from ...uncertainty.model_error import RunCheck
from .. import writing
from ..provenance import Provenance
from ..saving import save_solution
from .cases import RunCases
from .cross_validation import check_run
from .pooling import calibration_of, constants_without, outlier_warnings, pooled_parameters

Supervise = Callable[[Checkpoint, bool], Supervisor]  # makes a monitor; the second argument says whether it resumes
OF_A_RUN = ("converged", "residual_rms", "residual_share", "noise", "warnings")  # repeated in the common summary
OF_A_SOURCE = ("known", "total", "total_std", "peak_power", "peak_power_std")


def solve_runs(runs: RunCases, output: FilePath, resume: bool, supervise: Supervise) -> Summary:
    """Write each run's result and then the common one, whose summary is returned. All ranks call this."""
    began = time.monotonic()
    comm = MPI.COMM_WORLD
    with ExitStack() as stack:
        writing.on_first_rank(comm, lambda: runs.require_writable(Path(output)))
        claimed = writing.on_first_rank(comm, lambda: stack.enter_context(folder.claimed(output))) or output
        summaries = {}
        failures = dict(runs.failures)
        reusable = Reusable()
        for name, file in runs.files.items():
            try:
                with nullcontext() if file.fits else reusable.for_a_run():  # each trial of a fit has new matrices
                    summaries[name] = _solved(runs, name, Path(output) / name, resume, supervise)
            except (InputError, SolverError) as error:
                failures[name] = runs.cause(name, error)
        if not summaries:
            raise runs.all_failed(failures)
        with supervise(Checkpoint(Path(output), "", comm.size, ""), False) as monitor:
            checks = _checks(runs, summaries, monitor)
            summary = _common_summary(runs, Path(output), summaries, failures, checks)
            summary["seconds"] = round(time.monotonic() - began, 3)
            protected = Provenance(protected=runs.input_paths)
            with writing.staging(claimed, summary["files"], protected, comm) as place:
                writing.on_first_rank(comm, lambda: _write(place, Path(output), summary, checks))
            monitor.finish()
    return summary


def _solved(runs: RunCases, name: str, place: Path, resume: bool, supervise: Supervise) -> Summary:
    """The summary of one run, which is solved unless this resumes and its folder has the result already."""
    case = runs[name]
    checkpoint = Checkpoint(place, case.file.fingerprint, MPI.COMM_WORLD.size, "")
    interrupted = resume and MPI.COMM_WORLD.allreduce(_can_go_on(checkpoint), MPI.LAND)
    stored = folder.our_summary(place)
    is_done = stored.get("command") == "solve" and stored.get("fingerprint") == case.file.fingerprint
    with supervise(checkpoint, interrupted) as monitor:
        number = f"Run {runs.names.index(name) + 1} of {len(runs.names)}, {name!r}"
        if resume and not interrupted and is_done:
            monitor.say(f"{number}, is done already.")
            return stored
        monitor.say(f"{number}{', resumes from its saved state' * interrupted}.")
        monitor.begin("Setting up")
        return save_solution(case.solve(progress=monitor), place, check=None).summary


def _can_go_on(checkpoint: Checkpoint) -> bool:
    """Whether this rank has a saved state of the run as it is now. If not, the run starts again."""
    try:
        return bool(checkpoint.load(MPI.COMM_WORLD.rank))
    except InputError:
        return False


def _to_pool(summaries: Mapping[str, Summary]) -> Mapping[str, Summary]:
    """The runs whose fits converged, or all if none did."""
    fits = [summary["converged"] for summary in summaries.values() if summary.get("calibration")]
    return {name: summary for name, summary in summaries.items() if summary["converged"] or not any(fits)}


def _parameters(summaries: Mapping[str, Summary]) -> dict[str, dict[str, Summary]]:
    return {name: summary["parameters"] for name, summary in _to_pool(summaries).items()}


def _checks(runs: RunCases, summaries: Mapping[str, Summary], monitor: Supervisor) -> dict[str, RunCheck]:
    """For each run that fits, its known sources found again with the other runs' constants."""
    parameters = _parameters(summaries)
    checks = {}
    for name in parameters:
        case = runs[name]
        if case.file.fits:
            constants = constants_without(name, parameters, runs.per_run)
            checks[name] = check_run(case.file, case.mesh, constants, monitor)
    return checks


def _warnings_about_runs(
    runs: RunCases, output: Path, summaries: Mapping[str, Summary], failures: Mapping[str, str]
) -> Iterator[str]:
    for name, cause in failures.items():
        stale = " Its folder still holds an earlier result." * bool(folder.our_summary(output / name))
        yield f"The run {name!r} failed, and is left out: {cause}{stale}"
    pooled = _to_pool(summaries)
    first_with: dict[str, str] = {}
    for name, summary in summaries.items():
        if name not in pooled:
            yield f"The run {name!r} did not converge, so the rig's constants leave it out."
        elif (twin := first_with.setdefault(summary["fingerprint"], name)) != name:
            yield f"The runs {twin!r} and {name!r} have the same keys and logs, so they are one run counted twice."


def _common_summary(
    runs: RunCases,
    output: Path,
    summaries: Mapping[str, Summary],
    failures: Mapping[str, str],
    checks: Mapping[str, RunCheck],
) -> Summary:
    first = next(iter(summaries.values()))
    entries: dict[str, Summary] = {}
    for name in runs.names:
        entries[name] = {"failed": failures.get(name)}
        if own := summaries.get(name):
            sources = {key: {k: one.get(k) for k in OF_A_SOURCE} for key, one in own["sources"].items()}
            entries[name] |= {key: own[key] for key in OF_A_RUN} | {"sources": sources}
            entries[name] |= checks[name].described() if name in checks else {}
    parameters = _parameters(summaries)
    warnings = [*_warnings_about_runs(runs, output, summaries, failures), *outlier_warnings(parameters, runs.per_run)]
    warnings += by_runs({name: summary["warnings"] for name, summary in summaries.items()})
    record = calibration_of([summaries[name] for name in checks], list(checks.values())) if checks else None
    return {
        **{key: first[key] for key in ("format_version", "program", "command", "units", "ranks", "versions")},
        "files": list(folder.common_names(bool(checks))),
        "problem": {
            "name": "/".join(runs.path.absolute().parts[-2:]),
            "steady": all(summary["problem"]["steady"] for summary in summaries.values()),
            "start": min(summary["problem"]["start"] for summary in summaries.values()),
            "end": max(summary["problem"]["end"] for summary in summaries.values()),
            "text": runs.text,
        },
        "converged": all(summary["converged"] for summary in summaries.values()),
        "runs": entries,
        "parameters": pooled_parameters(parameters, runs.per_run),
        "calibration": record and asdict(record),
        "notes": runs.notes,
        "warnings": warnings,
    }


def _write(place: Path | None, output: Path, summary: Summary, checks: Mapping[str, RunCheck]) -> None:
    assert place is not None
    if summary["calibration"]:
        carried = {name: entry for name, entry in summary["parameters"].items() if not entry["per_run"]}
        converged = all(summary["runs"][name]["converged"] for name in checks)
        write_parameters(place / folder.PARAMETERS, carried, converged, summary["calibration"])
    write_runs_table(place / folder.RUNS_TABLE, summary)
    found_again: dict[str, dict[str, np.ndarray]] = {
        run: {name: np.array([one.known, one.found]) for name, one in check.recoveries.items()}
        for run, check in checks.items()
    }
    write_runs_report(place, output, summary, found_again)
    writing.write_summary(place, summary)
