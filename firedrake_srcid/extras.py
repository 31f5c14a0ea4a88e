"""Libraries that are too heavy to be installed for everyone."""

import importlib
from types import ModuleType

from .errors import InputError


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the library {module.partition('.')[0]}. "
            f"Install it with: pip install 'firedrake-srcid[{extra}]'"
        ) from None
