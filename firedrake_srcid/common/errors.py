"""The errors that this package raises on purpose, and help with wording them."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something that the user gave is wrong; the message names it and the cause."""


class SolverError(RuntimeError):
    """A linear solve failed."""


class UncertaintyUnavailable(RuntimeError):
    """No standard deviations can be given; the message says why."""


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put a file or key in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def folded(name: str) -> str:
    """A name without its letter case and spaces."""
    return "".join(name.casefold().split())


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, and the choices."""
    names = list(known)
    if not names:
        return "There are none."
    by_folded = {folded(other): other for other in names}
    nearest = difflib.get_close_matches(folded(name), by_folded, n=1, cutoff=0.5)
    nearest = nearest or [other for other in by_folded if name and other.startswith(folded(name))]
    listed = ", ".join(repr(other) for other in names[:15]) + (", ..." if len(names) > 15 else "")
    return (f"Did you mean {by_folded[nearest[0]]!r}? " if nearest else "") + f"Choose from {listed}."


def match_name(name: str, known: Iterable[str], what: str) -> str:
    """The known name that is meant: the exact one, or the only one that differs in case or spaces."""
    names = list(known)
    if name in names:
        return name
    alike = [other for other in names if folded(other) == folded(name)]
    if len(alike) > 1:
        raise InputError(f"{what} {name!r} could be any of {alike}; write it exactly.")
    if not alike:
        raise InputError(f"there is no {what} {name!r}. {suggestion(name, names)}")
    return alike[0]


def require_choice(value: str, choices: Iterable[str], what: str) -> None:
    names = list(choices)
    if value not in names:
        raise InputError(f"unknown {what} {value!r}. {suggestion(str(value), names)}")
