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
ITERATIONS = 200  # of the fixed point for T, on matrices of a few rows; it has usually settled after 20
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

    `common` names the constants that were not fitted but have a deviation, which every run lists. An error in one of
    those is the same in all runs. So it is kept out of C, where it would hide scatter, and is added back at the end.
    """

    def __init__(self, runs: Sequence[Gaussian], common: Sequence[str] = ()) -> None:
        self.names = list(dict.fromkeys(name for run in runs for name in run.names if name not in common))
        self._common = list(common)
        of_common = runs[0].selection(common)
        self._common_values = of_common @ runs[0].values
        self._common_covariance = of_common @ runs[0].covariance @ of_common.T
        self._selections = []  # these lists have an entry for each run
        self._values = []
        self._within = []
        self._responses = []  # how far the fitted constants follow an error of the common ones
        for run in runs:
            own = [name for name in self.names if name in run.names]
            of_own = run.selection(own)
            cross = of_own @ run.covariance @ run.selection(common).T
            response = cross @ _inverse(self._common_covariance)
            self._selections.append(np.eye(len(self.names))[[self.names.index(name) for name in own]])
            self._values.append(self._selections[-1].T @ of_own @ run.values)
            self._responses.append(self._selections[-1].T @ response)
            whole = of_own @ run.covariance @ of_own.T
            self._within.append(whole - response @ cross.T + LIFT * np.diag(np.diag(whole)))
        self._counts = np.vstack(self._selections).sum(axis=0)  # of runs, for each constant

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
        """T: the sum of squares of the runs' effects and of the prior's runs, over the degrees of freedom."""
        freedom = np.maximum(self._counts - 1, 1)
        freedom = np.sqrt(np.outer(freedom, freedom))
        prior = PRIOR_RUNS * PRIOR_SCATTER**2 * self._within_of_mean(self._counts * (self._counts > 1))
        plain_mean = sum(self._values) / self._counts
        effects = [z.T @ z @ (values - plain_mean) for z, values in zip(self._selections, self._values)]
        for _ in range(ITERATIONS):
            between = (prior + sum(np.outer(effect, effect) for effect in effects)) / freedom
            weights = self._weights(between)
            departures = [values - plain_mean for values in self._values]
            mean = self._mean(weights, departures)
            effects = [between @ weight @ (own - mean) for weight, own in zip(weights, departures)]
        return between

    def predictive(self) -> Gaussian:
        """The fitted constants of a further run, followed by the common ones."""
        weights = self._weights(self.between)
        centre = sum(self._values) / self._counts  # taken out first, so that rounding acts on small numbers
        mean = centre + self._mean(weights, [values - centre for values in self._values])
        # More runs do not shrink C: on a real rig it comes mostly from the priors, the mesh and the model's misfit,
        # which every run shares. The last term puts back what the weighted mean would take off.
        own = self.between + _inverse(np.sum(weights, axis=0)) + self._within_of_mean(self._counts - 1)
        response = np.vstack([self._mean(weights, self._responses), np.eye(len(self._common))])
        covariance = response @ self._common_covariance @ response.T
        covariance[: len(own), : len(own)] += own
        return Gaussian([*self.names, *self._common], np.concatenate([mean, self._common_values]), covariance)
