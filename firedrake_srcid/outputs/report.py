"""report.html: one page that needs nothing else."""

from dataclasses import replace
from typing import Any

import jinja2
import numpy as np

from ..simplices import written
from . import wording
from .charts import COLOURS, GREY, Chart, Line, chart
from .result import Result
from .scenes import Scenes
from .xdmf import spread

MOST_SENSORS, MOST_FIELD_POINTS = 48, 6


def _source_charts(result: Result, middles: np.ndarray) -> list[Chart]:
    charts = []
    for index, name in enumerate(result.summary["sources"]):
        power = result.power(name)
        colour, window = COLOURS[index % len(COLOURS)], len(middles) // 100
        lines = [Line("", middles, power.values, power.std, colour)]
        if window >= 15:  # single steps of a long record merge into a blur
            means = (
                values[: len(values) // window * window].reshape(-1, window).mean(axis=1)
                for values in (middles, power.values)
            )
            lines = [replace(lines[0], name="each step"), Line(f"mean of {window} steps", *means, colour="#1c2128")]  # type: ignore[misc]
        charts.append(chart(f"Power of {name}", lines, "time", "power"))
    if result.probes:
        lines = [Line(name, result.times, band.values, band.std) for name, band in result.probes.items()]
        charts.append(chart("Temperature at the probes", lines, "time", "temperature"))
    return charts


def _fit_charts(result: Result) -> list[Chart]:
    fit, charts = result.fit, []
    assert fit is not None
    shown = spread(len(fit.positions), MOST_SENSORS if fit.names else MOST_FIELD_POINTS)
    for index in shown:
        name = fit.names[index] if fit.names else f"Point {written(fit.positions[index])}"
        readings, model, buckets = fit.readings[:, index], fit.model[:, index], min(400, 6000 // len(shown))
        lines = [
            Line("readings", fit.times, readings, colour=GREY, dots=True),
            Line("model", fit.times, model, colour=COLOURS[0]),
        ]
        charts.append(chart(name, lines, "time", "temperature", buckets=buckets))
        residual = Line("", fit.times, model - readings, colour=COLOURS[1])
        charts.append(chart(f"{name}: model minus readings", [residual], "time", "residual", buckets=buckets))
    return charts


def _determined_charts(result: Result, middles: np.ndarray) -> list[Chart]:
    lines = [
        Line(name, middles, result._read(f"determined_by_step/{name}"))
        for name, source in result.summary["sources"].items()
        if source.get("determined") is not None and source["varies"] != "space"
    ]
    return (
        [chart("Share of each step's value that the data determined", lines, "time", "share", y_range=(0, 1))]
        if lines
        else []
    )


def _solver_charts(result: Result) -> list[Chart]:
    charts, curve, history = [], result._read("weight_curve"), result._read("history")
    if curve is not None:
        chosen = curve[[np.argmin(np.abs(np.log(curve[:, 0] / result.summary["weight"])))]]
        curve = curve[curve[:, 0] <= 1e5 * chosen[0, 0]]
        for title, x, y, labels in (
            ("Misfit against weight", 0, 1, ("weight", "misfit")),
            ("L-curve", 1, 2, ("misfit", "penalty")),
        ):
            lines = [
                Line("tried", curve[:, x], curve[:, y]),
                Line("chosen", chosen[:, x], chosen[:, y], dots=True),
            ]
            charts.append(chart(title, lines, *labels, log="xy"))
    for title, values in zip(("Objective", "Gradient norm"), history.T):
        charts.append(
            chart(
                title,
                [Line("", np.arange(len(values), dtype=float), values)],
                "iteration",
                title.lower(),
                log="y",
            )
        )
    return charts


def write_report(result: Result) -> None:
    summary, middles = result.summary, (result.times[:-1] + result.times[1:]) / 2
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(point=written, number=lambda value: "–" if value is None else f"{value:.4g}")
    content: dict[str, Any] = {
        "summary": summary,
        "quality": wording.quality(summary),
        "plus_minus": wording.plus_minus,
        "source_charts": _source_charts(result, middles),
        "fit_charts": _fit_charts(result),
        "determined_charts": _determined_charts(result, middles),
        "solver_charts": _solver_charts(result),
        "scenes": Scenes(result).build(),
    }
    (result.folder / "report.html").write_text(
        environment.get_template("report.html").render(content), encoding="utf-8"
    )
