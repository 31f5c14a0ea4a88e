"""Makes the film that a problem file's camera would record of a simulated state."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..common.errors import located
from ..common.timegrid import within
from ..io.problemfile.films import CheckedFilm
from ..io.readers.films.writing import write_film
from ..io.readers.tables.units import converted
from ..model.observation_matrix import ObservationMatrix
from ..observations.films.film import Pictures
from ..observations.observation import state_at
from ..timestepping.heat_model import HeatModel


class Camera:
    """A [film] table's view of a model. Time stepping must record its `outputs`, which are the vertices that it sees.

    Every pixel that sees the body gets its temperature, also one that a solve would leave out. The others are NaN.
    """

    def __init__(self, checked: CheckedFilm, model: HeatModel) -> None:
        from ..observations.films.bins import interpolation  # slow to import
        from ..observations.films.observation import surface_of
        from ..observations.films.placing import Placing

        film = checked.blank(model.time)
        with located(checked.where):
            self.pictures = Pictures(film)
            placing = Placing(film, self.pictures, surface_of(film, model.geometry))
        self.seen = placing.simplices >= 0
        vertices, corners = np.unique(placing.surface.simplices[placing.simplices[self.seen]], return_inverse=True)
        self.outputs = ObservationMatrix.at_vertices(model.geometry, vertices)
        self._at_pixels = interpolation(corners, placing.weights[self.seen], len(vertices))
        self.times = np.asarray(film.times)
        self._in_span = within(model.time, self.times)
        self._at_frames = state_at(model.time, model.solver.equation.scheme, self.times)
        self._units = (model.units, checked.keys.unit)
        self.warnings = list(placing.view.warnings)
        keys = checked.keys
        if foreign := keys.given("variable", "axes", "width", "calibration"):
            self.warnings.append(
                f"To solve from the simulated film, remove {', '.join(foreign)} from [{checked.where}]."
            )
        if not (model.time.is_steady or keys.rate or keys.times):
            start = f" and start = {model.time.start:.10g}" if model.time.start != keys.start else ""
            self.warnings.append(f"To solve from the simulated film, give it rate = {1 / model.time.step:.10g}{start}.")

    def write(self, path: Path, levels: np.ndarray, noise: float, random: np.random.Generator) -> None:
        """Write the film for these levels of the `outputs`, with white noise of this size."""

        def frames() -> Iterator[np.ndarray]:
            for at_vertices, in_span in zip(self._at_frames @ levels, self._in_span):
                frame = np.full(self.pictures.whole_shape, np.nan)
                values = self._at_pixels @ at_vertices + noise * random.standard_normal(self._at_pixels.shape[0])
                frame[self.pictures.window][self.seen] = values if in_span else np.nan
                ours, theirs = self._units
                yield converted(frame, ours, theirs) if ours and theirs else frame

        write_film(path, self.times, frames(), (len(self.times), *self.pictures.whole_shape))
