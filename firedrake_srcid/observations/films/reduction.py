"""Reads a film once, frame by frame, and keeps only the bins' means and a small sample of the pictures.

On the way it leaves out dead pixels and the frames that the shutter spoils, and takes off each pixel's offset. None of
this needs Firedrake.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...common.errors import InputError
from ...common.noise import drift_warnings, estimate_noise
from ...common.timegrid import TimeGrid, evenly_spaced, within
from .bins import BinnedReadings, Bins
from .film import Film, Pictures, checked_times
from .pixels import bridged, dead_pixels
from .placing import Placing
from .shutter import frozen_frames, leaping_frames
from .surface import Surface

TESTED_FRAMES = 8  # in which dead pixels are sought
SAMPLE_FRAMES = 41  # enough for a slider to seem continuous
SAMPLE_PIXELS = 20_000  # about 160 × 120, which is all that a small map can show
LINE_SAMPLES = 400  # the most frames, and the most pixels, in the sample of a line
ACCURACY = 2.0  # K: the usual absolute accuracy of an infrared camera
MOST_OF_THE_RANGE = 0.25  # if less than this share of the range is left, what leapt may have been the experiment itself
MOST_LISTED = 6  # runs of frames in a note


@dataclass(frozen=True)
class Sample:
    """Some `rows` and `columns` of the cropped picture at some `times`. It serves the maps and the residual's size."""

    times: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    frames: np.ndarray  # [time, row, column], with the offsets taken off


class ReducedFilm:
    """A film as `readings` in bins, with its `placing`, the pixels that are `used`, and a `sample` of its pictures.

    `uniform_start` is the model's initial temperature, if that is one known number. `most_frames` limits the frames
    that are read besides the background's, for a quick look at the start.
    """

    def __init__(
        self, film: Film, surface: Surface, grid: TimeGrid, uniform_start: float | None, most_frames: int | None = None
    ) -> None:
        self.pictures = Pictures(film)
        self.placing = placing = Placing(film, self.pictures, surface)
        self.notes = list(placing.notes)
        self.warnings = list(placing.view.warnings)
        times = checked_times(film.times, self.pictures.count, grid.is_steady)
        wanted, of_background = _wanted_frames(film, times, grid, most_frames)
        self.used = self._live_pixels(np.flatnonzero(wanted), film.screen)
        vertices = surface.simplices[placing.simplices[self.used]]
        self._bins = Bins(surface.points, vertices, placing.weights[self.used])
        self._averaging = self._bins.averaging(np.flatnonzero(self.used), self.used.size)
        rows, columns, shown = self._sampled(np.flatnonzero(wanted))
        indices = np.flatnonzero(wanted | of_background)
        means, counts = np.empty((2, len(indices), len(self._bins.sizes)))
        kept = {}
        for row, index in enumerate(indices.tolist()):
            picture = self.pictures[index]
            means[row], counts[row] = self._reduce(picture)
            if index in shown or of_background[index]:
                kept[index] = picture[np.ix_(rows, columns)].astype(np.float32)
        readings = BinnedReadings(self._bins, times[indices], means, counts)
        good = self._unspoilt(readings, film.screen)
        offsets = np.zeros((len(rows), len(columns)))
        if film.background is not None:
            chosen = good & of_background[indices]
            at_start = times[of_background][0] <= times[wanted][0]
            readings, level = self._without_offsets(readings, chosen, uniform_start if at_start else None)
            offsets = _mean([kept[index] for index in indices[chosen].tolist()]) - level
            offsets[~self.used[np.ix_(rows, columns)]] = 0.0  # so that the part's edge still shows in the pictures
        good &= wanted[indices]
        if not good.any():
            raise InputError("no frame within the time span has a reading.")
        self.readings = readings.only(good)
        sampled = sorted(shown.intersection(indices[good].tolist())) or indices[good][:1].tolist()
        frames = [kept[index] if index in kept else self.pictures[index][np.ix_(rows, columns)] for index in sampled]
        self.sample = Sample(times[sampled], rows, columns, np.array(frames) - offsets)
        self.noise = film.noise or self.readings.noise_in_time() or self._noise_in_space(sampled[0])
        self.frame_count = len(self.readings.times)
        if grid.is_steady:
            self.warnings += drift_warnings("Its mean", self.readings.overall(self.readings.means), self.noise)
            self.readings = self.readings.averaged(grid.end)
            self.sample = replace(self.sample, times=self.readings.times, frames=_mean(self.sample.frames)[None])

    def _live_pixels(self, indices: np.ndarray, screen: bool) -> np.ndarray:
        """The usable pixels, less those that are dead or never have a reading."""
        tested = np.array([self.pictures[index] for index in indices[evenly_spaced(len(indices), TESTED_FRAMES)]])
        tested[np.isinf(tested)] = np.nan
        present = self.placing.usable & np.isfinite(tested).any(axis=0)
        if not present.any():
            raise InputError("the pixels that see the part have no readings.")
        if missing := int((self.placing.usable & ~present).sum()):
            self.notes.append(f"{missing:,} pixel(s) have no readings.")
        dead = dead_pixels(tested, present) if screen else np.zeros(present.shape, bool)
        if dead.any():
            row, column = np.argwhere(dead)[0] + (self.pictures.top, self.pictures.left)
            self.notes.append(f"{dead.sum():,} dead pixel(s) are left out, the first at [{column}, {row}].")
        return present & ~dead

    def _sampled(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray, set[int]]:
        """The rows, the columns and the frames of the sample."""
        height, width = self.pictures.shape
        is_line = min(height, width) == 1
        stride = int(np.ceil(max(height, width) / LINE_SAMPLES if is_line else (height * width / SAMPLE_PIXELS) ** 0.5))
        rows, columns = (np.arange(min(stride // 2, count - 1), count, stride) for count in (height, width))
        frames = indices[evenly_spaced(len(indices), LINE_SAMPLES if is_line else SAMPLE_FRAMES)]
        return rows, columns, set(frames.tolist())

    def _reduce(self, picture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bins' means in one frame, and the number of readings in each."""
        means = self._averaging @ picture.ravel()
        if np.isfinite(means).all():
            return means, self._bins.sizes
        # The mean of the remaining pixels would belong to another place, so the missing ones are bridged.
        picture = np.where(self.used & np.isfinite(picture), picture, np.nan)
        missing = self.used & np.isnan(picture)
        counts = np.round(self._bins.sizes * (1 - self._averaging @ missing.ravel()))
        picture[missing] = bridged(picture, np.nonzero(missing))
        means = np.where(counts > 0, self._averaging @ picture.ravel(), np.nan)
        return means, counts * np.isfinite(means)

    def _unspoilt(self, readings: BinnedReadings, screen: bool) -> np.ndarray:
        """Which frames have readings, and are not spoilt by the shutter."""
        good = readings.counts.sum(axis=1) > 0
        if not screen:
            return good
        frozen = good & frozen_frames(readings.means)
        good &= ~frozen
        leaping = np.zeros(len(good), bool)
        leaping[good] = leaping_frames(readings.times[good], readings.means[good])
        for what, marked in (("repeat the one before", frozen), ("leap away and back", leaping)):
            if marked.any():
                when = ", ".join(_runs(readings.times, marked))
                self.notes.append(
                    f"{marked.sum()} frame(s) {what}, as if the shutter closed, and are left out: {when}."
                )
        overall = readings.only(good).overall(readings.means[good])
        if np.ptp(overall[~leaping[good]]) < MOST_OF_THE_RANGE * np.ptp(overall):
            self.warnings.append(
                "The frames that were left out as the shutter's hold most of the film's range. If they show a real "
                "pulse of heat, set screen = false."
            )
        return good & ~leaping

    def _without_offsets(
        self, readings: BinnedReadings, chosen: np.ndarray, uniform_start: float | None
    ) -> tuple[BinnedReadings, float]:
        """The readings less the offsets that these frames of a uniform body show, and that body's temperature."""
        if not chosen.any():
            raise InputError("background: every frame between these times is empty, or spoilt by the shutter.")
        background = readings.only(chosen).averaged(0.0)
        level = float(background.overall(background.means)[0])
        note = f"Each pixel's offset is taken from {chosen.sum()} frame(s), whose mean is {level:.5g}."
        if uniform_start is not None and abs(uniform_start - level) <= ACCURACY:
            level = uniform_start
            note += f" The body is taken to be at the model's initial value, {level:.5g}, in them."
        self.notes.append(note)
        means = readings.means - (background.means - level)
        return replace(readings, means=means, counts=readings.counts * np.isfinite(means)), level

    def _noise_in_space(self, index: int) -> float | None:
        """The noise of one pixel, from its differences with its neighbours in one frame."""
        picture = np.where(self.used, self.pictures[index], np.nan)
        lines = picture.T if picture.shape[1] >= picture.shape[0] else picture
        return estimate_noise(np.arange(float(len(lines))), lines)


def _wanted_frames(film: Film, times: np.ndarray, grid: TimeGrid, most: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Which frames are readings of the problem, and which show the background."""
    of_background = np.zeros(len(times), bool)
    if film.background is not None:
        if len(film.background) != 2:
            raise InputError("background must be the two times between which the body was uniform.")
        first, last = film.background
        rounding = 1e-9 * np.ptp(times)
        of_background = (times >= first - rounding) & (times <= last + rounding)
        if not of_background.any():
            raise InputError(f"background: no frame lies between t = {first:g} and {last:g}.")
    wanted = ~of_background if grid.is_steady else within(grid, times)
    if not wanted.any():
        span = "besides the background" if grid.is_steady else f"between t = {grid.start:g} and {grid.end:g}"
        raise InputError(f"there is no frame {span}.")
    if film.since is not None:
        wanted &= times >= film.since
    if film.until is not None:
        wanted &= times <= film.until
    if not wanted.any():
        raise InputError(f"`since` and `until` leave none of the frames from t = {times[0]:g} to {times[-1]:g}.")
    return wanted & (np.cumsum(wanted) <= (most or len(times))), of_background


def _mean(pictures: list[np.ndarray] | np.ndarray) -> np.ndarray:
    """Each pixel's mean over the pictures in which it has a reading."""
    counts = np.isfinite(pictures).sum(axis=0)
    return np.nansum(pictures, axis=0, dtype=float) / np.where(counts, counts, np.nan)


def _runs(times: np.ndarray, marked: np.ndarray) -> Iterator[str]:
    """The times of the first few runs of marked frames, in words."""
    ends = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    for first, after in ends[:MOST_LISTED]:
        yield f"t = {times[first]:.6g}" + (f" to {times[after - 1]:.6g}" if after > first + 1 else "")
    if len(ends) > MOST_LISTED:
        yield "and more"
