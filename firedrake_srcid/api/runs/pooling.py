"""Joins the summaries of a calibration's runs into the rig's constants, and into the record of what it covered."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from ...common.calibration import Calibration
from ...io.readers.tables.units import converted
from ...io.storage.folder import Summary
from ...uncertainty.model_error import RunCheck, shares_of
from ...uncertainty.random_effects import Gaussian, RandomEffects

# A run stands apart if a constant lies this many standard deviations from what the other runs predict. With few runs,
# chance does that now and then, so it must also differ by more than the few per cent by which any rig wanders.
APART_DEVIATIONS = 4.0
APART_SHARE = 0.05

Parameters = Mapping[str, Summary]  # the entries of one run's parameters, by their names


def _predictive(runs: Sequence[Parameters], per_run: Collection[str]) -> Gaussian | None:
    """The rig's constants in a further run; None if these runs fit none."""
    fitted = [[n for n, entry in run.items() if entry["fitted"] and entry["std"] and n not in per_run] for run in runs]
    if not any(fitted):
        return None
    shared = [name for name in runs[0] if name not in per_run and runs[0][name]["std"] and _is_given(name, runs)]
    estimates = [Gaussian.of_entries(run, [*own, *shared]) for run, own in zip(runs, fitted) if own]
    pooled = RandomEffects(estimates, shared).predictive()
    # Correlations can carry a weighted mean beyond every run's value, and so past a bound or to an invalid value. It is
    # brought back into the runs' range, and that move is added to its deviation.
    values = [[one.values[one.names.index(name)] for one in estimates if name in one.names] for name in pooled.names]
    within_range = np.clip(pooled.values, list(map(min, values)), list(map(max, values)))
    move = within_range - pooled.values
    return Gaussian(pooled.names, within_range, pooled.covariance + np.outer(move, move))


def _is_given(name: str, runs: Sequence[Parameters]) -> bool:
    """Whether every run states this parameter alike, and none fits it."""
    stated = {(run[name]["value"], run[name]["std"], run[name]["fitted"]) if name in run else None for run in runs}
    return len(stated) == 1 and not runs[0][name]["fitted"]


def pooled_parameters(runs: Mapping[str, Parameters], per_run: Collection[str]) -> dict[str, Summary]:
    """An entry for each parameter of any run. One that is not the rig's has `per_run`, and the runs' plain mean."""
    listed = list(runs.values())
    rig = _predictive(listed, per_run)
    found = {}
    for name in dict.fromkeys(name for run in listed for name in run):
        fitted = any(run[name]["fitted"] for run in listed if name in run)
        entries = {key: run[name] for key, run in runs.items() if name in run and run[name]["fitted"] == fitted}
        values = [entry["value"] for entry in entries.values()]
        given = name in listed[0] and _is_given(name, listed)
        entry: Summary = {"value": values[0] if given else float(np.mean(values)), "std": 0.0, "correlations": {}}
        if rig and name in rig.names:
            entry = rig.entry(name)
        elif given:
            entry["std"] = listed[0][name]["std"]
        found[name] = entry | {
            "fitted": fitted,
            "per_run": name in per_run or not (fitted or given),
            "by_run": dict(zip(entries, values)),
            "std_by_run": {key: own["std"] for key, own in entries.items()},
        }
    return found


def constants_without(run: str, runs: Mapping[str, Parameters], per_run: Collection[str]) -> dict[str, float]:
    """A run's values of all parameters, with those that it fits for the rig replaced by the other runs' mean."""
    own = runs[run]
    others = _predictive([parameters for name, parameters in runs.items() if name != run], per_run)
    replaced = dict(zip(others.names, others.values.tolist())) if others else {}
    return {
        name: replaced[name] if entry["fitted"] and name in replaced else entry["value"] for name, entry in own.items()
    }


def outlier_warnings(runs: Mapping[str, Parameters], per_run: Collection[str]) -> Iterator[str]:
    """Name the run that stands farthest apart, if any does. Of two runs, neither is the odd one."""
    apart = []
    for run, own in runs.items() if len(runs) > 2 else ():
        others = _predictive([parameters for name, parameters in runs.items() if name != run], per_run)
        for name, value, variance in zip(others.names, others.values, np.diag(others.covariance)) if others else ():
            if name in own and own[name]["fitted"] and abs(own[name]["value"] - value) > APART_SHARE * abs(value):
                distance = abs(own[name]["value"] - value) / np.sqrt(variance + own[name]["std"] ** 2)
                apart.append((distance, run, name, value))
    if apart and max(apart)[0] > APART_DEVIATIONS:
        _, run, name, value = max(apart)
        yield (
            f"The run {run!r} stands apart from the others: it gives {name} = {runs[run][name]['value']:.4g}, and "
            f"they give {value:.4g}. It widens the bands. Leave it out if something went wrong in it, but not if a "
            "later measurement could be like it."
        )


def calibration_of(summaries: Sequence[Summary], checks: Sequence[RunCheck]) -> Calibration:
    """The record of the runs with these summaries, and with these checks."""
    units = [(summary["units"] or {}).get("temperature") for summary in summaries]
    readings = []
    for summary, unit in zip(summaries, units):
        ends = np.array(summary["reading_range"])
        readings += (converted(ends, unit, units[0]) if unit and units[0] else ends).tolist()
    problems = [summary["problem"] for summary in summaries]
    powers = [abs(source["peak_power"]) for summary in summaries for source in summary["sources"].values()]
    return Calibration(
        len(summaries),
        [min(readings), max(readings)],
        units[0],
        max((problem["end"] - problem["start"] for problem in problems if not problem["steady"]), default=None),
        max(powers, default=None),
        _residual_share(summaries),
        *shares_of(checks),
    )


def _residual_share(summaries: Sequence[Summary]) -> float | None:
    """The RMS residual of all runs over their RMS signal, so that a run with hardly any signal counts little."""
    with_signal = [summary for summary in summaries if summary["residual_share"]]
    residuals, shares = (np.array([own[key] for own in with_signal]) for key in ("residual_rms", "residual_share"))
    return float(np.linalg.norm(residuals) / np.linalg.norm(residuals / shares)) if with_signal else None
