"""parameters.toml, which another problem file loads with `from`."""

import json
from pathlib import Path

from .folder import FIT_HEADING, Summary


def write_parameters(path: Path, parameters: dict[str, Summary]) -> None:
    lines = [FIT_HEADING, "", "[parameters]"]
    for name, entry in parameters.items():
        std = f", std = {entry['std']!r}" if entry["std"] else ""
        lines.append(f"{_key(name)} = {{ value = {entry['value']!r}{std} }}")
    lines += ["", "[correlations]"]
    earlier: list[str] = []
    for name, entry in parameters.items():
        pairs = [
            f"{_key(other)} = {entry['correlations'][other]!r}" for other in earlier if other in entry["correlations"]
        ]
        lines += [f"{_key(name)} = {{ {', '.join(pairs)} }}"] if pairs else []
        earlier.append(name)
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else json.dumps(name, ensure_ascii=False)
