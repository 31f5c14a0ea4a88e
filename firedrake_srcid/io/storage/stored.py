"""Reads the arrays of a stored result from result.h5, when they are asked for. This needs no Firedrake."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path

import h5py
import numpy as np

from ...common.errors import InputError, match_name
from .folder import SUMMARY, THINNED_LEVELS, THINNED_STATE, Summary

Index = int | slice | np.ndarray | tuple[()]


@dataclass(frozen=True)
class Band:
    """Values, with their standard deviations if these are known, and any lower and upper bounds on them."""

    values: np.ndarray
    std: np.ndarray | None
    bounds: np.ndarray | None = None

    @property
    def edges(self) -> np.ndarray | None:
        """The lower and the upper edge of the band of ±2σ, cut off at the bounds."""
        if self.std is None:
            return None
        edges = np.array([self.values - 2 * self.std, self.values + 2 * self.std])
        return edges if self.bounds is None else np.clip(edges, *self.bounds)


@dataclass(frozen=True)
class Fit:
    """The sensors' `readings[time, sensor]`, less any offset, and the `model`'s values in the same shape."""

    names: list[str]
    positions: np.ndarray
    times: np.ndarray
    readings: np.ndarray
    model: np.ndarray


@dataclass(frozen=True)
class FieldView:
    """Where a film's sample looks at a field, so that any array in the field's layout can be seen as the camera would.

    The frames end the field's `steps`. Each pixel sees a mean of the `points[row, column, corner]` with these
    `weights`, which are NaN if it misses the field.
    """

    steps: np.ndarray
    points: np.ndarray
    weights: np.ndarray

    def pictures(self, rows: np.ndarray) -> np.ndarray:
        """Values [frame, point], or a single row for all frames, as pictures [frame, row, column]."""
        seen = np.array([(row[self.points] * self.weights).sum(axis=2) for row in rows])
        return np.broadcast_to(seen, (len(self.steps), *seen.shape[1:]))


@dataclass(frozen=True)
class FilmFit:
    """A thinned sample of a film's pictures, beside the model's. The pictures are arrays [time, row, column].

    Attributes
    ----------
    times : ndarray
        The time of each frame, in s. A steady problem has one frame, the mean of the film's.
    rows, columns : ndarray
        The numbers of the sampled pixels in the whole picture, before any crop.
    readings : ndarray
        The temperatures at all of these pixels. Those that were used have any offsets taken off.
    model : ndarray
        The model's temperatures. They are NaN at the pixels that were left out.
    sources : dict of str to ndarray
        Each sought field as the camera would see it through the body, without its factor, and NaN elsewhere. A field
        that shows the camera no area is absent.
    outline : ndarray
        The mesh's edges in the picture, as [segment, end, column and row].
    positions : ndarray
        The point that each pixel sees, in m, as [row, column, coordinate]. It is NaN if the pixel misses the part.
    views : dict of str to FieldView
        Where the pixels look at each of the `sources`. Results of earlier releases have none.
    """

    times: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    readings: np.ndarray
    model: np.ndarray
    sources: dict[str, np.ndarray]
    outline: np.ndarray
    positions: np.ndarray
    views: dict[str, FieldView] = field(default_factory=dict)

    @property
    def residual_rms(self) -> float:
        """The RMS of the model minus the readings over these pictures, in K."""
        return float(np.sqrt(np.nanmean((self.model - self.readings) ** 2)))


@contextmanager
def open_arrays(folder: Path) -> Iterator[h5py.File]:
    # Through a Python file, HDF5 takes no lock, and does not mind how the user may have opened the same file.
    with (folder / "result.h5").open("rb") as stream, h5py.File(stream, "r") as stored:
        yield stored


class StoredResult:
    """The summary and the arrays of a result folder. It is the base of the public `Result`."""

    def __init__(self, folder: Path, summary: Summary) -> None:
        self.folder = folder
        self.summary = summary
        self._place = folder.absolute()  # the working directory may change
        self._written = self._summary_on_disk()
        self.points, self.cells, self.times = (self.read(key) for key in ("points", "cells", "times"))

    def _summary_on_disk(self) -> bytes | None:
        return (self._place / SUMMARY).read_bytes() if (self._place / SUMMARY).exists() else None

    def read_if_stored(self, key: str, index: Index = ()) -> np.ndarray | None:
        """A dataset of result.h5, or some of its rows; None if there is no such dataset."""
        if self._summary_on_disk() != self._written:
            raise InputError(f"{self.folder}: this result has been replaced or removed since it was loaded.")
        with open_arrays(self._place) as stored:
            return stored[key][index] if key in stored else None

    def read(self, key: str, index: Index = ()) -> np.ndarray:
        array = self.read_if_stored(key, index)
        if array is None:
            raise InputError(f"{self.folder}: result.h5 is damaged; it has no {key!r}.")
        return array

    @property
    def is_steady(self) -> bool:
        """Whether the problem was steady. It then has one step of length 1, and the same state at both levels."""
        return self.summary["problem"].get("steady", False)

    def _name(self, name: str | None) -> str:
        names = list(self.summary["sources"])
        return names[0] if name is None and names else match_name(name or "", names, "source")

    @cached_property
    def state(self) -> np.ndarray:
        """The temperature, with a row for each of `state_levels` and a column for each of `points`."""
        return self.read(self.state_key)

    @cached_property
    def state_levels(self) -> np.ndarray:
        """The indices of the `times` at which the state is stored: all, unless fewer were asked for."""
        thinned = self.read_if_stored(THINNED_LEVELS)
        return np.arange(len(self.times)) if thinned is None else thinned

    @property
    def state_key(self) -> str:
        return "state" if len(self.state_levels) == len(self.times) else THINNED_STATE

    def source(self, name: str | None = None) -> Band:
        """A source's values, with their uncertainty.

        Parameters
        ----------
        name : str, optional
            The name of the source. The default is the first source.

        Returns
        -------
        Band
            Its `values` have the shape (steps, points), or (steps,) if the source varies in time only, or (points,)
            if it varies in space only, or (1,) if it is one number. They are multiplied by the source's factor to give
            W/m³ in a region, or W/m² on a boundary. `std` and the two `edges` of the ±2σ band are None if no
            uncertainty was stored.
        """
        return self._band("source", self._name(name))

    def power(self, name: str | None = None) -> Band:
        """A source's power on each time step: the integral of factor × values over its region or boundary.

        Parameters
        ----------
        name : str, optional
            The name of the source. The default is the first source.

        Returns
        -------
        Band
            Its `values` have the shape (steps,). They are in W, where the model's `extent` gives any thickness,
            length or area that the mesh leaves out. `std` and the two `edges` of the ±2σ band are None if no
            uncertainty was stored.
        """
        return self._band("power", self._name(name))

    def _band(self, group: str, name: str) -> Band:
        optional = (self.read_if_stored(f"{group}_{kind}/{name}") for kind in ("std", "bounds"))
        return Band(self.read(f"{group}/{name}"), *optional)

    def temperature(self, name: str | None = None) -> np.ndarray | None:
        """The mean temperature over a source's region or boundary on each time step.

        Parameters
        ----------
        name : str, optional
            The name of the source. The default is the first source.

        Returns
        -------
        numpy.ndarray or None
            An array of shape (steps,), or None if the source does not depend on the temperature.
        """
        return self.read_if_stored(f"temperature/{self._name(name)}")

    def determined(self, name: str | None = None) -> np.ndarray | None:
        """The share of each of a source's values that the data determined: 1 − posterior variance / prior variance.

        Parameters
        ----------
        name : str, optional
            The name of the source. The default is the first source.

        Returns
        -------
        numpy.ndarray or None
            An array in the shape of the source's values, or None if the shares were not stored.
        """
        return self.read_if_stored(f"determined/{self._name(name)}")

    @cached_property
    def probes(self) -> dict[str, Band]:
        """Each probe's temperature at `times`, by name, as a `Band` with `values`, `std` and `edges`."""
        values = self.read("probes")
        std = self.read_if_stored("probes_std")
        names = enumerate(self.summary["probes"])
        return {name: Band(values[:, column], None if std is None else std[:, column]) for column, name in names}

    @cached_property
    def fit(self) -> Fit | None:
        """The readings beside the model's values, or None if the result has no readings.

        It has the sensors' `names` and `positions`, the `times`, and `readings` and `model` as arrays [time, sensor].
        A film stands here for the mean over its pixels, ahead of the sensors.
        """
        if self.read_if_stored("fit/times") is None:
            return None
        arrays = (self.read(f"fit/{key}") for key in ("positions", "times", "readings", "model"))
        return Fit([*self.summary.get("films", ()), *self.summary["sensors"]], *arrays)

    @cached_property
    def films(self) -> dict[str, FilmFit]:
        """A thinned sample of each film's pictures, by the film's name.

        Returns
        -------
        dict of str to FilmFit
            Each has the frames' `times`, the pixels' `rows` and `columns`, and as arrays [time, row, column] the
            `readings`, the `model` (NaN at pixels that were left out) and, by name, the sought fields in `sources`.
            It also has the mesh's `outline` in the picture, and the `positions` that the pixels see.
        """
        return {name: self._film(f"films/{number}") for number, name in enumerate(self.summary.get("films", ()))}

    def _film(self, group: str) -> FilmFit:
        keys = ("times", "rows", "columns", "readings", "model", "outline", "positions")
        pictures = {name: self.read_if_stored(f"{group}/source/{name}") for name in self.summary["sources"]}
        sources = {name: picture for name, picture in pictures.items() if picture is not None}
        views = {
            name: FieldView(*(self.read(f"{group}/view/{name}/{part.name}") for part in fields(FieldView)))
            for name in sources
            if self.read_if_stored(f"{group}/view/{name}/steps") is not None
        }
        return FilmFit(sources=sources, views=views, **{key: self.read(f"{group}/{key}") for key in keys})
