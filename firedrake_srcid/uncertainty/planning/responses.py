"""The frequency response from each history (a source that varies in time only) to each place where a sensor could be.

It is the Fourier transform of the impulse response, at a few frequencies. The response is tapered first, so that the
end of the record does not ring in its spectrum.
"""

import numpy as np

from ...model.observation_matrix import ObservationMatrix
from ...operators.experiment import Experiment
from ...operators.least_squares.preconditioners import taper, typical_step
from ...timestepping.reduced import separable_loads

FREQUENCIES = 48  # spaced geometrically, since responses are smooth in their logarithm
BLOCK_VALUES = 10**6  # this many nodal values are buffered, and then transformed at once


def frequencies(steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each frequency band, in radians per time step, and each band's share of all frequencies."""
    edges = np.r_[0, np.unique(np.geomspace(1, steps, FREQUENCIES).round())] / steps
    return np.pi * (edges[1:] + edges[:-1]) / 2, np.diff(edges)


class _Transform:
    """Accumulates the Fourier transform of some outputs during a pass of time stepping.

    Unlike a recorder, it never stores all time levels, since the outputs may be a whole boundary.
    """

    def __init__(self, outputs: ObservationMatrix, waves: np.ndarray) -> None:
        self.outputs = outputs
        self.waves = waves
        self._waiting = np.empty((max(1, BLOCK_VALUES // max(outputs.count, 1)), len(outputs.local)))
        self._sums = np.zeros((waves.shape[1], len(outputs.local)))

    def __call__(self, level: int, state: np.ndarray) -> None:
        self._waiting[row := level % len(self._waiting)] = state[self.outputs.local]
        if row + 1 == len(self._waiting) or level + 1 == len(self.waves):
            self._sums += self.waves[level - row : level + 1].T @ self._waiting[: row + 1]

    def sums(self) -> np.ndarray:
        return self.outputs.combine(self._sums)


def responses(experiment: Experiment, places: ObservationMatrix, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frequency responses of the experiment's own sensors, and at the places, as [frequency, output, source]."""
    steps = experiment.solver.time.steps
    observation = experiment.observation
    starts = [typical_step(term) for term in experiment.terms]
    impulses = [
        term.load_operator.load_terms(np.eye(steps, 1, -start)) for term, start in zip(experiment.terms, starts)
    ]
    if experiment.setup.fast_methods and (
        loads := separable_loads([load_term for load_terms in impulses for load_term in load_terms])
    ):
        experiment.solver.reduced.prepare(loads, passes=len(impulses))
    own = []
    elsewhere = []
    for start, load_terms in zip(starts, impulses):
        lags = np.arange(steps + 1) - start - 1
        waves = np.pad(taper(steps - start), (start + 1, 0))[:, None] * np.exp(-1j * np.outer(lags, angles))
        recorder = observation.outputs.recorder(steps + 1)
        transform = _Transform(places, waves.view(float))
        experiment.state_solver.forward(load_terms, [recorder, transform], homogeneous=True)
        parts = transform.sums()
        own.append(waves.T @ observation.after_lag(recorder.readings()))
        elsewhere.append(parts[::2] + 1j * parts[1::2])
    return np.stack(own, axis=2), np.stack(elsewhere, axis=2)
