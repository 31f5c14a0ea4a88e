"""The Gaussian prior of the histories (sources that vary in time only), and the error that given sensors leave.

The expected error is the RMS of the posterior standard deviation in the real, finite record. It comes from the diagonal
of s² (GᵀG + R)⁻¹, where s² is the noise's variance and R/s² the prior's precision: exactly, or from samples.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ...common.progress import Monitor
from ...controls.penalties import QuadraticPenalty, SourcePenalty
from ...operators.least_squares.inversions import UNLIMITED, QuadraticInversion
from ...operators.least_squares.linearisation import Linearisation
from ...operators.least_squares.tikhonov import TikhonovProblem

SAMPLES = 32  # this many give the RMS error to a few per cent, since each has many degrees of freedom
ACCURACY = 0.01  # of each sample's solve, in posterior standard deviations
EXACT_UP_TO = 1500  # controls, up to which the Hessian is inverted in place of sampling


@dataclass(frozen=True)
class GaussianPrior:
    """A stationary Gaussian prior for each history.

    At the frequency θ, source i has the variance `levels[i] / shapes[i].time_symbol(θ)`. So its penalty gives the shape
    of its spectrum, and its level gives the size.
    """

    exact: np.ndarray  # f − f*, as [source, step]
    shapes: list[SourcePenalty]  # each source's penalty, with the balance 1
    levels: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return np.sqrt(np.mean(self.exact**2, axis=1))

    def precisions(self, angles: np.ndarray) -> np.ndarray:
        """The inverse variances as [frequency, source], with each source in units of its own RMS size."""
        return np.array([shape.time_symbol(angles) for shape in self.shapes]).T * self.sizes**2 / self.levels

    def matched(self, angles: np.ndarray, variances: np.ndarray) -> "GaussianPrior":
        """The prior with the level of each h1 or h2 source set so that it is as rough as `exact` is.

        Each frequency counts as far as the sensors determine it, which their posterior `variances` tell.
        """
        every = np.pi * np.arange(self.exact.shape[1]) / self.exact.shape[1]
        levels = self.levels.copy()
        determined = np.clip(1 - variances * self.precisions(angles), 0, 1)
        for index, shape in enumerate(self.shapes):
            shares = np.interp(every, angles, determined[:, index])
            if not shape.is_l2 and shares.sum() > 1:
                waves = shares * fft.dct(self.exact[index], norm="ortho")
                levels[index] = shape.time_symbol(every) @ waves**2 / shares.sum()
        return replace(self, levels=levels)


def expected_errors(linearisation: Linearisation, gaussian_prior: GaussianPrior, monitor: Monitor) -> np.ndarray:
    """For each source, the RMS of its posterior standard deviation, divided by its RMS size."""
    readings = linearisation.readings
    controls = linearisation.controls
    gathered = linearisation.gathered
    variance = readings.noise_variance
    parts = [
        shape.with_balance(variance / (level * space.duration * space.patch.measure), space)
        for shape, level, space in zip(gaussian_prior.shapes, gaussian_prior.levels, controls.spaces)
    ]
    inversion = QuadraticInversion(TikhonovProblem(linearisation, QuadraticPenalty(controls, parts), monitor), 1.0)
    if gathered.size <= EXACT_UP_TO:
        hessian = gathered.normal_matrix + (inversion.root.T @ inversion.root).toarray()
        scales = np.sqrt(np.diag(hessian))
        squares = variance * np.diag(np.linalg.inv(hessian / np.outer(scales, scales))) / scales**2
    else:
        deviation = np.sqrt(variance)
        squares = np.zeros(gathered.size)
        for done in range(SAMPLES):
            monitor.report("Finding the expected error", done, done / SAMPLES)
            error, _ = inversion.sample(
                lambda random: deviation * random.standard_normal(len(readings.data)),
                deviation,
                np.random.default_rng(done),  # the same draws for any sensors, so that their errors compare well
                ACCURACY * deviation,
                UNLIMITED,
            )
            squares += error.x**2 / SAMPLES
    return np.sqrt(squares.reshape(gaussian_prior.exact.shape).mean(axis=1)) / gaussian_prior.sizes
