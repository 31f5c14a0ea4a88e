"""Builds the common report.html of several runs."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..common.timegrid import evenly_spaced
from ..io.storage.folder import Summary, our_summary
from ..io.storage.stored import StoredResult
from . import runs_wording, wording
from .charts import Chart, Line, chart
from .page import check_chart, write_page
from .units import Units

MOST_RUNS = 24  # that get charts, which keeps the page small; each run's own report has its charts


def write_runs_report(
    place: Path, output: Path, summary: Summary, found_again: Mapping[str, Mapping[str, np.ndarray]]
) -> None:
    """Write the page into `place`. The runs' results are in `output`.

    `found_again` has the known and the found power as two rows, by the names of the run and the source.
    """
    solved = [name for name, run in summary["runs"].items() if not run["failed"]]
    charts: list[Chart] = []
    for index in evenly_spaced(len(solved), MOST_RUNS):
        name = solved[index]
        result = StoredResult(output / name, our_summary(output / name))
        if not result.is_steady:
            charts += _charts(name, result, found_again.get(name, {}))
    content = {
        "summary": summary,
        "check": runs_wording.check(summary),
        "table": runs_wording.table(summary),
        "constants": runs_wording.constants(summary),
        "for_later": runs_wording.for_later(summary),
        "charts": charts,
        "some_charts": len(solved) > MOST_RUNS,
    }
    write_page(place, "runs.html", content)


def _charts(run: str, result: StoredResult, found_again: Mapping[str, np.ndarray]) -> list[Chart]:
    """The power of each source that was sought, and of each known one beside what was found again."""
    units = Units(result.summary)
    charts = []
    for name, source in result.summary["sources"].items():
        title = f"{run}: power of the {wording.source_called(name)}"
        if name in found_again:
            charts.append(check_chart(title, result, *found_again[name]))
        elif not source["known"]:
            power = result.power(name)
            middles = (result.times[:-1] + result.times[1:]) / 2 / units.time_unit
            line = Line("", middles, power.values, power.edges)
            charts.append(chart(title, [line], units.axis("time"), units.axis("power")))
    return charts
