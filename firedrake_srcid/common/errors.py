"""The errors that this package raises on purpose, and help with wording them."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something that the user gave is wrong. The message names it and the cause.

    This is a `ValueError`.

    Examples
    --------
    >>> try:
    ...     srcid.TimeGrid(end=1.0, steps=0)
    ... except srcid.InputError as error:
    ...     print(error)
    steps must be a whole number of at least 1, not 0.
    """


class SolverError(RuntimeError):
    """A linear solve failed, or Newton's method did not converge for a nonlinear model.

    This is a `RuntimeError`.

    Examples
    --------
    One iteration without a preconditioner cannot solve a time step.

    >>> linear = srcid.LinearOptions("iterative", petsc={"pc_type": "none", "ksp_max_it": 1})
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10), linear=linear)
    >>> try:
    ...     model.simulate(1.0)
    ... except srcid.SolverError as error:
    ...     print(error)
    the linear solver failed with PETSc's reason -3. Try the direct linear solver.
    """


class UncertaintyUnavailable(RuntimeError):
    """No standard deviations can be given for a solution. The message says why.

    `Solution.uncertainty` raises this `RuntimeError`, for instance if the optimiser did not converge, the noise is
    unknown, or the posterior would cost too much.

    Examples
    --------
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> times = model.time.levels
    >>> sensor = srcid.Sensor("middle", [0.5], times, times**2, noise=0.01)
    >>> problem = srcid.InverseProblem(model, [sensor], srcid.Source(varies="time"))
    >>> try:
    ...     problem.solve(weight=1e-6, max_iterations=1).uncertainty()
    ... except srcid.UncertaintyUnavailable as error:
    ...     print(error)
    the optimiser did not converge.
    """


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


def percent(share: float, sign: str = "") -> str:
    """A share in per cent, to two digits. With `sign` "+", a positive one gets its sign too."""
    return f"{float(f'{100 * share:.2g}'):{sign}g} %"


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
