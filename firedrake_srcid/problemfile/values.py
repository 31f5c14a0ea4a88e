"""Checking a problem file's values on the mesh and the time grid, before Firedrake is loaded."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..readers.expressions import Expression
from ..simplices import written
from ..timegrid import TimeGrid, require_cover, usual_spacing

MOST_SAMPLES = 400_000
AT_VERTICES = (
    "initial",
    "value",
    "prior",
)  # the others are only integrated, so they may be singular at a vertex


@dataclass(frozen=True)
class Series:
    times: np.ndarray
    values: np.ndarray

    @property
    def variables(self) -> set[str]:
        return {"t"}

    def evaluate(self, t: np.ndarray, **_: np.ndarray) -> np.ndarray:
        return np.interp(t, self.times, self.values)


Quantity = Expression | Series


def _spread(items: np.ndarray, most: int) -> np.ndarray:
    return items[np.unique(np.linspace(0, len(items) - 1, min(len(items), most)).astype(int))]


def check_value(key: str, value: Any, points: np.ndarray, simplices: np.ndarray, grid: TimeGrid) -> None:
    """`value` is a Quantity or a tensor of them, and applies on these simplices."""
    dimension = points.shape[1]
    rows: list[list[Quantity]] = value if isinstance(value, list) else [[value]]
    if isinstance(value, list) and len(rows) != dimension:
        raise InputError(f"the mesh is {dimension}D, so a tensor has {dimension} rows and columns.")
    variables = set().union(*(entry.variables for row in rows for entry in row))
    if beyond := variables & set("xyz"[dimension:]):
        raise InputError(f"the mesh is {dimension}D and has no coordinate {min(beyond)}.")
    for series in (entry for row in rows for entry in row if isinstance(entry, Series) and key != "initial"):
        require_cover(grid, series.times, "the logged series", usual_spacing(series.times) or 0.0)
    if not len(simplices):
        return
    corners = points[_spread(simplices, 20_000 if variables - {"t"} else 1)]
    # Near each corner rather than on it, as a quadrature rule samples.
    places = (corners if key in AT_VERTICES else 0.9 * corners + 0.1 * corners.mean(axis=1, keepdims=True)).reshape(
        -1, dimension
    )
    times = grid.levels[:1] if key == "initial" else grid.levels if key == "value" else grid.midpoints
    times = _spread(times, max(MOST_SAMPLES // len(places), 5) if "t" in variables else 1)
    at = {"t": times[:, None], **dict(zip("xyz", places.T[:, None, :]))}
    shape = len(times), len(places)
    tensors = np.stack([np.stack([np.broadcast_to(e.evaluate(**at), shape) for e in row], -1) for row in rows], -1)

    def refuse(wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            step, place = np.unravel_index(np.argmax(wrong), shape)
            where = [f" at {written(places[place])}"] * bool(variables - {"t"}) + [f" at t = {times[step]:g}"] * (
                "t" in variables
            )
            found = tensors[step, place].T.tolist() if isinstance(value, list) else f"{tensors[step, place, 0, 0]:g}"
            raise InputError(f"this must be {cause}, but it is {found}{''.join(where)}.")

    refuse(~np.isfinite(tensors).all(axis=(2, 3)), "finite")
    refuse(
        ~np.isclose(tensors, tensors.swapaxes(2, 3), rtol=1e-10, atol=0).all(axis=(2, 3)),
        "symmetric and positive definite",
    )
    if key in ("capacity", "conductivity"):
        refuse(
            np.linalg.eigvalsh(tensors)[..., 0] <= 0,
            "positive definite" if isinstance(value, list) else "positive",
        )
    if key in ("reaction", "transfer"):
        refuse(tensors[..., 0, 0] < 0, "zero or positive, never negative")
