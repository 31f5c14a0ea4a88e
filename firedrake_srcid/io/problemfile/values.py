"""Checks a problem file's coefficients by sampling them on the mesh and the time grid, before Firedrake is loaded.

All must be finite. Capacity and conductivity must be positive (definite), emissivity must lie in [0, 1], and
reaction, Robin coefficient and boundary capacity must not be negative.
"""

import numpy as np

from ...common.errors import InputError
from ...common.simplices import written
from ...common.timegrid import RECORD_SLACK, TimeGrid, evenly_spaced, require_cover, usual_spacing
from .scope import Quantity, Series

MOST_SAMPLES = 400_000
MOST_SIMPLICES = 20_000
HELD_SHARE = 0.005  # of the time span, by which a series may fall short: two loggers never stop at the same instant
AT_VERTICES = ("initial", "value", "prior")  # the others are only integrated, so they may be singular at a vertex


Checked = Quantity | tuple[Quantity, ...] | list[list[Quantity]]  # a scalar, a vector or a tensor


def variables_of(value: Checked) -> set[str]:
    if isinstance(value, tuple):
        value = [list(value)]
    entries = [entry for row in value for entry in row] if isinstance(value, list) else [value]
    return set().union(*(entry.variables for entry in entries))


def _spread(items: np.ndarray, most: int) -> np.ndarray:
    return items[evenly_spaced(len(items), most)]


def _require_cover(series: Series, grid: TimeGrid, notes: list[str]) -> None:
    stamps = series.bridged[0]
    spacing = usual_spacing(stamps) or 0.0
    short = max(stamps[0] - grid.start, grid.end - stamps[-1])
    try:
        require_cover(grid, stamps, "the logged series", max(spacing, HELD_SHARE * grid.span))
    except InputError as error:
        earlier = 'Say what it was before its first stamp, as in { column = "P", before = 0 } or before = "first"'
        late = stamps[0] - grid.start > grid.end - stamps[-1]
        raise InputError(
            f"{error} {earlier}; or set start in [time]." if late else f"{error} Set end in [time]."
        ) from None
    if short > RECORD_SLACK * spacing:
        notes.append(f"A logged series runs from t = {stamps[0]:g} to {stamps[-1]:g} only, and is held beyond that.")


def check_value(key: str, value: Checked, points: np.ndarray, simplices: np.ndarray, grid: TimeGrid) -> None:
    """Refuse a scalar, vector or tensor `value` that is not admissible for `key` on these simplices."""
    dimension = points.shape[1]
    if isinstance(value, tuple):
        if len(value) != dimension:
            raise InputError(f"the mesh is {dimension}D, so this is a list of {dimension} value(s).")
        for entry in value:
            check_value(key, entry, points, simplices, grid)
        return
    rows: list[list[Quantity]] = value if isinstance(value, list) else [[value]]
    if isinstance(value, list) and len(rows) != dimension:
        raise InputError(f"the mesh is {dimension}D, so a tensor has {dimension} rows and columns.")
    variables = variables_of(value)
    if beyond := variables & set("xyz"[dimension:]):
        raise InputError(f"the mesh is {dimension}D and has no coordinate {min(beyond)}.")
    for entry in (entry for row in rows for entry in row if key != "initial"):
        for series in entry.series.values():
            _require_cover(series, grid, entry.scope.logs.notes)
    if "u" in variables and key in AT_VERTICES:
        raise InputError("this cannot depend on the temperature u.")
    knots = None if isinstance(value, list) else value.knots
    if not len(simplices) or (
        "u" in variables and knots is None
    ):  # the solve checks it at the temperatures that it finds
        return
    corners = points[_spread(simplices, MOST_SIMPLICES if variables - {"t"} else 1)]
    if key not in AT_VERTICES:  # near each corner rather than on it, as a quadrature rule samples
        corners = 0.9 * corners + 0.1 * corners.mean(axis=1, keepdims=True)
    places = corners.reshape(-1, dimension)
    times = grid.levels[:1] if key == "initial" else grid.levels if key == "value" else grid.midpoints
    times = _spread(times, max(MOST_SAMPLES // len(places), 5) if "t" in variables else 1)
    at = {"t": times[:, None], **dict(zip("xyz", places.T[:, None, :]))}
    if knots is not None:
        at = {"u": knots[None]}
        places = knots[:, None]
        variables = {"u"}
    shape = len(times), len(places)
    tensors = np.stack([np.stack([np.broadcast_to(e.evaluate(**at), shape) for e in row], -1) for row in rows], -1)

    def refuse(wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            step, place = np.unravel_index(np.argmax(wrong), shape)
            where = f" at {'u = ' * ('u' in variables)}{written(places[place])}" if variables - {"t"} else ""
            when = f" at t = {times[step]:g}" if "t" in variables else ""
            found = tensors[step, place].T.tolist() if isinstance(value, list) else f"{tensors[step, place, 0, 0]:g}"
            raise InputError(f"this must be {cause}, but it is {found}{where}{when}.")

    refuse(~np.isfinite(tensors).all(axis=(2, 3)), "finite")
    symmetric = np.isclose(tensors, tensors.swapaxes(2, 3), rtol=1e-10, atol=0).all(axis=(2, 3))
    refuse(~symmetric, "symmetric and positive definite")
    if key in ("capacity", "conductivity"):
        refuse(np.linalg.eigvalsh(tensors)[..., 0] <= 0, "positive definite" if isinstance(value, list) else "positive")
    if key == "emissivity":
        refuse((tensors[..., 0, 0] < 0) | (tensors[..., 0, 0] > 1), "between 0 and 1")
    if key in ("reaction", "transfer", "boundary capacity"):
        refuse(tensors[..., 0, 0] < 0, "zero or positive, never negative")
