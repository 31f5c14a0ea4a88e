"""Checks a calibration by finding a run's known sources again from its readings alone."""

from collections.abc import Mapping

import numpy as np
from firedrake.mesh import MeshGeometry
from pyadjoint import no_annotations

from ...common.errors import InputError, SolverError
from ...common.progress import Inner, Monitor
from ...io.problemfile.checked import CheckedFile
from ...uncertainty.discretisation import refinement
from ...uncertainty.model_error import RunCheck, recovery
from ..building import ProblemObjects

PENALTY = "h1"  # unless the file names one. It is as quick as l2, and does not pull a source's last steps to zero.
SEEKS = "a source is sought in the fit"
NO_HEAT = "no known source gives any heat"


@no_annotations
def check_run(file: CheckedFile, mesh: MeshGeometry, constants: Mapping[str, float], monitor: Monitor) -> RunCheck:
    """Seek each known source in turn as a history, with the others known and the parameters at these values."""
    if not all(source.keys.known for source in file.sources):
        return RunCheck(why_unchecked=SEEKS)
    monitor.begin("Finding the known source again")
    settings = file.solve_settings | ({} if file.keys.regularization.given("penalty") else {"penalty": PENALTY})
    recoveries = {}
    reason = None
    for source in file.sources:
        name = source.keys.name
        try:
            built = ProblemObjects(file, mesh, constants, withheld=name)
            problem = built.inverse_problem()
            true = problem.function(built.withheld_history).rows.ravel()
            if not np.any(problem.discrete.power(true)):
                continue
            solution = problem.solve(**settings, progress=Inner(monitor))
            if not solution.converged:
                raise SolverError(f"the search for {name!r} did not converge.")
            with solution.watched():
                errors = refinement(solution.answer, file.keys.uncertainty.discretisation)
                recoveries[name] = recovery(solution.answer, true, errors)
        except (InputError, SolverError) as error:  # the fit stands without its check
            reason = str(error).removesuffix(".")
    return RunCheck(recoveries, reason or (None if recoveries else NO_HEAT))
