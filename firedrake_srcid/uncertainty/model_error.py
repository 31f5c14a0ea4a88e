"""Measures the error of a rig's model on a known source, and gives the deviations that it adds to a later measurement.

A calibration's source is found again from the readings alone. Without the regularisation bias, its error is the
discrepancy δ = H⁻¹Gᵀr, where r is the readings less the model's values under the true source, G is the forward operator
and H the Hessian. So δ is the source that would best explain what the model gets wrong. The parts of δ that the noise
and the discretisation account for are taken off, since the bands of a measurement have those already.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..common.calibration import Calibration
from ..inverse.answer import Answer
from .discretisation import Refinement

MODEL_ERROR = "model error"  # its name in a budget
# A fit makes the discrepancies in different parts of its record cancel, as they will not in another record. So the
# record is cut into this many parts, whose errors add in squares. More parts would measure errors of timing instead.
PARTS = 4
# Beside a sudden change of the source, the discrepancy alternates from step to step, which says nothing of other steps.
# So it is smoothed by a Gaussian whose width is the greater of this many steps and this share of the record.
SMOOTHING = 2.0, 0.02
NOISE_DRAWS = 8  # draws of the noise, whose effect is taken off; this many give its variance to within a half
# Only what exceeds this multiple of the noise's variance counts, so that an exact model gets hardly any error. It is
# above 1 since the constants that were fitted to other runs bring in their noise too.
BEYOND_NOISE = 3.0
ACCURACY = 0.01  # of each solve, in standard deviations of the noise
EXACT_READINGS = 1e-6  # readings without noise are taken to have this share of their size
MOST_ITERATIONS = 5000


@dataclass(frozen=True)
class Recovery:
    """A known source's power on each step, beside the one that was found from the readings.

    The two variances are the discrepancy's beyond the noise and the discretisation. They are those of the sum over the
    steps and of a single step.
    """

    known: np.ndarray
    found: np.ndarray
    total_variance: float
    step_variance: float


def recovery(answer: Answer, true: np.ndarray, refinement: Refinement | None) -> Recovery:
    """Compare the answer for one source with the `true` vector of the controls.

    `refinement` has the estimated errors of the mesh and the steps, which count with the noise.
    """
    assert answer.estimate
    problem = answer.problem
    readings = problem.readings
    inversion = answer.estimate.inversion()
    deviation = max(np.sqrt(readings.noise_variance), EXACT_READINGS * np.sqrt(np.mean(readings.data**2)))

    def variances(residual: np.ndarray) -> np.ndarray:
        power = problem.power_change(inversion.solve(residual, None, ACCURACY * deviation, MOST_ITERATIONS).x)
        power = gaussian_filter1d(power, max(SMOOTHING[0], SMOOTHING[1] * len(power)))
        by_parts = sum(part.sum() ** 2 for part in np.array_split(power, PARTS))
        return np.array([max(power.sum() ** 2, by_parts), np.mean(power**2)])

    random = np.random.default_rng(0)
    draws = (readings.unit_noise(random) * np.sqrt(readings.variances / readings.density) for _ in range(NOISE_DRAWS))
    of_noise = np.mean([variances(draw) for draw in draws], axis=0)
    of_grids = sum(map(variances, refinement.errors.readings)) if refinement else 0.0
    excess = variances(-problem.residual(problem.outputs(true))) - BEYOND_NOISE * (of_noise + of_grids)
    return Recovery(problem.power(true), problem.power(answer.values), *np.maximum(excess, 0.0).tolist())


@dataclass(frozen=True)
class RunCheck:
    """The recovery of each of one run's known sources by its name, and the reason if any could not be found again."""

    recoveries: dict[str, Recovery] = field(default_factory=dict)
    why_unchecked: str | None = None

    def described(self) -> dict[str, object]:
        """The run's entries in a summary: the signed error of the total and the L² error of the history, as shares.

        Of several sources, each is the worst one's.
        """
        pairs = [(one.found - one.known, one.known) for one in self.recoveries.values()]
        of_totals = [float(error.sum() / np.copysign(np.abs(known).sum(), known.sum())) for error, known in pairs]
        of_histories = [float(np.linalg.norm(error) / np.linalg.norm(known)) for error, known in pairs]
        return {
            "total_error": max(of_totals, key=abs, default=None),
            "history_error": max(of_histories, default=None),
            "unchecked": self.why_unchecked,
        }


def shares_of(checks: Sequence[RunCheck]) -> tuple[float, float] | tuple[None, None]:
    """The model errors of a total and of a step: RMS shares of a source's total heat, and of its RMS power.

    The runs' errors in the total also show in the scatter of their constants, which a measurement has already. Two or
    three runs can agree by chance, so those errors are counted again, but less so with each further run. That widens a
    band much as Student's t would.
    """
    recoveries = [one for check in checks for one in check.recoveries.values()]
    if not recoveries:
        return None, None
    runs = sum(bool(check.recoveries) for check in checks)
    of_totals = [one.total_variance / np.abs(one.known).sum() ** 2 / max(runs - 1, 1) for one in recoveries]
    of_steps = [one.step_variance / np.mean(one.known**2) for one in recoveries]
    return float(np.sqrt(np.mean(of_totals))), float(np.sqrt(np.mean(of_steps)))


@dataclass(frozen=True)
class ModelDeviations:
    """The standard deviations that the model's error gives to the controls, the powers and the totals."""

    values: np.ndarray
    power: np.ndarray
    totals: np.ndarray


def model_deviations(answer: Answer, calibration: Calibration | None) -> ModelDeviations | None:
    """Apply a calibration's shares to the sources that were found. The result is None if it has no shares."""
    if not (answer.estimate and calibration) or calibration.total_model_error is None:
        return None
    controls = answer.problem.controls
    power = answer.problem.power(answer.values)
    of_values = []
    of_power = []
    for space, rows, own in zip(controls.spaces, controls.split(answer.values), controls.split_power(power)):
        share = (calibration.step_model_error if space.rows > 1 else calibration.total_model_error) or 0.0
        of_values.append(np.full(space.shape, share * np.sqrt(space.inner(rows, rows) / space.measure)))
        of_power.append(np.full(len(own), share * np.sqrt(np.mean(own**2))))
    totals = calibration.total_model_error * controls.totals(np.abs(power))
    return ModelDeviations(controls.join(of_values), np.concatenate(of_power), totals)
