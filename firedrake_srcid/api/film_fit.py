"""A film beside the model, pixel by pixel, on the sample of its pictures that was kept while it was read."""

from collections.abc import Mapping

import numpy as np

from ..common.simplices import outer_facets
from ..controls.functions import SourceFunction
from ..io.storage.stored import FieldView, FilmFit
from ..model.observation_matrix import ObservationMatrix
from ..observations.films.bins import interpolation
from ..observations.films.observation import FilmObservation
from ..observations.films.placing import pixel_grid, seen_at
from ..observations.observation import state_at


def seen_vertices(observation: FilmObservation) -> tuple[np.ndarray, ObservationMatrix]:
    """The vertices on which a film's pixels depend, and the matrix that reads the state there."""
    vertices = np.unique(observation.readings.bins.piece_vertices)
    return vertices, ObservationMatrix.at_vertices(observation.geometry, vertices)


def film_fit(
    observation: FilmObservation, vertices: np.ndarray, levels: np.ndarray, sources: Mapping[str, SourceFunction]
) -> FilmFit:
    """The fit for a state that has these `levels` at the film's `seen_vertices`."""
    film = observation.reduced
    placing = film.placing
    sample = film.sample
    sampled = np.ix_(sample.rows, sample.columns)
    used = film.used[sampled]
    corners = np.searchsorted(vertices, placing.surface.simplices[placing.simplices[sampled][used]])
    at_pixels = interpolation(corners, placing.weights[sampled][used], len(vertices))
    model = np.full(sample.frames.shape, np.nan)
    model[:, used] = state_at(observation.grid, observation.scheme, sample.times) @ levels @ at_pixels.T
    shown = {name: seen for name, source in sources.items() if (seen := _picture_of(source, observation))}
    origin = np.array([film.pictures.left, film.pictures.top])
    return FilmFit(
        sample.times,
        sample.rows + origin[1],
        sample.columns + origin[0],
        sample.frames,
        model,
        {name: picture for name, (picture, _) in shown.items()},
        placing.outline() + origin,
        placing.positions[sampled],
        {name: view for name, (_, view) in shown.items()},
    )


def _picture_of(source: SourceFunction, observation: FilmObservation) -> tuple[np.ndarray, FieldView] | None:
    """A source on the steps that the sample's frames end, and the view that gave it.

    It is None if the source is uniform, or shows the camera no area.
    """
    space = source.source_space
    sample = observation.reduced.sample
    placing = observation.reduced.placing
    simplices = space.patch.simplices
    if simplices.shape[1] > placing.surface.dimension + 1:
        simplices = outer_facets(simplices)
    if space.uniform or simplices.shape[1] != placing.surface.dimension + 1:
        return None
    hits = seen_at(placing.view, space.patch.points, simplices, pixel_grid(sample.rows, sample.columns))
    if not len(hits.points):
        return None
    at_pixels = interpolation(simplices[hits.simplices], hits.weights, len(space.patch.points))
    if space.interpolation is not None:
        at_pixels = at_pixels @ space.interpolation
    steps = np.clip(np.ceil((sample.times - space.time.start) / space.time.step - 1e-6) - 1, 0, space.rows - 1)
    picture = np.full((len(steps), sample.frames[0].size), np.nan)
    picture[:, hits.points] = space.gather(source.rows[steps.astype(int)]) @ at_pixels.T
    points = np.zeros((picture.shape[1], simplices.shape[1]), np.int32)
    points[hits.points] = space.patch.vertices[simplices[hits.simplices]]
    weights = np.full(points.shape, np.nan, np.float32)
    weights[hits.points] = hits.weights
    shape = (*sample.frames.shape[1:], -1)
    view = FieldView(steps.astype(int), points.reshape(shape), weights.reshape(shape))
    return picture.reshape(sample.frames.shape), view
