"""Writes a solution to its result folder.

All ranks compute the warnings and the uncertainty, and pass the arrays to result.h5. The first rank then makes the
tables, the picture and the report from that file, and writes summary.json. docs/outputs.md gives the format.
"""

import time
from dataclasses import asdict
from numbers import Integral
from pathlib import Path

import numpy as np
from pyadjoint import no_annotations

from ..common.errors import InputError, UncertaintyUnavailable
from ..common.files import FilePath
from ..controls.terms import SourceTerm
from ..io.storage.folder import PARAMETERS, Summary, solved_names
from ..io.storage.names import probe_name_fault, source_name_fault
from ..io.storage.parameters import write_parameters
from ..io.storage.store import Store, open_store
from ..model.coefficients.parameters import Direction
from ..model.coefficients.temperature import u
from ..model.coefficients.values import as_expression, terminals
from ..report import wording
from ..report.page import write_report
from ..report.picture import write_picture
from ..uncertainty.diagnosis import roughness
from ..uncertainty.model_error import RunCheck
from ..uncertainty.variances import Uncertainty
from . import writing
from .provenance import Check, StatedSource
from .result import Result, load
from .runs.pooling import calibration_of
from .saving_fit import describe_fit, put_fit, require_distinct_names
from .solution import Solution

ONLY_RUN = "run"  # the name, in a summary, of the one run of a calibration without [[run]] tables


@no_annotations
def save(solution: Solution, folder: FilePath, *, levels: int | None = None) -> Result:
    """Write a solution as the folder that `srcid solve` writes, with its warnings, uncertainty bands and report.

    All ranks call this. An earlier result in the folder is replaced only once the new one is complete.

    Parameters
    ----------
    solution : Solution
        The solution to write.
    folder : str or Path
        The result folder, which is made if it does not exist.
    levels : int, optional
        The greatest number of time levels at which to store the state, at least 2. By default it is what the problem
        file says, or else all.

    Returns
    -------
    Result
        The folder that was written.

    Raises
    ------
    InputError
        If a name cannot be stored, or a file that belongs to no earlier result would be replaced.

    Examples
    --------
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> sensor = srcid.Sensor("T1", [0.0], model.time.levels, 2 * model.time.levels)
    >>> problem = srcid.InverseProblem(model, sensor, srcid.Source(varies="time"), discretisation=False)
    >>> result = srcid.save(problem.solve(weight=1e-8), "out", levels=3)
    >>> result.state_levels.tolist(), round(result.summary["sources"]["source"]["total"], 2)
    ([0, 5, 10], 2.0)
    """
    if levels is not None and not (isinstance(levels, Integral) and int(levels) >= 2):
        raise InputError(f"levels must be a whole number of at least 2, not {levels!r}.")
    return save_solution(solution, folder, solution.provenance.check, levels)


@no_annotations
def save_solution(solution: Solution, folder: FilePath, check: Check | None, levels: int | None = None) -> Result:
    """Do the work of `save`. A fit is checked by `check`, unless that is None."""
    began = time.monotonic()
    provenance = solution.provenance
    experiment = solution.experiment
    solver = experiment.solver
    monitor = solution.monitor
    names = solved_names(bool(solution.fitted))
    _require_storable_names(solution)
    with solution.watched(), writing.staging(folder, names, provenance, solver.geometry.comm) as place:
        monitor.begin("Judging the answer")
        summary = writing.describe_problem(experiment.setup.model, solver, provenance, experiment.setup.probe_positions)
        summary |= {"command": "solve", "files": list(names)} | describe_fit(solution)
        summary["notes"] = [*provenance.notes, *solution.notes]
        summary["parameters"] = {name: asdict(found) for name, found in solution.parameters.items()}
        uncertainty, summary["uncertainty"] = _uncertainty(solution)
        if uncertainty and (refinement := solution.error_budget.refinement):
            summary["warnings"] = [*summary["warnings"], *refinement.warnings()]
        constants = {name: found.value for name, found in solution.parameters.items()}
        checked = check(constants, monitor) if check and solution.fitted and not solution.estimate else None
        monitor.begin("Writing the results")
        with open_store(place, solver.geometry, solver.time) as store:
            summary["hottest"] = _put_state(store, solution, uncertainty, levels or provenance.stored_levels)
            summary["sources"] = _put_sources(store, solution, uncertainty)
            put_fit(store, solution)
            _put_candidates(store, solution)
            summary |= _put_calibration(store, summary, checked) if solution.fitted else {}
        began -= solution.seconds
        writing.on_first_rank(solver.geometry.comm, lambda: _present(place, summary, provenance.per_run, began))
    monitor.finish()
    return load(folder)


def _require_storable_names(solution: Solution) -> None:
    require_distinct_names(solution)
    names = list(solution.sources)
    for name in names:
        if fault := source_name_fault(name, names):
            raise InputError(f"the source's name {fault}")
    for name in solution.experiment.setup.probe_positions:
        if fault := probe_name_fault(name):
            raise InputError(f"the probe {name!r}: {fault}")


def _present(place: Path | None, summary: Summary, per_run: list[str], began: float) -> None:
    """Write every file but result.h5. The summary comes last, so that its `seconds` include the others."""
    assert place is not None
    result = writing.write_derived(place, summary)
    if PARAMETERS in summary["files"]:
        carried = {name: entry for name, entry in summary["parameters"].items() if name not in per_run}
        write_parameters(place / PARAMETERS, carried, summary["converged"], summary["calibration"])
    write_picture(result, place / "result.png")
    write_report(result)
    writing.write_summary(place, summary | {"seconds": round(time.monotonic() - began, 3)})


def _put_calibration(store: Store, summary: Summary, checked: RunCheck | None) -> Summary:
    """Store the powers that a calibration's check found, and return the summary's entries for a fit."""
    recoveries = checked.recoveries if checked else {}
    for name, recovery in recoveries.items():
        store.put(f"found_again/{name}", recovery.found)
    record = asdict(calibration_of([summary], [checked] if checked else []))
    return {"calibration": record, **({"runs": {ONLY_RUN: checked.described()}} if checked else {})}


def _uncertainty(solution: Solution) -> tuple[Uncertainty | None, Summary]:
    """The standard deviations if there are any, and what the summary says of them."""
    provenance = solution.provenance
    if provenance.posterior_method == "off":
        return None, {"unavailable": "the problem file turns them off."}
    try:
        found = solution.uncertainty(provenance.posterior_method, provenance.samples)
    except UncertaintyUnavailable as reason:
        return None, {"unavailable": str(reason)}
    checked = (
        "checked"
        if solution.error_budget.refinement
        else "off"
        if solution.bands.discretisation is False
        else "too costly"
    )
    described = {"method": found.method, "samples": found.samples, "discretisation": checked}
    return found, described | {"from_fit": solution.bands.from_fit, "assumptions": wording.ASSUMPTIONS}


def _put_state(store: Store, solution: Solution, uncertainty: Uncertainty | None, levels: int | None) -> Summary:
    """Store the state and the probes, and return the summary's entry for the hottest point."""
    probes = solution.experiment.setup.probes.recorder(solution.experiment.solver.time.steps + 1)
    hottest = store.put_state(solution.experiment.state_solver, solution.load_terms(), [probes], levels)
    store.put("probes", probes.readings())
    if uncertainty and uncertainty.probe_std:
        store.put("probes_std", np.column_stack(list(uncertainty.probe_std.values())))
    return hottest


def _put_sources(store: Store, solution: Solution, uncertainty: Uncertainty | None) -> dict[str, Summary]:
    stated = solution.provenance.sources
    entries = {}
    for name in stated or solution.sources:  # a file's known sources keep their places among the sought ones
        if name in solution.sources:
            entries[name] = _put_sought_source(store, solution, name, uncertainty)
        else:
            entries[name] = writing.put_stated_source(store, solution.experiment.solver, stated[name])
            if uncertainty and solution.error_budget.uncertain:
                entries[name] |= _put_known_band(store, solution, stated[name])
    return entries


def _put_known_band(store: Store, solution: Solution, stated: StatedSource) -> Summary:
    """Store the band that uncertain parameters give a known source's power, if any, and return its summary entries."""
    solver = solution.experiment.solver
    error_budget = solution.error_budget
    sensitivities = np.array([writing.stated_power(solver, stated, Direction(p)) for p in error_budget.uncertain])
    # These derivatives hold the state fixed, so they are incomplete for a source that depends on the temperature.
    follows_state = u in terminals(as_expression(stated.at(stated.exact).value))
    if follows_state or not sensitivities.any():
        return {}
    sensitivities = error_budget.padded(sensitivities)
    power_std = np.sqrt(error_budget.variance(sensitivities))
    totals = solver.time.step * sensitivities.sum(axis=1)
    store.put(f"power_std/{stated.source.name}", power_std)
    return {
        "total_std": float(np.sqrt(error_budget.variance(totals))),
        "peak_power_std": float(power_std[np.argmax(np.abs(writing.stated_power(solver, stated)))]),
        "budget": error_budget.budget(totals),
    }


def _put_sought_source(store: Store, solution: Solution, name: str, uncertainty: Uncertainty | None) -> Summary:
    source = solution.found[name]
    resolution = solution.resolutions.get(name)
    space = source.source_space
    power = source.power()
    stated = solution.provenance.sources.get(name)
    entry = writing.put_source(store, source.term, source.rows, power, known=False)
    assert solution.estimate
    entry["penalty"] = solution.estimate.regularisation.kinds[list(solution.sources).index(name)]
    entry.update(balance=solution.balances[name], pattern_recovered=resolution and resolution.chequered)
    entry.update(roughness=roughness(space, source.rows), relative_std=None)
    if stated and stated.exact is not None:
        if stated.exact_depends_on_temperature:
            exact = source.like(source.term.project_along(stated.exact, solution.state.values))
            error, size = source.distance(exact), exact.norm()
        else:
            given = source.term.evaluate(stated.exact)
            error, size = (source.term.distance_to_evaluated(rows, *given) for rows in (source.rows, 0 * source.rows))
        entry.update(error=error, relative_error=error / size if size else None)
    if uncertainty:
        shares = uncertainty.determined[name].rows
        by_step = space.total(space.mass.apply(shares).sum(axis=1)) / space.patch.measure
        store.put_source(f"source_std/{name}", space, uncertainty.std[name].rows)
        store.put_source(f"determined/{name}", space, shares)
        store.put(f"determined_by_step/{name}", by_step)
        store.put(f"power_std/{name}", uncertainty.power_std[name])
        if space.source.bounds:
            _put_bounds(store, source.term, space.source.bounds)
        peak_std = float(uncertainty.power_std[name][np.argmax(np.abs(power))])
        entry.update(total_std=uncertainty.total_std[name], peak_power_std=peak_std, determined=float(by_step.mean()))
        entry.update(budget=uncertainty.budget[name], discretisation_parts=uncertainty.discretisation_parts[name])
        entry["relative_std"] = uncertainty.std[name].norm() / source.norm() if source.norm() else None
        entry["undetermined_since"] = uncertainty.undetermined_since[name]
    return entry


def _put_bounds(store: Store, term: SourceTerm, bounds: tuple[float, float]) -> None:
    """Store a source's bounds, and any that they imply for its power on each step. Bands are drawn within them."""
    space = term.space
    name = space.source.name
    comm = space.geometry.comm
    store.put(f"source_bounds/{name}", bounds)
    loads = np.sum(term.load_operator.loads(), axis=0)
    heats, cools = (comm.allreduce(int(np.any(sign * loads > 0))) for sign in (1, -1))
    if space.uniform or not (heats and cools):
        of_one = term.load_operator.power(np.ones(space.shape))
        with np.errstate(invalid="ignore"):
            limits = np.where(of_one == 0, 0.0, np.outer(bounds, of_one))
        store.put(f"power_bounds/{name}", np.sort(limits, axis=0))


def _put_candidates(store: Store, solution: Solution) -> None:
    """Store each source's power under every penalty that "auto" tried, the chosen one first."""
    if solution.estimate and (ranking := solution.estimate.ranking) and len(ranking.penalties) > 1:
        changes = ranking.values[ranking.order] - ranking.values[ranking.winner]
        powers = np.array([solution.problem.power_change(change) for change in changes])
        for (name, source), own in zip(solution.found.items(), solution.problem.controls.split_power(powers)):
            store.put(f"candidate_power/{name}", source.power() + own)
