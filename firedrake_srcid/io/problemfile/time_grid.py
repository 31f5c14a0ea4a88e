"""The time grid of a problem file: what its [time] table states, and the rest from its readings."""

from collections.abc import Sequence

from ...common.errors import InputError, located
from ...common.timegrid import SteadyGrid, TimeGrid
from .films import CheckedFilm
from .measurements import Measurements
from .schema import Time


def time_grid(
    time: Time, measurements: Measurements, films: Sequence[CheckedFilm], simulating: bool, notes: list[str]
) -> TimeGrid:
    """What [time] leaves open is taken from the data, unless a simulation can or must do without them."""
    if time.steady:
        return SteadyGrid()
    start = time.start or 0.0
    end = time.end
    spacing = time.step
    complete = time.end is not None and (time.steps or time.step)
    if not (simulating and complete) and (extent := measurements.extent(simulating)):
        first, last, usual = extent
        if first == last and films and time.start is None:
            raise InputError(
                "time: a single frame needs steady = true, or else the `start` of what led up to it. "
                'If the picture\'s rows are times, as for a line of pixels, give the film axes = "tx".'
            )
        start = first if time.start is None else time.start
        end = last if end is None else end
        spacing = spacing or usual
    spacing = spacing or min((1 / film.keys.rate for film in films if film.keys.rate), default=None)
    with located("time"):
        if end is None or not (time.steps or spacing):
            raise InputError("give end, and steps or step, since there are no readings to take them from.")
        steps = time.steps or max(1, round(min((end - start) / (spacing or 1.0), 1e18)))
        grid = TimeGrid(end, steps, start)
    if time.step and abs(grid.step - time.step) > 1e-9 * time.step:
        notes.append(f"The step is {grid.step:.6g}, so that whole steps fill the time span.")
    return grid
