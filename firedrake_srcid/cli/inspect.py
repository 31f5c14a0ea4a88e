"""srcid inspect."""

import argparse
import json
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from ..errors import InputError
from ..readers.tables.cells import Kind
from ..readers.tables.log import read_log
from ..readers.tables.table import TableFormat
from ..simplices import sizes, written
from ..timegrid import usual_spacing

MESH_SUFFIXES = (
    ".msh",
    ".med",
    ".inp",
    ".xdmf",
    ".xmf",
    ".vtu",
    ".vtk",
    ".stl",
    ".obj",
    ".step",
    ".stp",
    ".geo",
)


def run(arguments: argparse.Namespace) -> int:
    is_mesh = arguments.file.suffix.lower() in MESH_SUFFIXES
    found = _mesh(arguments) if is_mesh else _table(arguments)
    if arguments.json:
        print(json.dumps(found, indent=2))
    else:
        print(
            *(_mesh_lines(found) if is_mesh else _table_lines(found)),
            *(f"Note: {note}" for note in found["notes"]),
            sep="\n",
        )
    return 0


def _mesh(arguments: argparse.Namespace) -> dict[str, Any]:
    from ..readers.meshes.files import read_mesh

    body = read_mesh(arguments.file)
    parts = [
        {
            "kind": group.what,
            "name": name,
            "size": float(sizes(corners).sum()),
            "low": corners.min(axis=(0, 1)).tolist(),
            "high": corners.max(axis=(0, 1)).tolist(),
        }
        for group, simplices in ((body.regions, body.cells), (body.boundaries, body.facets))
        for name, tags in group.tags.items()
        for corners in [body.points[simplices[group.members(tags)]]]
    ]
    return {
        "dimension": body.dimension,
        "vertices": len(body.points),
        "cells": len(body.cells),
        "volume": body.volume,
        "regions": list(body.regions.tags),
        "boundaries": list(body.boundaries.tags),
        "low": body.points.min(axis=0).tolist(),
        "high": body.points.max(axis=0).tolist(),
        "parts": parts,
        "notes": body.notes,
    }


def _mesh_lines(found: dict[str, Any]) -> Iterator[str]:
    measure = ("length", "area", "volume")[found["dimension"] - 1]
    yield (
        f"A {found['dimension']}D mesh of {found['vertices']} vertices and {found['cells']} cells, "
        f"of {measure} {found['volume']:.6g}."
    )
    yield f"It spans {written(found['low'])} to {written(found['high'])}. If these are millimetres, set scale = 1e-3."
    for part in found["parts"]:
        yield (
            f"  {part['kind']} {_quoted(part['name'])}: size {part['size']:.6g}, "
            f"from {written(part['low'])} to {written(part['high'])}"
        )
    if not found["parts"]:
        yield "It names no regions or boundaries; [boundary.all] is its whole surface."


def _table(arguments: argparse.Namespace) -> dict[str, Any]:
    if arguments.delimiter is not None and len(arguments.delimiter) != 1:
        raise InputError("--delimiter must be one character.")
    log = read_log(
        arguments.file,
        TableFormat(**{f.name: getattr(arguments, f.name) for f in fields(TableFormat) if f.name in arguments}),
    )
    columns, notes = [], log.table.notes
    for name, column in log.table.columns.items():
        if column.fault and column.kind is Kind.NUMBER:
            notes.append(f"Column {name!r} cannot be used: {column.fault}")
        elif column.kind is Kind.NUMBER and np.isfinite(values := log.readings(name)).any():
            present = values[np.isfinite(values)]
            columns.append(
                {
                    "name": name,
                    "count": len(present),
                    "mean": float(np.sum(present / len(present))),
                    "unit": column.unit,
                    "missing": len(values) - len(present),
                    "least": float(present.min()),
                    "greatest": float(present.max()),
                }
            )
    times = None if log.times is None else log.times[np.isfinite(log.times)]
    return {
        "rows": len(log.table.lines),
        "duration": None if times is None else float(np.ptp(times)),
        "columns": columns,
        "time": list(log.time_columns),
        "spacing": None if times is None else usual_spacing(times),
        "header_line": log.table.header_line,
        "first_line": int(log.table.lines[0]),
        "notes": notes,
    }


def _table_lines(found: dict[str, Any]) -> Iterator[str]:
    header = f"with names on line {found['header_line']}" if found["header_line"] else "with no header"
    yield f"A table of {found['rows']} rows from line {found['first_line']}, {header}."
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
    """As a problem file would write it, with control characters made harmless."""
    return json.dumps(name, ensure_ascii=False)
