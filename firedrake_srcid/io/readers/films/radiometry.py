"""Converts the counts of a FLIR camera to temperatures, with the calibration and the settings that it recorded.

A black body at T kelvins gives the count S(T) = R1 / (R2 (exp(B / T) − F)) − O. The camera sees the object's own
radiation ε S(T) and the reflected (1 − ε) S(T_reflected) through air, a window half way, and air again. Each of
these layers, of transmission τ, turns a signal s into τ s + (1 − τ) S(T_layer). They are undone from the camera on.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..tables.units import FREEZING

# The logarithm of the water that saturated air holds, in g/m³, as a polynomial in °C.
SATURATION = (1.5587, 6.939e-2, -2.7816e-4, 6.8455e-7)


@dataclass(frozen=True)
class Radiometry:
    """A camera's calibration and its operator's settings. Temperatures are in kelvins."""

    emissivity: float
    distance: float  # m
    reflected_temperature: float
    air_temperature: float
    window_temperature: float
    window_transmission: float
    humidity: float
    r1: float
    b: float
    f: float
    alpha1: float  # this and the next four describe the damping of two bands by dry air and by water
    alpha2: float
    beta1: float
    beta2: float
    share: float
    o: float
    r2: float

    @property
    def is_calibrated(self) -> bool:
        positive = (self.r1, self.r2, self.b, self.emissivity, self.window_transmission)
        return all(0 < number < math.inf for number in positive) and self.distance >= 0

    def celsius(self, counts: np.ndarray) -> np.ndarray:
        """The temperatures, with NaN where a count is below what the surroundings alone would give."""
        with np.errstate(all="ignore"):
            air = (self._air_transmission(self.distance / 2), self.air_temperature)
            window = (self.window_transmission, self.window_temperature)
            gain = 1.0
            offset = 0.0
            for passed, temperature in (air, window, air, (self.emissivity, self.reflected_temperature)):
                gain /= passed
                offset = (offset - (1 - passed) * self._count(temperature)) / passed
            radiance = self.r2 * (gain * counts + (offset + self.o))
            kelvins = self.b / np.log(self.r1 / radiance + self.f)
            return np.where((radiance > 0) & (kelvins > 0), kelvins - FREEZING, np.nan)

    def _count(self, kelvins: float) -> float:
        return self.r1 / (self.r2 * (np.exp(np.divide(self.b, kelvins)) - self.f)) - self.o

    def _air_transmission(self, length: float) -> float:
        humidity = self.humidity / 100 if self.humidity > 2 else self.humidity  # some cameras store a percentage
        water = humidity * np.exp(np.polyval(SATURATION[::-1], self.air_temperature - FREEZING))
        first = np.exp(-np.sqrt(length) * (self.alpha1 + self.beta1 * np.sqrt(water)))
        second = np.exp(-np.sqrt(length) * (self.alpha2 + self.beta2 * np.sqrt(water)))
        return self.share * first + (1 - self.share) * second
