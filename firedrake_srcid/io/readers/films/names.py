"""Orders the names of frames as people count them."""

import re


def natural_key(name: object, decimals: bool = False) -> tuple[list[str | float], str]:
    """A key that sorts "5" before "10". With `decimals`, a point within digits is a decimal point."""
    number = r"(\d+(?:\.\d+)?)" if decimals else r"(\d+)"
    parts = re.split(number, str(name).casefold(), flags=re.ASCII)
    # Long stamps such as 20240101120000123 have more digits than a float.
    return [(float(part) if "." in part else int(part)) if i % 2 else part for i, part in enumerate(parts)], str(name)
