"""`srcid plan`: choose sensor positions, and print them as a [data.sensors] table with the expected errors."""

import argparse
import json
from pathlib import Path

from ..api.case import Case
from ..api.planning import Plan
from ..common.toml_text import as_toml, toml_key
from . import ranks

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
LOST = 0.5  # an expected error above this share of a source's size draws advice on the penalty


def run(arguments: argparse.Namespace, case: Case, _: object) -> int:
    plan = case.plan(arguments.sensors, arguments.noise, on=arguments.on, progress=not arguments.quiet)
    picture: Path | None = arguments.picture
    if picture:
        picture = picture if picture.suffix.lower() in PICTURE_SUFFIXES else picture / "plan.png"
        picture.parent.mkdir(parents=True, exist_ok=True)
        plan.draw(picture)
    if ranks.rank() == 0:
        sensors = case.file.sensors_as_given | dict(zip(plan.names, plan.positions))
        table = "\n".join(["[data.sensors]", *(f"{toml_key(name)} = {as_toml(at)}" for name, at in sensors.items())])
        if arguments.json:
            keys = ("positions", "names", "errors", "sizes", "next_position", "next_errors")
            print(json.dumps({key: getattr(plan, key) for key in keys} | {"table": table}, indent=2))
        else:
            comments = [*_findings(plan), *([f"Drew {picture}"] if picture else [])]
            print(table, "", *(f"# {line}" for line in comments), sep="\n")
    return 0


def _findings(plan: Plan) -> list[str]:
    lines = ["The expected RMS error of each history, as a share of its own RMS:"]
    for name, error in plan.errors.items():
        more = f"; with one more sensor {plan.next_errors[name]:.1%}" if plan.next_errors else ""
        lines.append(f"  {toml_key(name)}: {error:.1%} of {plan.sizes[name]:.3g}{more}")
    if plan.next_position:
        lines.append(f"One more would best go at {as_toml(plan.next_position)}.")
    if max(plan.errors.values()) > LOST:
        lines.append("Most of such an error is in changes too quick for the sensors to follow. If the sources are")
        lines.append('smooth, say so with penalty = "h1" or "h2" in [regularization].')
    return lines
