"""Puts a calibration's check, and the common summary of several runs, into sentences and a table."""

from collections.abc import Iterator

from ..common.errors import percent
from ..io.storage.folder import Summary
from . import wording
from .units import Units

ONE_RUN = (
    "With one run, the rig's repeatability is unknown, and is not in these deviations. A second run would measure it: "
    "add a [[run]] for each."
)
SCATTER = (
    "± is two standard deviations of a constant in a further run, so it includes the scatter between the runs. Few "
    "runs say little of that scatter, so it has a weak prior: two more runs that scatter by half of a run's own "
    "deviation."
)


def by_runs(sentences: dict[str, list[str]]) -> Iterator[str]:
    """Each sentence once, after the names of the runs that have it, unless all do."""
    for sentence in dict.fromkeys(sentence for own in sentences.values() for sentence in own):
        names = [repr(name) for name, own in sentences.items() if sentence in own]
        yield (
            sentence if len(names) == len(sentences) else f"Run{'s' * (len(names) > 1)} {', '.join(names)}: {sentence}"
        )


def check(summary: Summary) -> list[str]:
    """Lines on how well the known sources were found again. There are none unless a calibration tried that."""
    runs = {name: run for name, run in summary.get("runs", {}).items() if "unchecked" in run}
    checked = [run for run in runs.values() if run["total_error"] is not None]
    reasons = {}
    for name, run in runs.items():
        left_out = "There is no check" if run["total_error"] is None else "The check leaves out a source"
        reasons[name] = [f"{left_out}, since {run['unchecked']}."] if run["unchecked"] else []
    if not checked:
        return list(by_runs(reasons))
    total, history = (percent(max(abs(run[key]) for run in checked)) for key in ("total_error", "history_error"))
    steady = wording.is_steady(summary)
    within = (
        f"the power was within {total}" if steady else f"the total was within {total}, and the history within {history}"
    )
    alone = summary["calibration"]["runs"] == 1
    these = "this run" if alone else "these runs" if len(checked) == len(runs) else f"{len(checked)} of these runs"
    how = "Its known source was found again from its readings, with the constants that were fitted to them."
    if not alone:
        how = "Each run's known source was found again from its readings alone, with the other runs' constants."
    return [f"On {these} {within}. {how}", *by_runs(reasons)]


def for_later(summary: Summary) -> list[str]:
    """Lines on what a later measurement gets from this calibration."""
    record = summary.get("calibration")
    if not record or not summary.get("runs"):
        return []
    lines = [ONE_RUN if record["runs"] == 1 else SCATTER]
    if record["total_model_error"] is not None:
        total, step = (percent(2 * record[key]) for key in ("total_model_error", "step_model_error"))
        added = f"±{total} on a power" if wording.is_steady(summary) else f"±{total} on a total, and ±{step} on a step"
        lines.append(f"A later measurement's bands will include a model error of {added}.")
    return lines


def table(summary: Summary) -> list[list[str]]:
    """The table of all runs, with its heads as the first row."""
    units = Units(summary)
    runs = summary["runs"]
    solved = {name: run for name, run in runs.items() if not run["failed"]}
    columns: dict[str, dict[str, str]] = {"Run": {name: name for name in runs}}
    for name, entry in summary["parameters"].items():
        if entry["fitted"]:
            own = entry["by_run"].items()
            columns[f"Fitted {name}"] = {run: wording.plus_minus(v, entry["std_by_run"][run]) for run, v in own}
    whole = units.axis("power" if wording.is_steady(summary) else "heat")
    for run, entry in solved.items():
        for name, source in entry["sources"].items():
            head = f"{name}{', known' * source['known']}: {whole}"
            columns.setdefault(head, {})[run] = wording.plus_minus(source["total"], source["total_std"])
    checked = {name: run for name, run in solved.items() if run.get("total_error") is not None}
    columns["Total's error"] = {name: percent(run["total_error"], "+") for name, run in checked.items()}
    if not wording.is_steady(summary):
        columns["History's error"] = {name: percent(run["history_error"]) for name, run in checked.items()}
    shares = {name: run["residual_share"] for name, run in solved.items()}
    columns["Residual ÷ signal"] = {name: percent(share) for name, share in shares.items() if share is not None}
    columns["State"] = {name: _state(run) for name, run in runs.items()}
    shown = {head: cells for head, cells in columns.items() if cells}
    return [list(shown), *([cells.get(name, "–") for cells in shown.values()] for name in runs)]


def _state(run: Summary) -> str:
    if run["failed"] or not run["converged"]:
        return "failed" if run["failed"] else "not converged"
    count = len(run["warnings"])
    return f"{count} warning{'s' * (count > 1)}" if count else "done"


def constants(summary: Summary) -> list[str]:
    """Lines on the constants that a later measurement would load."""
    of_rig = {name: entry for name, entry in summary["parameters"].items() if not entry["per_run"]}
    return wording.parameters({"parameters": of_rig})


def screen(summary: Summary) -> list[str]:
    """All that the command prints of several runs, but for the warnings."""
    rows = table(summary)
    widths = [max(map(len, column)) for column in zip(*rows)]
    aligned = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows]
    return [*check(summary), *aligned, *constants(summary), *(for_later(summary) or ["± is two standard deviations."])]
