"""Parses a problem file's TOML and validates it against the schema. Errors name keys as the user wrote them."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ...common import limits
from ...common.choices import FROM_READINGS, IN_SPACE, NONSMOOTH_PENALTIES, STEADY
from ...common.errors import InputError, suggestion
from ...common.penalty_terms import read_terms, require_rule_if_auto
from ..readers.text import decode
from ..storage.names import probe_name_fault, source_name_fault
from .entries import Table
from .schema import Mesh, ProblemFile, Source

Keys = TypeVar("Keys", bound=Table)

MOST_REPORTED = 5
TOO_DEEP = "lists or tables are nested too deeply."
EXPECTED = {
    "float_type": "a number", "int_type": "a whole number", "string_type": "text in quotes",
    "bool_type": "true or false", "list_type": "a list", "dict_type": "a table", "model_type": "a table",
}  # fmt: skip
MESH_KEYS = {
    "file": {"size", "join", "array", "name"},
    "interval": {"cells", "growth", "layers"},
    "rectangle": {"cells", "growth", "x", "y"},
    "box": {"cells", "growth", "x", "y", "z"},
}


def key_path(*parts: str | int) -> str:
    """A key as the user would write it. Sources are counted from 1."""
    written = (
        f"[{p + 1}]" if isinstance(p, int) else f".{p}" if re.fullmatch(r"[\w-]+", p) else f'."{p}"' for p in parts
    )
    return "".join(written).removeprefix(".")


def film_path(index: int, count: int) -> str:
    """The key of one of `count` [film] tables."""
    return key_path("film", index) if count > 1 else "film"


def read_toml(path: Path) -> tuple[str, dict[str, object]]:
    """Return the file's text, and its keys as they were given."""
    limits.require_file(path, limits.PROBLEM_FILE_BYTES)
    text = decode(path.read_bytes(), None, [])
    try:
        return text, tomllib.loads(text)
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError as error:
        raise InputError(f"this is not valid TOML: {error}.{_toml_hint(text, str(error))}") from None


def checked_keys(given: dict[str, object]) -> ProblemFile:
    """Validate the keys of one problem, each by itself and against each other."""
    if "run" in given:
        raise InputError("run: this file has several runs, so it is read by `read_runs`.")
    try:
        problem = validated(ProblemFile, given)
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    for message in _conflicts(problem):
        raise InputError(message)
    return problem


def validated(table: type[Keys], given: dict[str, object]) -> Keys:
    try:
        return table.model_validate(given)
    except ValidationError as error:
        raise InputError("\n  ".join(dict.fromkeys(map(_describe, error.errors()[:MOST_REPORTED])))) from None


def _toml_hint(text: str, message: str) -> str:
    place = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    hints = {
        "[“”‘’]": "Use straight quotes.", r"\\": "Write paths with / or in single quotes.",
        "\u00a0": "It holds a no-break space.", r"= *-?\d+,\d": "Write decimals with a point.",
        r"= *(?!true|false|inf|nan)[A-Za-z]": "Put text and expressions in quotes.",
    }  # fmt: skip
    return next((f" {hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")


def _describe(error: ErrorDetails) -> str:
    kind = error["type"]
    given = error["input"]
    if kind == "value_error":
        cause = str(error["ctx"]["error"])
    elif kind == "literal_error":
        cause = f"{given!r} is not allowed. " + suggestion(str(given), re.findall("'(.+?)'", error["ctx"]["expected"]))
    elif kind == "missing":
        cause = "this is missing."
    elif kind in EXPECTED:
        cause = f"this must be {EXPECTED[kind]}, not {str(given)[:40]!r}."
    else:
        cause = error["msg"].replace("Input should", "this must").replace(" after validation", "")
        cause += "." if isinstance(given, list) else f", not {given!r}."
    return f"{key_path(*error['loc'])}: {cause}" if error["loc"] else cause


def _conflicts(problem: ProblemFile) -> Iterator[str]:
    """Messages about keys that are each valid but do not go together."""
    mesh = problem.mesh
    data = problem.data
    yield from _mesh_conflicts(mesh)
    if len(problem.time.given("steps", "step")) == 2:
        yield "time: give steps or step, not both."
    if problem.time.scheme == "paper" and (problem.time.damped_start or problem.time.substeps not in (None, 1)):
        yield "time: the paper's scheme has no substeps and no damped start."
    for name, boundary in problem.boundary.items():
        if boundary.given("value") and (others := sorted(boundary.model_fields_set - {"value", "where"})):
            yield f"{key_path('boundary', name)}: a fixed value cannot go with {' or '.join(others)}."
        if boundary.given("emissivity") and problem.units is None:
            yield f'{key_path("boundary", name)}.emissivity: radiation needs [units] with temperature = "C" or "K".'
        if boundary.given("emissivity") and not boundary.given("surroundings", "ambient"):
            yield f"{key_path('boundary', name)}.emissivity: radiation needs surroundings, or an ambient."
    if data and ((data.sensors and data.boundary) or not (data.sensors or data.boundary or data.file)):
        yield "data: give either [data.sensors] or boundary."
    if problem.time.steady and (others := sorted(problem.time.model_fields_set - {"steady"})):
        yield f"time.{others[0]}: a steady problem has no time. To average a part of a log, give its sensors `since`."
    for index, film in enumerate(problem.film):
        for one, other in (("boundary", "region"), ("rate", "times"), ("corners", "marks")):
            if len(film.given(one, other)) == 2:
                yield f"{film_path(index, len(problem.film))}: give {one} or {other}, not both."
        if not film.given("corners", "marks"):
            yield f"{film_path(index, len(problem.film))}: give corners or marks, to place the picture on the body."
    for name, sensor in data.sensors.items() if data else ():
        if len(sensor.given("time", "interval")) == 2:
            yield f"{key_path('data', 'sensors', name)}: give time or interval, not both."
        if len(sensor.given("position", "region", "boundary")) != 1:
            yield f"{key_path('data', 'sensors', name)}: give exactly one of position, region and boundary."
    for name, region in problem.model.regions.items():
        if region.given("initial") and STEADY in (region.initial, problem.model.initial):
            yield f"{key_path('model', 'regions', name)}.initial: a steady start is for the whole body alone."
        if region.given("initial") and FROM_READINGS in (region.initial, problem.model.initial):
            yield f"{key_path('model', 'regions', name)}.initial: a start from readings is for the whole body alone."
    if data and not data.boundary and data.between != "linear":
        yield "data.between: this applies to a field on a boundary, not to sensors."
    if data and len(data.given("time", "interval")) == 2:
        yield "data: give time or interval, not both."
    for name in problem.probes:
        if fault := probe_name_fault(name):
            yield f"{key_path('probes', name)}: {fault}"
    names = [source.name for source in problem.source]
    for index, source in enumerate(problem.source):
        for message in _source_conflicts(source, names):
            yield f"{key_path('source', index)}.{message}"
    yield from _penalty_conflicts(problem)


def _penalty_conflicts(problem: ProblemFile) -> Iterator[str]:
    common = problem.regularization
    sought = [source for source in problem.source if not source.known]
    try:
        terms = read_terms(common.penalty, len(sought))
        require_rule_if_auto(common.penalty, common.weight)
    except InputError as error:
        yield f"regularization.penalty: {error}"
        return
    rough = any(s.bounds or (s.penalty or term.kind) in NONSMOOTH_PENALTIES for s, term in zip(sought, terms))
    if common.weight == 0 and rough:
        yield "regularization.weight: tgv, tv, l1 and bounds need a weight above 0."


def _mesh_conflicts(mesh: Mesh) -> Iterator[str]:
    kinds = mesh.given(*MESH_KEYS)
    if len(kinds) != 1:
        yield "mesh: give exactly one of file, interval, rectangle and box."
    elif unused := set(mesh.given(*set().union(*MESH_KEYS.values()))) - MESH_KEYS[kinds[0]]:
        yield f"mesh.{min(unused)}: {'an' if mesh.interval else 'a'} {kinds[0]} cannot use this key."
    if mesh.interval and mesh.cells is None:
        yield "mesh.cells: a built-in mesh needs this key."


def _source_conflicts(source: Source, names: list[str]) -> Iterator[str]:
    if fault := source_name_fault(source.name, names):
        yield f"name: {fault}"
    if source.region and source.boundary:
        yield "region: a source is in a region or on a boundary, not both."
    if source.along and source.varies not in IN_SPACE:
        yield f"along: this is for a source that varies in space, but varies is {source.varies!r}."
    if source.known and source.exact is None:
        yield "exact: a known source needs its value here."
    if source.known and (unused := source.given("prior", "bounds", "balance", "penalty")):
        yield f"{unused[0]}: this has no meaning for a known source."
    if source.bounds and not source.bounds[0] < source.bounds[1]:
        yield f"bounds: the first must be below the second, not {source.bounds}."
