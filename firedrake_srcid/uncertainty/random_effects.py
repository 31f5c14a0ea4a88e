"""Pools several runs' estimates of a rig's constants under a random-effects model.

Each run has its own constants, drawn about a mean μ with the between-run covariance T. Its fit finds them with the
within-run covariance C. A later measurement is one more draw, so the pooled covariance is the predictive one: that of
a new run's constants about the estimate of μ. docs/mathematics.md has the formulas.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# The weak prior on T is worth this many runs, which scatter by this share of a run's own standard deviation. Two runs
# are the fewest with which Student's t has a variance. A larger share would widen the bands of a rig that repeats.
PRIOR_RUNS = 2
PRIOR_SCATTER = 0.5
ITERATIONS = 100  # of EM. It is slow only where T is far below C, and this many leave it at a hundredth of C there.
LIFT = 1e-12  # this share of its diagonal is added to a covariance, so that a correlation of ±1 can be inverted


@dataclass(frozen=True)
class Gaussian:
    """Named constants with their values and covariance."""

    names: list[str]
    values: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of_entries(cls, entries: Mapping[str, Mapping], names: Sequence[str]) -> "Gaussian":
        """From the `value`, `std` and `correlations` that a summary has for each parameter."""
        values, stds = (np.array([entries[name][key] for name in names], float) for key in ("value", "std"))
        correlations = [[entries[one]["correlations"].get(other, one == other) for other in names] for one in names]
        return cls(list(names), values, np.reshape(correlations, (len(names), len(names))) * np.outer(stds, stds))

    def entry(self, name: str) -> dict[str, object]:
        """The `value`, `std` and `correlations` of one constant."""
        index = self.names.index(name)
        stds = np.sqrt(np.diag(self.covariance))
        correlations = np.clip(self.covariance[index] / (stds * stds[index]), -1, 1).tolist()
        others = {other: value for other, value in zip(self.names, correlations) if other != name}
        return {"value": float(self.values[index]), "std": float(stds[index]), "correlations": others}

    def selection(self, names: Sequence[str]) -> np.ndarray:
        """The matrix that picks these names' entries from a vector like `values`."""
        return np.eye(len(self.names))[[self.names.index(name) for name in names]]


def _inverse(covariance: np.ndarray) -> np.ndarray:
    """The inverse, by way of the correlations, since the constants differ in size by many decades."""
    scales = np.outer(*[np.sqrt(np.diag(covariance))] * 2)
    return np.linalg.inv(covariance / scales + LIFT * np.eye(len(covariance))) / scales


class RandomEffects:
    """The model of these runs. A run may lack some of the fitted constants, and then says nothing of them.

    `shared` names the constants that were not fitted but have a deviation, which every run lists. An error in one of
    those is the same in all runs. So it is kept out of C, where it would hide scatter, and is added back at the end.
    """

    def __init__(self, runs: Sequence[Gaussian], shared: Sequence[str] = ()) -> None:
        self.names = list(dict.fromkeys(name for run in runs for name in run.names if name not in shared))
        self._shared = list(shared)
        of_shared = runs[0].selection(shared)
        self._shared_values = of_shared @ runs[0].values
        self._shared_covariance = of_shared @ runs[0].covariance @ of_shared.T
        self._selections = []  # these lists have an entry for each run
        values = []
        self._within = []
        self._responses = []  # how far the fitted constants follow an error of the shared ones
        for run in runs:
            own = [name for name in self.names if name in run.names]
            of_own = run.selection(own)
            cross = of_own @ run.covariance @ run.selection(shared).T
            response = cross @ _inverse(self._shared_covariance)
            self._selections.append(np.eye(len(self.names))[[self.names.index(name) for name in own]])
            values.append(self._selections[-1].T @ of_own @ run.values)
            self._responses.append(self._selections[-1].T @ response)
            whole = of_own @ run.covariance @ of_own.T
            self._within.append(whole - response @ cross.T + LIFT * np.diag(np.diag(whole)))
        self._counts = np.vstack(self._selections).sum(axis=0)  # of runs, for each constant
        self._centre = sum(values) / self._counts  # taken out first, so that rounding acts on small numbers
        self._departures = [own - self._centre for own in values]

    def _weights(self, between: np.ndarray) -> list[np.ndarray]:
        """Each run's (C + T)⁻¹, with zeros for the constants that it lacks."""
        return [z.T @ _inverse(within + z @ between @ z.T) @ z for z, within in zip(self._selections, self._within)]

    def _mean(self, weights: Sequence[np.ndarray], quantities: Sequence[np.ndarray]) -> np.ndarray:
        return _inverse(np.sum(weights, axis=0)) @ sum(weight @ own for weight, own in zip(weights, quantities))

    def _within_of_mean(self, factors: np.ndarray) -> np.ndarray:
        """The covariance that the mean would have without scatter, with each variance multiplied by its factor."""
        precision = np.sum(self._weights(np.zeros((len(self.names), len(self.names)))), axis=0)
        return _inverse(precision) * np.sqrt(np.outer(factors, factors))

    @cached_property
    def between(self) -> np.ndarray:
        """T: its restricted maximum likelihood (REML) estimate by the EM algorithm, with the prior's share added."""
        of_prior = PRIOR_SCATTER**2 * self._within_of_mean(self._counts * (self._counts > 1))
        between = of_prior  # where the runs say nothing of T, the iteration stays here
        for _ in range(ITERATIONS):
            between = np.mean(self._expected_squares(between), axis=0)
        freedom = np.maximum(self._counts - 1, 1)
        return between + PRIOR_RUNS * of_prior / np.sqrt(np.outer(freedom, freedom))

    def _expected_squares(self, between: np.ndarray) -> list[np.ndarray]:
        """For each run, the expectation of b bᵀ given all fits, where its effect b is its constants less μ."""
        weights = self._weights(between)
        mean = self._mean(weights, self._departures)
        of_mean = _inverse(np.sum(weights, axis=0))
        squares = []
        for z, weight, within, departure in zip(self._selections, weights, self._within, self._departures):
            gain = between @ weight
            rest = np.eye(len(gain)) - gain
            effect = gain @ (departure - mean)
            # This is Joseph's form of the effect's covariance, which stays positive in rounding.
            covariance = rest @ between @ rest.T + gain @ (z.T @ within @ z + of_mean) @ gain.T
            squares.append(np.outer(effect, effect) + covariance)
        return squares

    def predictive(self) -> Gaussian:
        """The fitted constants of a further run, followed by the shared ones."""
        weights = self._weights(self.between)
        mean = self._centre + self._mean(weights, self._departures)
        # More runs do not shrink C: on a real rig it comes mostly from the priors, the mesh and the model's misfit,
        # which every run shares. The last term puts back what the weighted mean would take off.
        own = self.between + _inverse(np.sum(weights, axis=0)) + self._within_of_mean(self._counts - 1)
        response = np.vstack([self._mean(weights, self._responses), np.eye(len(self._shared))])
        covariance = response @ self._shared_covariance @ response.T
        covariance[: len(own), : len(own)] += own
        return Gaussian([*self.names, *self._shared], np.concatenate([mean, self._shared_values]), covariance)
