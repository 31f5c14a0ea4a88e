"""`srcid inspect`: show how a log, a mesh or a film is read, with the names that a problem file can use."""

import argparse
import json
from collections.abc import Iterator

from ..common.simplices import written
from ..io.readers.films.opening import is_film
from ..io.readers.meshes.body import METRES
from ..io.readers.meshes.kinds import kind_of_mesh
from ..io.storage.folder import Summary
from . import inspect_film

MESH_KEYS = ("size", "join", "array", "name")
FORMAT_KEYS = (
    "time", "time_unit", "timezone", "restarts", "date_order", "decimal", "delimiter", "encoding", "sheet",
    "header_line", "screen",
)  # fmt: skip


def run(arguments: argparse.Namespace) -> int:
    # Each reader's libraries are slow to import.
    is_mesh = kind_of_mesh(arguments.file) is not None
    has_log_flags = any(getattr(arguments, key) is not None for key in FORMAT_KEYS if key != "screen")
    if inspect_film.is_asked_for(arguments) or (not is_mesh and not has_log_flags and is_film(arguments.file)):
        found = inspect_film.described(arguments)
        lines = inspect_film.lines
    elif is_mesh:
        from ..api.part import read_mesh

        keys = {key: getattr(arguments, key) for key in MESH_KEYS}
        found = read_mesh(arguments.file, **keys).describe()
        lines = _mesh_lines
    else:
        from ..api.log import read_log

        keys = {key: getattr(arguments, key) for key in FORMAT_KEYS}
        found = read_log(arguments.file, **keys).describe()
        lines = _table_lines
    if arguments.json:
        print(json.dumps(found, indent=2))
    else:
        notes = (f"Note: {note}" for note in found["notes"])
        print(*lines(found), *notes, *(f"Warning: {warning}" for warning in found["warnings"]), sep="\n")
    return 0


def _mesh_lines(found: Summary) -> Iterator[str]:
    measure = ("length", "area", "volume")[found["dimension"] - 1]
    yield (
        f"A {found['dimension']}D mesh of {found['vertices']} vertices and {found['cells']} cells, "
        f"of {measure} {found['volume']:.6g}."
    )
    unit = found["unit"]
    advice = "If these are millimetres, set scale = 1e-3." if unit is None else f"The file's unit is {unit}."
    advice += f" For metres, set scale = {METRES[unit]:g}." if unit not in (None, "m") else ""
    yield f"It spans {written(found['low'])} to {written(found['high'])}. {advice}"
    for solid in found["solids"]:
        yield f"  solid {_quoted(solid['name'])}: {measure} {solid['volume']:.6g}"
    for part in found["parts"]:
        yield (
            f"  {part['kind']} {_quoted(part['name'])}: size {part['size']:.6g}, "
            f"from {written(part['low'])} to {written(part['high'])}"
        )
    if not found["parts"]:
        yield "It names no regions or boundaries; [boundary.all] is its whole surface."


def _table_lines(found: Summary) -> Iterator[str]:
    header = f"with names on line {found['header_line']}" if found["header_line"] else "with no header"
    lines = f" from line {found['first_line']}, {header}" if found["first_line"] else ""
    yield f"A table of {found['rows']} rows{lines}."
    if found["duration"] is None:
        yield "No time column was found. Name it with `time`, or give the seconds between rows as `interval`."
    else:
        yield (
            f"Time: {' and '.join(map(_quoted, found['time']))}, lasting {found['duration']:.8g} s, "
            f"usually every {found['spacing'] or 0:.6g} s."
        )
    for column in found["columns"]:
        unit = f" [{column['unit']}]" if column["unit"] and column["unit"] not in column["name"] else ""
        missing = f" and {column['missing']} missing" if column["missing"] else ""
        yield (
            f"  {_quoted(column['name'])}{unit}: {column['count']} values{missing}, mean {column['mean']:.6g}, "
            f"from {column['least']:.6g} to {column['greatest']:.6g}"
        )


def _quoted(name: str) -> str:
    """The name as a problem file would write it, with control characters made harmless."""
    return json.dumps(name, ensure_ascii=False)
