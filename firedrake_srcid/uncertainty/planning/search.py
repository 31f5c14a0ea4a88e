"""Choosing the sensors' places that minimise the summed posterior variance of the sources (an A-optimal design).

The record is taken as endless, so that the frequencies decouple. At each one, the posterior covariance is the small
matrix (S*S + P)⁻¹, where S has the sensors' frequency responses and the diagonal P has the prior's precisions. Places
are added greedily, and then exchanged one at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

SWEEPS = 10  # the most sweeps of exchanges; two or three settle a choice
RESTARTS = 8  # first places that are tried, since exchanges of one sensor at a time can end in a local minimum
GAIN = 1e-6  # a smaller relative gain is a tie, as between mirror images, which rounding must not decide


@dataclass(frozen=True)
class Spectrum:
    """The design problem, frequency by frequency. The first axis of each array is the frequency.

    Sources are in units of their own size, and readings in units of their noise. `chosen` lists indices of `places`.
    """

    shares: np.ndarray  # the share of all frequencies that each one stands for
    prior: np.ndarray  # [frequency, source]: the prior's precisions
    kept: np.ndarray  # [frequency, sensor, source]: the responses of the sensors that are there already
    places: np.ndarray  # [frequency, place, source]: the responses at the candidate places

    def covariance(self, chosen: Sequence[int]) -> np.ndarray:
        seen = np.concatenate([self.kept, self.places[:, list(chosen)]], axis=1)
        precision = seen.conj().swapaxes(1, 2) @ seen + self.prior[:, :, None] * np.eye(self.prior.shape[1])
        return np.linalg.inv(precision)

    def variances(self, chosen: Sequence[int]) -> np.ndarray:
        """The posterior variances, as [frequency, source]."""
        return np.einsum("fii->fi", self.covariance(chosen)).real

    def error(self, chosen: Sequence[int]) -> float:
        """The criterion to minimise: the sum of the sources' expected mean square errors."""
        return float(self.shares @ self.variances(chosen).sum(axis=1))

    def errors_with_each(self, chosen: Sequence[int]) -> np.ndarray:
        """The criterion with one more sensor at each place, by Sherman–Morrison; infinite for a chosen place."""
        moved = self.places @ self.covariance(chosen)
        gains = np.sum(np.abs(moved) ** 2, axis=2) / (1 + np.sum(moved * self.places.conj(), axis=2).real)
        errors = np.maximum(self.error(chosen) - self.shares @ gains, 0.0)
        errors[list(chosen)] = np.inf
        return errors

    def best_addition(self, chosen: Sequence[int]) -> int:
        errors = self.errors_with_each(chosen)
        return int(np.argmax(errors <= (1 + GAIN) * errors.min()))


def best_places(spectrum: Spectrum, count: int) -> list[int]:
    """The indices of the best `count` places that greedy additions and exchanges find.

    The search starts from the best single place, and again from others that are spread over the ranking.
    """
    ranking = np.argsort(np.round(np.log(spectrum.errors_with_each([])) / GAIN), kind="stable")
    best = list[int]()
    for first in np.unique(np.geomspace(1, len(ranking), RESTARTS).astype(int)) if count else ():
        chosen = [int(ranking[first - 1])]
        while len(chosen) < count:
            chosen.append(spectrum.best_addition(chosen))
        chosen = _exchanged(spectrum, chosen)
        if not best or (1 + GAIN) * spectrum.error(chosen) < spectrum.error(best):
            best = chosen
    return sorted(best)


def _exchanged(spectrum: Spectrum, chosen: list[int]) -> list[int]:
    """Move each sensor in turn to the place that is best given the others, until a sweep gains nothing."""
    for _ in range(SWEEPS):
        before = spectrum.error(chosen)
        for _ in range(len(chosen)):
            chosen = [*chosen[1:], spectrum.best_addition(chosen[1:])]
        if (1 + GAIN) * spectrum.error(chosen) >= before:
            break
    return chosen
