"""Reads from a STEP file's text what Gmsh does not report: its unit, and the names of a part's solids and faces."""

import math
import re

from ....common.errors import InputError
from .body import METRES

PREFIXES = {"": 1.0, "KILO": 1e3, "DECI": 0.1, "CENTI": 1e-2, "MILLI": 1e-3, "MICRO": 1e-6, "NANO": 1e-9}
ENTITY = re.compile(r"(#\d+)\s*=([^;]*)")
SI_LENGTH = re.compile(r"SI_UNIT\s*\(\s*(?:\.(\w+)\.|[$*])\s*,\s*\.METRE\.", re.I)
CONVERTED = re.compile(r"CONVERSION_BASED_UNIT\s*\(\s*'[^']*'\s*,\s*(#\d+)", re.I)
MEASURE = re.compile(r"MEASURE_WITH_UNIT\s*\(\s*\w*\s*\(?\s*([\d.]+(?:E[-+]?\d+)?)\s*\)?\s*,\s*(#\d+)", re.I)
ASSIGNED = re.compile(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(([^)]*)\)", re.I)
LONGEST_CHAIN = 8  # of units that are each defined by the next; a longer one goes round in a circle
TEXT = r"'((?:[^']|'')*)'"
SOLID = re.compile(rf"=\s*(?:MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS|FACETED_BREP)\s*\(\s*{TEXT}\s*,\s*(#\d+)")
SHELL = re.compile(rf"(#\d+)\s*=\s*CLOSED_SHELL\s*\(\s*{TEXT}\s*,\s*\(\s*(#\d+)")
FACE = re.compile(rf"(#\d+)\s*=\s*ADVANCED_FACE\s*\(\s*{TEXT}")
STYLE = re.compile(r"=\s*(?:\w+_)?STYLED_ITEM\s*\([^;]*;")
CONTEXT = re.compile(r"(#\d+)\s*=\s*\(\s*GEOMETRIC_REPRESENTATION_CONTEXT")
COLOURING = (
    "COLOUR_RGB('',{red:.9f},{green:.9f},{blue:.9f})", "FILL_AREA_STYLE_COLOUR('',{last})",
    "FILL_AREA_STYLE('',({last}))", "SURFACE_STYLE_FILL_AREA({last})", "SURFACE_SIDE_STYLE('',({last}))",
    "SURFACE_STYLE_USAGE(.BOTH.,{last})", "PRESENTATION_STYLE_ASSIGNMENT(({last}))", "STYLED_ITEM('',({last}),{face})",
)  # fmt: skip


def require_whole(text: str) -> None:
    if "END-ISO-10303-21" not in text[-10_000:]:
        raise InputError("this is not a whole STEP file: it is cut short, or of another format.")
    if re.search(r"=\s*DOCUMENT_FILE\s*\(\s*'[^']*\.ste?p'", text, re.I):
        raise InputError("this assembly keeps its parts in other files. Export it as one STEP file.")


def unit_of(text: str) -> str:
    """The unit in which the geometry is read: the file's own if it has a usual size, and else millimetres.

    Gmsh converts the coordinates from whatever unit each part of the file has.
    """
    entities = {number: body for number, body in ENTITY.findall(text) if "UNIT" in body.upper()}
    assigned = [number for listed in ASSIGNED.findall(text) for number in re.findall(r"#\d+", listed)]
    lengths = [(number, metres) for number in assigned if (metres := _metres(number, entities, LONGEST_CHAIN))]
    # An assembly in inches may hold parts in millimetres, and the other way round is rare.
    lengths.sort(key=lambda length: not CONVERTED.search(entities[length[0]]))
    size = lengths[0][1] if lengths else METRES["mm"]
    return next((name for name, metres in METRES.items() if math.isclose(size, metres, rel_tol=1e-6)), "mm")


def _metres(unit: str, entities: dict[str, str], links: int) -> float | None:
    """The size of a unit of length, which may be defined as a multiple of another. None for any other entity."""
    body = entities.get(unit, "")
    if stated := SI_LENGTH.search(body):
        if (prefix := (stated[1] or "").upper()) not in PREFIXES:
            raise InputError(f"the file's unit, the {prefix.lower()}metre, is not supported. Export it in millimetres.")
        return PREFIXES[prefix]
    converted = CONVERTED.search(body)
    measure = MEASURE.search(entities.get(converted[1], "")) if converted and links else None
    other = _metres(measure[2], entities, links - 1) if measure else None
    return float(measure[1]) * other if measure and other else None


def with_names_as_colours(text: str) -> tuple[str, list[tuple[str, str]]]:
    """Gmsh drops those names, but keeps the colours of faces, wherever an assembly puts them.

    So each named face, and one face of each named solid, gets a colour that counts it. Returns that text, and for
    each colour from 1 on the names of the face and of its solid.
    """
    first_faces = {shell: face for shell, _, face in SHELL.findall(text)}
    solids = {first_faces[shell]: _plain(name) for name, shell in SOLID.findall(text) if shell in first_faces}
    faces = {face: _plain(name) for face, name in FACE.findall(text)}
    marked = [face for face in faces | solids if faces.get(face) or solids.get(face)]
    context = CONTEXT.search(text)
    if not (marked and context):
        return text, []
    number, added, styles = max(map(int, re.findall(r"#(\d+)\s*=", text))), [], []
    for count, face in enumerate(marked, 1):
        red, green, blue = (part / 255 for part in count.to_bytes(3, "big"))
        for entity in COLOURING:
            added.append(
                f"#{number + 1}=" + entity.format(red=red, green=green, blue=blue, last=f"#{number}", face=face)
            )
            number += 1
        styles.append(f"#{number}")
    added.append(
        f"#{number + 1}=MECHANICAL_DESIGN_GEOMETRIC_PRESENTATION_REPRESENTATION('',({','.join(styles)}),{context[1]})"
    )
    before, end, after = STYLE.sub("=CARTESIAN_POINT('',(0.,0.,0.));", text).rpartition("ENDSEC")
    return before + ";\n".join(added) + ";\n" + end + after, [(faces.get(f, ""), solids.get(f, "")) for f in marked]


def _plain(name: str) -> str:
    """The name with STEP's escapes decoded. NONE, which some programs write for no name, becomes empty."""
    name = re.sub(r"[\r\n]", "", name).replace("''", "'").strip()
    try:
        name = name.encode("latin-1").decode()  # others write UTF-8, against the standard
        name = re.sub(r"\\X2\\(\w+)\\X0\\", lambda found: bytes.fromhex(found[1]).decode("utf-16-be"), name)
        name = re.sub(r"\\X\\(\w\w)", lambda found: chr(int(found[1], 16)), name)
    except ValueError:
        pass
    return "" if name == "NONE" else name
