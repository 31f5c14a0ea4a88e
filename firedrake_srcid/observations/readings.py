"""A vector of data and its noise model. This is all that the inverse solvers know about measurements.

The data are weighted so that the misfit is their squared Euclidean distance from the model's prediction.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..common.slices import consecutive_slices

NOISE_DRAWS = 8  # each averages over all readings, so a few give their count to about a per cent


class Readings(ABC):
    """The weighted `data` and what is known of their errors. All arrays here are the same on every rank."""

    data: np.ndarray
    noise: float | None  # the standard deviation of one reading; None if it is neither given nor can be estimated
    noise_given: bool
    rounding: float  # the noise that the readings' last digit alone would make
    merged = 0.0  # by how many the readings outnumber the entries of `data`, where each of those is a mean of several

    @abstractmethod
    def unit_noise(self, random: np.random.Generator) -> np.ndarray:
        """What errors of size 1 and random sign in the readings would add to `data`."""

    @abstractmethod
    def steady_pattern(self) -> np.ndarray:
        """The `data` for readings that are constant in time, and of size about 1 but different at each place."""

    @property
    @abstractmethod
    def density(self) -> float:
        """The variance that unit noise gives to the component of `data` along any smooth unit vector.

        This is the noise's spectral density at low frequencies. For sensors it is the spacing of the stamps.
        """

    @property
    @abstractmethod
    def groups(self) -> list[np.ndarray]:
        """For places that are read at the same times, their indices in `data` as [time, place]; −1 for no reading."""

    @property
    def noise_variance(self) -> float:
        """The variance that the real noise gives to a smooth component of `data`; zero if the noise is unknown."""
        return (self.noise or 0.0) ** 2 * self.density

    @property
    def variances(self) -> np.ndarray:
        """For each entry of `data`, the variance of white noise that acts on smooth components like its own."""
        return np.full(len(self.data), self.noise_variance)

    @cached_property
    def count(self) -> float:
        """The effective number of independent readings."""
        random = np.random.default_rng(0)
        squares = [np.sum(self.unit_noise(random) ** 2) for _ in range(NOISE_DRAWS)]
        return float(np.mean(squares)) / self.density


class StackedReadings(Readings):
    """Several sets of readings end to end, each whitened so that its noise is as large as that of the first.

    The sets may therefore have different units, noise and sampling. If the noise of any is unknown or zero, every
    reading counts equally instead.
    """

    def __init__(self, parts: Sequence[Readings]) -> None:
        self._parts = parts
        first = parts[0]
        noises = np.array([part.noise or 0.0 for part in parts])
        relative_noises = noises / noises[0] if noises.all() else np.ones(len(parts))
        self._equal_density = np.sqrt([first.density / part.density for part in parts])
        self.weights = self._equal_density / relative_noises
        self._slices = consecutive_slices(len(part.data) for part in parts)
        self.data = self.join([part.data for part in parts])
        self.noise = next((part.noise for part in parts if part.noise), first.noise)
        self.merged = sum(part.merged for part in parts)
        self.noise_given = all(part.noise_given for part in parts)
        self.rounding = float(np.sqrt(np.mean(([part.rounding for part in parts] / relative_noises) ** 2)))

    def join(self, vectors: Sequence[np.ndarray]) -> np.ndarray:
        """Weight and concatenate one vector for each set into a vector like `data`, along the last axis."""
        if len(vectors) == 1:  # its weight is 1, and the inner loops should not pay for a copy
            return vectors[0]
        return np.concatenate([weight * vector for weight, vector in zip(self.weights, vectors)], axis=-1)

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """The transpose of `join`."""
        if len(self._parts) == 1:
            return [vector]
        return [weight * vector[own] for weight, own in zip(self.weights, self._slices)]

    def unit_noise(self, random: np.random.Generator) -> np.ndarray:
        return np.concatenate(
            [scale * part.unit_noise(random) for scale, part in zip(self._equal_density, self._parts)]
        )

    def steady_pattern(self) -> np.ndarray:
        return self.join([part.steady_pattern() for part in self._parts])

    @property
    def density(self) -> float:
        return self._parts[0].density

    @property
    def groups(self) -> list[np.ndarray]:
        by_part = zip(self._slices, self._parts)
        return [np.where(indices >= 0, own.start + indices, -1) for own, part in by_part for indices in part.groups]

    @property
    def variances(self) -> np.ndarray:
        return np.concatenate([weight**2 * part.variances for weight, part in zip(self.weights, self._parts)])
