"""srcid solve."""

import argparse
import shlex
import sys
import time
from typing import Any

import numpy as np
from firedrake import COMM_WORLD

from ..errors import UncertaintyUnavailable
from ..inverse.diagnosis import rms
from ..inverse.minimise import minimise
from ..inverse.posterior import Uncertainty
from ..inverse.regularisation import Regularisation
from ..inverse.solution import Solution
from ..outputs import folder, wording
from ..outputs.picture import write_picture
from ..outputs.report import write_report
from ..outputs.store import Store, open_store
from ..problemfile.build import Built
from ..problemfile.case import Case
from ..solvers.conjugate_gradient import Stopping
from . import writing
from .checkpoint import Checkpoint
from .display import Display
from .signals import StopRequest
from .supervisor import Supervisor

LONG_MARCH = 5 * 10**6  # steps × vertices, past which progress and signals are attended to inside a march


def run(arguments: argparse.Namespace, case: Case, stop: StopRequest) -> int:
    comm, keys = COMM_WORLD, case.keys
    checkpoint = Checkpoint(arguments.output, case.fingerprint, comm.size)
    comm.barrier()  # the first rank has checked and claimed the folder
    states = checkpoint.load(comm.rank) if arguments.resume else {}
    again = [
        "srcid",
        "solve",
        str(arguments.problem),
        "-o",
        str(arguments.output),
        *["--ranks", str(comm.size)] * (comm.size > 1),
        "--resume",
    ]
    with Display(arguments.quiet or comm.rank > 0) as display:
        if arguments.resume:
            display.say(
                "Resuming from the saved state." if states else "No iterations were saved; starting from the beginning."
            )
        supervisor = Supervisor(comm, display, stop, checkpoint, states, arguments.save_every, shlex.join(again))
        supervisor.begin("Setting up")
        built = Built(case)
        setup = built.problem._setup
        if case.grid.steps * len(case.body.points) > LONG_MARCH and len(case.body.points) > 5000:
            setup.march.heartbeat = supervisor.during_march
        penalty, solver = keys.regularization, keys.solver
        regularisation = Regularisation(setup, penalty.penalty, penalty.time_scale, penalty.length_scale)
        solution = minimise(
            regularisation,
            penalty.weight,
            Stopping(solver.rtol, solver.atol, solver.max_iterations),
            supervisor,
        )
        if comm.bcast(time.monotonic() - arguments.began > arguments.save_every / 2):
            checkpoint.save(states, comm)  # so that a full disk at the end does not cost the solve
        summary = writing.describe_problem(built, "solve", folder.SOLVED, arguments.output) | _describe(solution, case)
        uncertainty = _uncertainty(solution, case, summary)
        supervisor.begin("Writing the results")
        with writing.staging(arguments.output, built) as place:
            with open_store(place, built.model) as store:
                _store(store, built, solution, uncertainty, summary)
            if place:
                result = writing.write_derived(place, summary)
                write_picture(result, place / "result.png")
                write_report(result)
                writing.write_summary(place, summary | {"seconds": round(time.monotonic() - arguments.began, 3)})
    if comm.rank == 0:
        checkpoint.discard()
        print(*wording.answer(summary), *wording.quality(summary), sep="\n")
        for warning in summary["warnings"]:
            print(f"Warning: {warning}")
        print(f"Open {arguments.output / 'report.html'}")
        sys.stdout.flush()
    comm.barrier()
    return 0 if solution.converged else 1


def _describe(solution: Solution, case: Case) -> dict[str, Any]:
    sensors, observation = case.keys.data.sensors if case.keys.data else {}, solution._setup.observation
    used = sum(len(trace.residual) for trace in solution.fit)
    return {
        "converged": bool(solution.converged),
        "iterations": solution.iterations,
        "marches": solution.marches,
        "penalty": case.keys.regularization.penalty,
        "weight": solution.weight,
        "rule": solution._rule,
        "noise": solution.noise,
        "noise_given": observation.noise_given,
        "residual_rms": solution.residual_rms,
        "readings": used,
        "missing_readings": sum(len(trace.times) for trace in solution.fit) - used,
        "warnings": solution.warnings,
        "sensors": {
            trace.name: {
                "position": trace.position.tolist(),
                "offset": sensor.offset,
                "noise": trace.noise,
                "readings": len(trace.residual),
                "missing": len(trace.times) - len(trace.residual),
                "residual_rms": rms(trace.residual),
            }
            for trace, sensor in zip(solution.fit, sensors.values())
        },
    }


def _uncertainty(solution: Solution, case: Case, summary: dict[str, Any]) -> Uncertainty | None:
    keys = case.keys.uncertainty
    try:
        if keys.method == "off":
            raise UncertaintyUnavailable("the problem file turns them off.")
        found = solution.uncertainty(keys.method, keys.samples)
    except UncertaintyUnavailable as reason:
        summary["uncertainty"] = {"unavailable": str(reason)}
        return None
    summary["uncertainty"] = {
        "method": found.method,
        "samples": found.samples,
        "assumptions": wording.ASSUMPTIONS,
    }
    return found


def _store(
    store: Store, built: Built, solution: Solution, uncertainty: Uncertainty | None, summary: dict[str, Any]
) -> None:
    setup, fit = solution._setup, solution.fit
    probes = setup.probes.recorder(built.model.time.steps + 1)
    summary["hottest"] = store.put_state(
        setup.marched.feeds([source._rows for source in solution.sources.values()]), [probes]
    )
    summary["sources"] = {
        name: writing.put_given_source(store, built, name)
        if keys.known
        else _store_source(store, name, values.get("exact"), solution, uncertainty)
        for name, (keys, values) in built.sources.items()
    }
    store.put("probes", probes.readings())
    if uncertainty and uncertainty.probe_std:
        store.put("probes_std", np.column_stack(list(uncertainty.probe_std.values())))
    store.put("fit/times", fit[0].times)
    store.put("fit/positions", [trace.position for trace in fit])
    store.put("fit/readings", np.column_stack([trace.readings for trace in fit]))
    store.put("fit/model", np.column_stack([trace.model for trace in fit]))
    store.put("history", [(entry.objective, entry.gradient_norm) for entry in solution.history])
    if curve := solution.curve:
        store.put("weight_curve", np.column_stack([curve.weights, curve.misfit, curve.penalty]))


def _store_source(
    store: Store, name: str, exact: Any, solution: Solution, uncertainty: Uncertainty | None
) -> dict[str, Any]:
    source = solution.sources[name]
    space, power, resolution = source._space, source.power(), solution._resolutions.get(name)
    entry = writing.put_source(store, space, source._rows, power, known=False)
    entry.update(balance=solution.balances[name], pattern_recovered=resolution and resolution.chequered)
    if exact is not None:
        error, size = source.distance(exact), source.like(0.0).distance(exact)
        entry.update(error=error, relative_error=error / size if size else None)
    if uncertainty:
        shares = uncertainty.determined[name]._rows
        by_step = space.total(space.mass.apply(shares).sum(axis=1)) / space.patch.measure
        store.put_source(f"source_std/{name}", space, uncertainty.std[name]._rows)
        store.put_source(f"determined/{name}", space, shares)
        store.put(f"determined_by_step/{name}", by_step)
        store.put(f"power_std/{name}", uncertainty.power_std[name])
        peak_std = float(uncertainty.power_std[name][np.argmax(np.abs(power))])
        entry.update(total_std=uncertainty.total_std[name], peak_power_std=peak_std, determined=float(by_step.mean()))
    return entry
