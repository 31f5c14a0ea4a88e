"""The part of a result that compares the model with the readings: its entries in summary.json and in result.h5."""

from dataclasses import asdict

import numpy as np

from ..common.errors import InputError
from ..io.storage.folder import Summary
from ..io.storage.store import Store
from ..observations.observation import Trace
from ..uncertainty.extrapolation import range_of
from ..uncertainty.misfit import rms
from .solution import Solution

PICTURES = ("readings", "model")  # of a film's sample. Single precision holds all the digits that a camera has.


def require_distinct_names(solution: Solution) -> None:
    names = [*(film.name for film in solution.experiment.observation.films), *(t.name for t in _traces(solution))]
    if len(set(names)) < len(names):
        raise InputError("a sensor has the name of a film, or of a field's point, such as 'point 1'. Rename it.")


def _traces(solution: Solution) -> list[Trace]:
    """The traces of the sensors and of the fields' points, without those of the films' bins."""
    return [trace for trace in solution.fit if not trace.of_film]


def describe_fit(solution: Solution) -> Summary:
    observation = solution.experiment.observation
    estimate = solution.estimate
    traces = _traces(solution)
    # A field alone is stored as rows of points. Beside sensors or films, each of its points is listed as a sensor.
    named = traces if observation.films or any(trace.is_sensor for trace in traces) else []
    used = sum(len(trace.residual) for trace in traces)
    missing = sum(len(trace.times) for trace in traces) - used
    return {
        "converged": bool(solution.converged),
        "iterations": solution.iterations,
        "marches": solution.marches,
        "penalty": solution.penalty,
        "penalty_is_default": solution.provenance.penalty_is_default and solution.penalty == "l2",
        "candidates": [asdict(candidate) for candidate in solution.candidates],
        "untried_penalties": estimate.ranking.too_costly.tolist() if estimate and estimate.ranking else [],
        "weight": solution.weight,
        "time_scale": solution.time_scale,
        "length_scale": solution.length_scale,
        "depends_on_temperature": any(term.depends_on_temperature for term in solution.problem.terms),
        "rule": estimate and estimate.weight.rule,
        "fit_iterations": solution.fitted and solution.fitted.minimum.iterations,
        "noise": _number(solution.noise),
        "noise_given": observation.noise_given,
        "residual_rms": solution.residual_rms,
        "residual_share": solution.residual_share,
        "reading_range": range_of(solution.fit),
        "calibrated_on": asdict(solution.calibration) if solution.calibration else None,
        "readings": used + sum(int(film.readings.counts.sum()) for film in observation.films),
        "missing_readings": missing,
        "warnings": solution.warnings,
        "screened": solution.provenance.screened,
        "sensors": {
            str(trace.name): {
                "position": trace.position.tolist(),
                "offset": trace.offset,
                "lag": trace.lag,
                "mean": trace.is_mean,
                "noise": _number(trace.noise),
                "readings": len(trace.residual),
                "missing": len(trace.times) - len(trace.residual),
                "residual_rms": rms(trace.residual),
            }
            for trace in named
        },
        "films": {
            film.name: {
                "width": film.reduced.pictures.whole_shape[1],
                "height": film.reduced.pictures.whole_shape[0],
                "frames": film.reduced.frame_count,
                "pixels": int(film.reduced.used.sum()),
                "bins": film.outputs.count,
                "noise": _number(film.noise),
                "noise_given": film.noise_given,
                "residual_rms": solution.films[film.name].residual_rms,
            }
            for film in observation.films
        },
    }


def _number(value: float | None) -> float | None:
    """A plain float or None, since scripts may give NumPy's numbers, which JSON does not take."""
    return None if value is None else float(value)


def put_fit(store: Store, solution: Solution) -> None:
    observation = solution.experiment.observation
    table = observation.table(solution.answer.outputs[0])
    centres = [film.readings.bins.positions.mean(axis=0) for film in observation.films]
    store.put("fit/times", table.times)
    store.put("fit/positions", [*centres, *(trace.position for trace in _traces(solution))])
    store.put("fit/readings", table.readings)
    store.put("fit/model", table.model)
    store.put("history", [(entry.objective, entry.gradient_norm) for entry in solution.history])
    if curve := solution.curve:
        store.put("weight_curve", np.column_stack([curve.weights, curve.misfit, curve.penalty]))
    for index, film in enumerate(solution.films.values()):
        for key in ("times", "rows", "columns", "outline", "positions"):
            store.put(f"films/{index}/{key}", getattr(film, key))
        pictures = {key: getattr(film, key) for key in PICTURES}
        for key, picture in (pictures | {f"source/{name}": one for name, one in film.sources.items()}).items():
            store.put(f"films/{index}/{key}", picture.astype(np.float32))
        for name, view in film.views.items():
            for key, array in asdict(view).items():
                store.put(f"films/{index}/view/{name}/{key}", array)
