"""Builds report.html, a single self-contained page, from a stored result."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

import jinja2
import numpy as np

from ..common.choices import IN_TIME
from ..common.simplices import written
from ..common.timegrid import evenly_spaced
from ..io.storage.folder import Summary
from ..io.storage.stored import StoredResult
from . import runs_wording, steady_section, wording
from .charts import COLOURS, GREY, INK, Chart, Line, chart
from .curves import curves
from .film_section import film_sections, line_maps
from .scenes import Scenes
from .units import Units

MOST_SENSORS = 48
MOST_FIELD_POINTS = 6
MEANS = 100  # a long record is also drawn as means over this many windows
LEAST_WINDOW = 15  # those means are drawn only if a window has at least this many steps
NO_PART = 1e-6  # a part of an uncertainty budget below this share of the largest is not listed
WEIGHTS_SHOWN = 1e5  # weights ρ up to this multiple of the chosen one are drawn; larger ones fit nothing


def _means(values: np.ndarray, window: int) -> np.ndarray:
    return values[: len(values) // window * window].reshape(-1, window).mean(axis=1)


def _source_charts(result: StoredResult, middles: np.ndarray) -> list[Chart]:
    charts = []
    units = Units(result.summary)
    for index, name in enumerate(result.summary["sources"]):
        power = result.power(name)
        colour = COLOURS[index % len(COLOURS)]
        window = len(middles) // MEANS
        lines = [Line("", middles, power.values, power.edges, colour)]
        if window >= LEAST_WINDOW:  # single steps of a long record merge into a blur
            mean = Line(f"mean of {window} steps", _means(middles, window), _means(power.values, window), colour=INK)
            lines = [replace(lines[0], name="each step"), mean]
        since = result.summary["sources"][name].get("undetermined_since")
        since = since and since / units.time_unit
        charts.append(
            chart(
                f"Power of the {wording.source_called(name)}",
                lines,
                units.axis("time"),
                units.axis("power"),
                undetermined=since,
            )
        )
    for curve in curves(result):
        line = Line("", curve.temperatures, curve.band.values, curve.band.edges)
        charts.append(chart(curve.title, [line], units.axis("temperature"), curve.label))
    if result.probes:
        lines = [
            Line(name, result.times / units.time_unit, band.values, band.edges) for name, band in result.probes.items()
        ]
        charts.append(chart("Temperature at the probes", lines, units.axis("time"), units.axis("temperature")))
    return charts


def _fit_charts(result: StoredResult) -> list[Chart]:
    fit = result.fit
    charts = []
    units = Units(result.summary)
    assert fit is not None
    times = fit.times / units.time_unit
    shown = evenly_spaced(len(fit.positions), MOST_SENSORS if fit.names else MOST_FIELD_POINTS)
    for index in shown:
        name = fit.names[index] if fit.names else f"Point {written(fit.positions[index])}"
        readings = fit.readings[:, index]
        model = fit.model[:, index]
        buckets = min(400, 6000 // len(shown))
        lines = [
            Line("readings", times, readings, colour=GREY, dots=True),
            Line("model", times, model, colour=COLOURS[0]),
        ]
        damage = [
            entry | {key: entry[key] / units.time_unit for key in ("start", "end")}
            for entry in result.summary.get("screened", ())
            if entry["name"] == name
        ]
        name = wording.trace_called(result.summary, name)
        charts.append(chart(name, lines, units.axis("time"), units.axis("temperature"), buckets=buckets, damage=damage))
        residual = Line("", times, model - readings, colour=COLOURS[1])
        charts.append(
            chart(
                f"{name}: model minus readings", [residual], units.axis("time"), units.axis("residual"), buckets=buckets
            )
        )
    return charts


def _determined_charts(result: StoredResult, middles: np.ndarray) -> list[Chart]:
    lines = [
        Line(name, middles, result.read(f"determined_by_step/{name}"))
        for name, source in result.summary["sources"].items()
        if source.get("determined") is not None and source["varies"] in IN_TIME
    ]
    title = "Share of each step's value that the data determined"
    return [chart(title, lines, Units(result.summary).axis("time"), "share", y_range=(0, 1))] if lines else []


def _candidate_charts(result: StoredResult, middles: np.ndarray) -> list[Chart]:
    names = [entry["penalty"] for entry in result.summary["candidates"]]
    units = Units(result.summary)
    charts = []
    for source in result.summary["sources"]:
        if (powers := result.read_if_stored(f"candidate_power/{source}")) is not None:
            rivals = [Line(name, middles, power) for name, power in zip(names[1:], powers[1:])]
            lines = [*rivals, Line(f"{names[0]} (chosen)", middles, powers[0], colour=INK)]
            charts.append(
                chart(
                    f"Power of the {wording.source_called(source)} under each penalty",
                    lines,
                    units.axis("time"),
                    units.axis("power"),
                )
            )
    return charts


def _solver_charts(result: StoredResult) -> list[Chart]:
    charts = []
    curve = result.read_if_stored("weight_curve")
    history = result.read("history")
    if curve is not None:
        chosen = curve[[np.argmin(np.abs(np.log(curve[:, 0] / result.summary["weight"])))]]
        curve = curve[curve[:, 0] <= WEIGHTS_SHOWN * chosen[0, 0]]
        for title, x, y, labels in (
            ("Misfit against weight", 0, 1, ("weight", "misfit")),
            ("L-curve", 1, 2, ("misfit", "penalty")),
        ):
            lines = [
                Line("tried", curve[:, x], curve[:, y]),
                Line("chosen", chosen[:, x], chosen[:, y], dots=True),
            ]
            charts.append(chart(title, lines, *labels, log="xy"))
    titles = ("Objective", "Gradient norm") if result.summary["penalty"] else ("Misfit",)
    for title, values in zip(titles, history.T):
        line = Line("", np.arange(len(values), dtype=float), values)
        charts.append(chart(title, [line], "iteration", title.lower(), log="y"))
    return charts


def _budgets(summary: Summary) -> dict[str, list[tuple[str, str, float]]]:
    """For each title, the causes with their ±2σ and the length of their bars in per cent."""
    found = {}
    whole, quantity = ("power", "power") if wording.is_steady(summary) else ("total", "heat")
    for name, entry in wording.budgets(summary).items():
        parts = {cause: std for cause, std in entry["budget"].items() if cause != "discretisation"}
        parts |= {f"discretisation: {cause}": std for cause, std in entry["discretisation_parts"].items()}
        unit = Units(summary).after(quantity) * ("total" in entry)
        longest = max(parts.values()) or 1.0
        title = f"The {whole} of the {wording.source_called(name)}" if "total" in entry else name
        ordered = sorted((part for part in parts.items() if part[1] > NO_PART * longest), key=lambda part: -part[1])
        found[title] = [(cause, f"± {float(f'{2 * std:.2g}'):g}{unit}", 100 * std / longest) for cause, std in ordered]
    return found


def _figures(result: StoredResult) -> dict[str, object]:
    """The charts over time or, for a steady problem, the tables that take their place."""
    figures: dict[str, object] = {"source_charts": [], "source_tables": [], "fit_tables": [], "determined_charts": []}
    if result.is_steady:
        fit_tables, fit_charts = steady_section.fit_figures(result)
        return figures | {
            "source_tables": steady_section.source_tables(result),
            "fit_tables": fit_tables,
            "fit_charts": fit_charts,
            "candidate_tables": steady_section.candidate_tables(result),
        }
    middles = (result.times[:-1] + result.times[1:]) / 2 / Units(result.summary).time_unit
    return figures | {
        "source_charts": _source_charts(result, middles),
        "fit_charts": _fit_charts(result),
        "determined_charts": _determined_charts(result, middles),
        "candidate_charts": _candidate_charts(result, middles),
    }


def check_chart(title: str, result: StoredResult, known: np.ndarray, found: np.ndarray) -> Chart:
    """A known source's power beside the one that a calibration's check found from the readings."""
    units = Units(result.summary)
    middles = (result.times[:-1] + result.times[1:]) / 2 / units.time_unit
    lines = [Line("known", middles, known, colour=INK), Line("found again", middles, found, colour=COLOURS[1])]
    return chart(title, lines, units.axis("time"), units.axis("power"))


def _check_charts(result: StoredResult) -> list[Chart]:
    return [
        check_chart(f"The check of the {wording.source_called(name)}", result, result.power(name).values, found)
        for name in result.summary["sources"]
        if not result.is_steady and (found := result.read_if_stored(f"found_again/{name}")) is not None
    ]


@cache  # so that a batch compiles its templates once
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(point=written, number=lambda value: "–" if value is None else f"{value:.4g}")
    return environment


def write_page(folder: Path, template: str, content: Mapping[str, object]) -> None:
    """Fill in a template as the folder's report.html. All text is escaped."""
    (folder / "report.html").write_text(_environment().get_template(template).render(content), encoding="utf-8")


def write_report(result: StoredResult) -> None:
    summary = result.summary
    content: dict[str, object] = {
        "summary": summary,
        "fit": wording.fit(summary),
        "convergence": wording.convergence(summary),
        "choice": wording.how_chosen(summary),
        "advice": wording.advice(summary),
        "undetermined": wording.UNDETERMINED,
        "check": runs_wording.check(summary),
        "check_charts": _check_charts(result),
        "coverage": [*wording.coverage(summary), *runs_wording.for_later(summary)],
        "budgets": _budgets(result.summary),
        "units": Units(summary),
        "uncertain": {name: entry for name, entry in summary["parameters"].items() if entry["std"]},
        "plus_minus": wording.plus_minus,
        "steady": result.is_steady,
        "films": film_sections(result),
        "line_maps": line_maps(result),
        **_figures(result),
        "solver_charts": _solver_charts(result),
        "scenes": Scenes(result).build(),
    }
    write_page(result.folder, "report.html", content)
