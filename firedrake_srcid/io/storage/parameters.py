"""Writes parameters.toml: fitted values with their deviations and correlations, and the calibration's record.

Another problem file can load it with `from`.
"""

from pathlib import Path

from ...common.toml_text import as_toml, toml_key
from .folder import FIT_HEADING, Summary


def write_parameters(path: Path, parameters: dict[str, Summary], converged: bool, calibration: Summary) -> None:
    caveat = ["converged = false  # these are the last iterate's values and deviations, and loading them warns", ""]
    lines = [FIT_HEADING, "", *([] if converged else caveat), "[parameters]"]
    for name, entry in parameters.items():
        std = f", std = {entry['std']!r}" if entry["std"] else ""
        lines.append(f"{toml_key(name)} = {{ value = {entry['value']!r}{std} }}")
    lines += ["", "[correlations]"]
    earlier: list[str] = []
    for name, entry in parameters.items():
        pairs = [
            f"{toml_key(other)} = {entry['correlations'][other]!r}"
            for other in earlier
            if other in entry["correlations"]
        ]
        lines += [f"{toml_key(name)} = {{ {', '.join(pairs)} }}"] if pairs else []
        earlier.append(name)
    lines += ["", "[calibration]"]
    lines += [f"{key} = {as_toml(value)}" for key, value in calibration.items() if value is not None]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
