"""Checks for the optional libraries, which are too heavy to be installed for everyone."""

import importlib.util

from .errors import InputError


def command_for(extra: str) -> str:
    return f"pip install 'firedrake-srcid[{extra}]'"


def require_library(module: str, purpose: str, command: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise InputError(f"{purpose} needs the library {module}. Install it with: {command}")
