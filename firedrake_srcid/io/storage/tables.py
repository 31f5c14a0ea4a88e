"""Writes the CSV files of a result."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...common.choices import IN_SPACE
from .folder import Summary
from .stored import Band, Fit, StoredResult

Columns = list[tuple[str, np.ndarray]]
BLOCK = 50_000


def as_text(name: str) -> str:
    """A spreadsheet would run a cell that begins like a formula; an apostrophe keeps it text."""
    return "'" + name if name.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else name


def write_csv(path: Path, columns: Sequence[tuple[str, np.ndarray]]) -> None:
    """Numbers keep all their digits, and NaN becomes an empty cell."""
    with path.open("w", encoding="utf-8", newline="") as stream:
        header = [as_text(name) for name, _ in columns]
        # Some spreadsheets split at semicolons and tabs, which would start a new cell inside a name.
        quoting = csv.QUOTE_ALL if set("".join(header)) & set(";\t") else csv.QUOTE_MINIMAL
        csv.writer(stream, lineterminator="\n", quoting=quoting).writerow(header)  # type: ignore[arg-type]
        for start in range(0, len(columns[0][1]), BLOCK):
            rows = zip(*(map(repr, values[start : start + BLOCK].tolist()) for _, values in columns))
            stream.write("\n".join(map(",".join, rows)).replace("nan", "") + "\n")


def _with_std(name: str, band: Band) -> Columns:
    return [(name, band.values)] + ([] if band.std is None else [(f"{name}_std", band.std)])


def long_form(times: np.ndarray, points: np.ndarray, time_name: str = "t") -> Columns:
    """The time and the coordinates of each row of a table that lists every point at every time."""
    return [(time_name, np.repeat(times, len(points))), *zip("xyz", np.tile(points, (len(times), 1)).T)]


def _fit_columns(fit: Fit) -> Columns:
    if not fit.names:
        return [
            *long_form(fit.times, fit.positions),
            ("value", fit.readings.ravel()),
            ("model", fit.model.ravel()),
        ]
    columns = [("t", fit.times)]
    for name, readings, model in zip(fit.names, fit.readings.T, fit.model.T):
        columns += [(name, readings), (f"{name}_model", model)]
    return columns


def write_tables(result: StoredResult) -> None:
    sources: Columns = [("t_start", result.times[:-1]), ("t_end", result.times[1:])]
    for name, source in result.summary["sources"].items():
        sources += _with_std(name, result.source(name)) if source["varies"] not in IN_SPACE else []
        sources += _with_std(f"{name}_power", result.power(name))
        if (temperature := result.temperature(name)) is not None:
            sources.append((f"{name}_temperature", temperature))
    steps = len(result.times) - 1
    write_csv(result.folder / "source.csv", [(name, np.broadcast_to(values, steps)) for name, values in sources])
    probes = [column for name, band in result.probes.items() for column in _with_std(name, band)]
    levels = np.s_[-1:] if result.is_steady else np.s_[:]
    write_csv(result.folder / "probes.csv", [(name, values[levels]) for name, values in [("t", result.times), *probes]])
    if result.fit:
        write_csv(result.folder / "fit.csv", _fit_columns(result.fit))


def write_runs_table(path: Path, summary: Summary) -> None:
    """A row for each run of a common summary. A cell is empty where a run has no such figure."""
    rows = []
    for name, run in summary["runs"].items():
        row = {"run": as_text(name), "failed": as_text(run["failed"] or "")}
        row |= {key: run.get(key) for key in ("converged", "residual_rms", "residual_share")}
        row |= {key: run[key] for key in ("total_error", "history_error") if key in run}
        for source, entry in run.get("sources", {}).items():
            row |= {as_text(f"{source}.{key}"): value for key, value in entry.items() if key != "known"}
        for parameter, entry in summary["parameters"].items():
            row[f"{parameter}.value"] = entry["by_run"].get(name)
            row[f"{parameter}.std"] = entry["std_by_run"].get(name)
        rows.append(row)
    with path.open("w", encoding="utf-8", newline="") as stream:
        heads = list(dict.fromkeys(head for row in rows for head in row))
        # All text is quoted, since some spreadsheets would start a new cell at a semicolon in a name or a message.
        writer = csv.DictWriter(stream, heads, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writeheader()
        writer.writerows(rows)
