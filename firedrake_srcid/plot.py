"""The usual plots of states, sources and convergence.

Each is drawn on a matplotlib axis that the caller passes in. Under MPI, all ranks must call these functions.
"""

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
from .model.geometry import Geometry
from .report.flattening import flattened
from .timestepping.heat_model import State

__all__ = ["convergence", "cut", "field", "history", "rates"]

Field = State | SourceFunction


def _times(shown: Field) -> np.ndarray:
    return shown.model.time.levels if isinstance(shown, State) else shown.source_space.time.midpoints


def _nearest(shown: Field, time: float) -> int:
    """The index of a state's nearest time level, or of the source's step that contains the time or ends at it."""
    distances = np.abs(_times(shown) - time)
    return int(np.argmax(distances <= distances.min() + 1e-9 * np.ptp(_times(shown))))


def field(axis: Axes, shown: Field, time: float, **style: Any) -> Collection:
    """Draw a state or a source on a 2D or 3D mesh at one time, in colours.

    In 3D, a source on a boundary is seen along the axis that shows most of its area. A state, or a source in a
    region, is cut across that axis where it is strongest.

    Parameters
    ----------
    axis : matplotlib.axes.Axes
        The axis to draw on.
    shown : State or SourceFunction
        The field to draw.
    time : float
        The time, in s. A state is drawn at its nearest level, and a source on the step that contains the time.
    **style : dict
        Keywords for `Axes.tripcolor`, or in 3D for `Axes.pcolormesh`. `vmin` and `vmax` set the colour scale.

    Returns
    -------
    matplotlib.collections.Collection
        The coloured area, which a colour bar needs.

    Raises
    ------
    InputError
        If the mesh is one-dimensional.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> model = srcid.HeatModel(fd.UnitSquareMesh(4, 4), srcid.TimeGrid(1.0, 10))
    >>> colours = srcid.plot.field(Figure().subplots(), model.simulate(2.0), time=0.5)
    >>> round(float(colours.get_array().max()), 6)
    1.0
    """
    geometry = shown.model.geometry if isinstance(shown, State) else shown.source_space.geometry
    if geometry.dimension == 1:
        raise InputError("only 2D and 3D fields can be drawn like this; use `cut`.")
    values = geometry.gather(shown.at(_nearest(shown, time)).dat.data_ro)
    if geometry.dimension == 3:
        return _flattened_field(axis, shown, geometry, values, style)
    axis.set(xlabel="x", ylabel="y", aspect="equal")
    axis.margins(0)
    triangles = Triangulation(geometry.points[:, 0], geometry.points[:, 1], geometry.cells)
    return axis.tripcolor(triangles, values, **{"shading": "gouraud", **style})


def _flattened_field(
    axis: Axes, shown: Field, geometry: Geometry, values: np.ndarray, style: dict[str, Any]
) -> Collection:
    if isinstance(shown, State):
        flat = flattened(geometry.points, geometry.cells, values)
    else:
        space = shown.source_space
        flat = flattened(geometry.points, space.patch.vertices[space.patch.simplices], values, space.source.along or ())
    rows, columns = flat.values.shape
    axis.set(xlabel=flat.across.label, ylabel=flat.up.label, aspect="equal")
    if flat.cut is not None:
        axis.set_title(f"{flat.normal} = {flat.cut:.4g}")
    across = np.linspace(flat.across.start, flat.across.end, columns + 1)
    down = np.linspace(flat.up.end, flat.up.start, rows + 1)
    return axis.pcolormesh(across, down, flat.values, **{"rasterized": True, **style})


def history(axis: Axes, shown: Field, position: ArrayLike, **style: Any) -> Line2D:
    """Draw a state or a source at one point, against time.

    Parameters
    ----------
    axis : matplotlib.axes.Axes
        The axis to draw on.
    shown : State or SourceFunction
        The field to draw. A state is drawn at its time levels, and a source at the midpoints of its steps.
    position : array_like
        The coordinates of the point, in m.
    **style : dict
        Keywords for `Axes.plot`.

    Returns
    -------
    matplotlib.lines.Line2D
        The line that was drawn.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 4))
    >>> line = srcid.plot.history(Figure().subplots(), model.simulate(2.0), [0.5])
    >>> line.get_ydata().round(6).tolist()
    [0.0, 0.5, 1.0, 1.5, 2.0]
    """
    axis.set_xlabel("t")
    return axis.plot(_times(shown), shown.sample([position])[:, 0], **style)[0]


def cut(axis: Axes, shown: Field, time: float, start: ArrayLike, end: ArrayLike, **style: Any) -> Line2D:
    """Draw a state or a source along a straight line at one time, against the coordinate that changes most.

    Parameters
    ----------
    axis : matplotlib.axes.Axes
        The axis to draw on.
    shown : State or SourceFunction
        The field to draw.
    time : float
        The time, in s. A state is drawn at its nearest level, and a source on the step that contains the time.
    start, end : array_like
        The coordinates of the line's ends, in m.
    **style : dict
        Keywords for `Axes.plot`.

    Returns
    -------
    matplotlib.lines.Line2D
        The line that was drawn.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> line = srcid.plot.cut(Figure().subplots(), model.simulate(2.0), time=0.5, start=[0.0], end=[1.0])
    >>> line.get_xydata()[100].round(6).tolist()  # the middle of the line
    [0.5, 1.0]
    """
    points = np.linspace(np.atleast_1d(start), np.atleast_1d(end), 201)
    along = int(np.argmax(np.ptp(points, axis=0)))
    axis.set_xlabel("xyz"[along])
    return axis.plot(points[:, along], shown.sample(points)[_nearest(shown, time)], **style)[0]


def convergence(axis: Axes, solution: Solution, **style: Any) -> Line2D:
    """Draw the gradient norm against the optimiser's iteration, on a logarithmic scale.

    Parameters
    ----------
    axis : matplotlib.axes.Axes
        The axis to draw on.
    solution : Solution
        The solution whose `history` is drawn.
    **style : dict
        Keywords for `Axes.semilogy`.

    Returns
    -------
    matplotlib.lines.Line2D
        The line that was drawn.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> sensor = srcid.Sensor("T1", [0.0], model.time.levels, 2 * model.time.levels)
    >>> solution = srcid.InverseProblem(model, sensor).solve(weight=1e-3)
    >>> norms = srcid.plot.convergence(Figure().subplots(), solution).get_ydata()
    >>> bool(norms[-1] <= 1e-8 * norms[0])
    True
    """
    axis.set(xlabel="iteration", ylabel="gradient norm")
    return axis.semilogy([entry.gradient_norm for entry in solution.history], **style)[0]


def rates(axis: Axes, sizes: Sequence[float], errors: Sequence[float], label: str = "error", **style: Any) -> float:
    """Draw errors against sizes on logarithmic axes, labelled with the fitted order of convergence.

    Parameters
    ----------
    axis : matplotlib.axes.Axes
        The axis to draw on.
    sizes : sequence of float
        The mesh size, time step or noise level of each run.
    errors : sequence of float
        The error of each run.
    label : str, default "error"
        The line's label in a legend, to which the slope is appended.
    **style : dict
        Keywords for `Axes.loglog`.

    Returns
    -------
    float
        The least-squares slope of log(error) against log(size).

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> round(srcid.plot.rates(Figure().subplots(), [0.4, 0.2, 0.1], [0.16, 0.04, 0.01]), 2)
    2.0
    """
    slope = float(np.polyfit(np.log(sizes), np.log(errors), 1)[0])
    axis.loglog(sizes, errors, **{"marker": "o", "label": f"{label}, slope {slope:.2f}", **style})
    axis.set_xticks(sizes, [f"{size:g}" for size in sizes])
    axis.set_xticks([], minor=True)
    axis.set_ylabel("error")
    return slope
