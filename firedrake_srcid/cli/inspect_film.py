"""The part of `srcid inspect` that describes a film and draws one of its frames."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from ..api.recording import Recording, read_film
from ..common.errors import InputError
from ..io.readers.tables.units import SYMBOLS
from ..io.storage.folder import Summary

FILM_KEYS = ("rate", "variable", "axes", "width", "unit", "calibration")
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")


def is_asked_for(arguments: argparse.Namespace) -> bool:
    return arguments.film or any(getattr(arguments, key) is not None for key in (*FILM_KEYS, "picture", "frame"))


def described(arguments: argparse.Namespace) -> Summary:
    if arguments.frame is not None and arguments.picture is None:
        raise InputError("--frame chooses the frame to draw. Name the picture too, as in -o frame.png.")
    film = read_film(arguments.file, **{key: getattr(arguments, key) for key in FILM_KEYS})
    drawn = {} if arguments.picture is None else _drawn(film, arguments.frame, arguments.picture)
    return film.describe() | drawn


def _drawn(film: Recording, index: int | None, path: Path) -> Summary:
    from ..report.frame import clearest_frame, write_frame  # Matplotlib is slow to import

    if path.exists() and any(path.samefile(source) for source in film.stack.paths):
        raise InputError(f"{path}: the picture would overwrite the film. Choose another name.")
    if path.suffix.lower() not in PICTURE_SUFFIXES or path.is_dir():
        raise InputError(f"{path}: the picture must be a file whose name ends in {', '.join(PICTURE_SUFFIXES)}.")
    index = clearest_frame(film.stack) if index is None else index
    if index >= len(film.stack):
        raise InputError(f"there is no frame {index}; the film has frames 0 to {len(film.stack) - 1}.")
    when = "" if film.times is None else f", at {film.times[index]:.6g} s"
    path.parent.mkdir(parents=True, exist_ok=True)
    write_frame(film.stack[index], f"Frame {index}{when}", film.unit, path)
    return {"picture": str(path), "frame": index}


def lines(found: Summary) -> Iterator[str]:
    kind = "A still" if found["frames"] == 1 else f"A film of {found['frames']} frames"
    files = f", from {found['files']} files" if found["files"] > 1 else ""
    yield f"{kind}, {found['width']} pixels wide and {found['height']} high{files}."
    if found["duration"] is None:
        yield "No times were found. Give the frames a second as `rate`, or list the `times`."
    elif found["frames"] > 1:
        rate = (found["frames"] - 1) / found["duration"]
        yield f"It lasts {found['duration']:.8g} s, at {rate:.6g} frames a second on average."
    if found["mean"] is not None:
        unit = f" {SYMBOLS[found['unit']]}" if found["unit"] else ""
        yield (
            f"The values run from {found['least']:.6g} to {found['greatest']:.6g}{unit}, "
            f"with a mean of {found['mean']:.6g}{unit or '. Their unit is not stated'}."
        )
    if found["missing"]:
        yield f"Missing values: {found['missing']}."
    if "picture" in found:
        yield f"Frame {found['frame']} is drawn in {found['picture']}. [0, 0] is the centre of its top left pixel."
