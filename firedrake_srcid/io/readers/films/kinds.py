"""Tells a film file's format from its first bytes, and refuses formats that hold no readable temperatures."""

import re
from pathlib import Path

from ..arrays.containers import kind_of_container
from .meanings import EXPORT_ADVICE

BEGINNINGS = {
    "FLIR": rb"FFF\0",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "JPEG": rb"\xff\xd8\xff",
    "picture": rb"\x89PNG|GIF8[79]a|BM....\0\0\0\0|RIFF....WEBP|P[56]\s+[\d#]",
    "video": rb"....ftyp|RIFF....AVI |\x1aE\xdf\xa3|0&\xb2u",
}
MAKERS = {
    "FLIR": ".ats .sfmov .ptw .fcf", "Fluke": ".is2 .is3", "InfraTec": ".irb", "Optris": ".ravi", "Testo": ".bmt .vmt",
    "Telops": ".hcc", "HIKMICRO": ".hrv",
}  # fmt: skip
REFUSALS = {
    "video": f"this is a video in false colours, which holds no temperatures. {EXPORT_ADVICE}",
    **{
        f"{maker}'s own": f"this is a format of {maker}'s own, which cannot be read. {EXPORT_ADVICE}"
        for maker in MAKERS
    },
}


def kind_of_film(path: Path) -> str:
    """A container's kind, a key of BEGINNINGS or of REFUSALS, or else "text"."""
    with path.open("rb") as stream:
        head = stream.read(16)
    # Some makers' files begin as a picture or a video does, so their suffixes come first.
    by_suffix = [f"{maker}'s own" for maker, suffixes in MAKERS.items() if path.suffix.lower() in suffixes.split()]
    by_content = [kind for kind, pattern in BEGINNINGS.items() if re.match(pattern, head, re.S)]
    return next(iter(by_suffix + by_content), None) or kind_of_container(path) or "text"
