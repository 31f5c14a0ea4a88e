"""The usual plots, each on a matplotlib axis that the caller passes in. Under MPI, all ranks must call them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.lines import Line2D
from matplotlib.tri import Triangulation
from numpy.typing import ArrayLike

from .api.solution import Solution
from .common.errors import InputError
from .controls.functions import SourceFunction
from .timestepping.heat_model import State

__all__ = ["convergence", "cut", "field", "history", "rates"]

Field = State | SourceFunction


def _times(shown: Field) -> np.ndarray:
    return shown.model.time.levels if isinstance(shown, State) else shown.source_space.time.midpoints


def _nearest(shown: Field, time: float) -> int:
    """The nearest level of a state; the step of a source that holds the time or ends at it."""
    distances = np.abs(_times(shown) - time)
    return int(np.argmax(distances <= distances.min() + 1e-9 * np.ptp(_times(shown))))


def field(axis: Axes, shown: Field, time: float, **style: Any) -> Collection:
    """A 2D state or source at a time. Returns what a colour bar needs; `vmin` and `vmax` set the scale."""
    geometry = shown.model.geometry if isinstance(shown, State) else shown.source_space.geometry
    if geometry.dimension != 2:
        raise InputError("only 2D fields can be drawn like this; use `cut`.")
    values = geometry.gather(shown.at(_nearest(shown, time)).dat.data_ro)
    axis.set(xlabel="x", ylabel="y", aspect="equal")
    axis.margins(0)
    triangles = Triangulation(geometry.points[:, 0], geometry.points[:, 1], geometry.cells)
    return axis.tripcolor(triangles, values, **{"shading": "gouraud", **style})


def history(axis: Axes, shown: Field, position: ArrayLike, **style: Any) -> Line2D:
    """A state or source at a point, against time. Returns the line."""
    axis.set_xlabel("t")
    return axis.plot(_times(shown), shown.sample([position])[:, 0], **style)[0]


def cut(axis: Axes, shown: Field, time: float, start: ArrayLike, end: ArrayLike, **style: Any) -> Line2D:
    """A state or source along a straight line, against the coordinate that changes most. Returns the line."""
    points = np.linspace(np.atleast_1d(start), np.atleast_1d(end), 201)
    along = int(np.argmax(np.ptp(points, axis=0)))
    axis.set_xlabel("xyz"[along])
    return axis.plot(points[:, along], shown.sample(points)[_nearest(shown, time)], **style)[0]


def convergence(axis: Axes, solution: Solution, **style: Any) -> Line2D:
    """The gradient norm against the iteration. Returns the line."""
    axis.set(xlabel="iteration", ylabel="gradient norm")
    return axis.semilogy([entry.gradient_norm for entry in solution.history], **style)[0]


def rates(axis: Axes, sizes: Sequence[float], errors: Sequence[float], label: str = "error", **style: Any) -> float:
    """Errors on logarithmic axes, labelled with the fitted slope, which is returned."""
    slope = float(np.polyfit(np.log(sizes), np.log(errors), 1)[0])
    axis.loglog(sizes, errors, **{"marker": "o", "label": f"{label}, slope {slope:.2f}", **style})
    axis.set_xticks(sizes, [f"{size:g}" for size in sizes])
    axis.set_xticks([], minor=True)
    axis.set_ylabel("error")
    return slope
