"""The variances of all reported quantities, from their sums of squares to the `Uncertainty` that users get."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..controls.functions import SourceFunction
from ..operators.problem import Problem
from ..operators.sensitivities import Sensitivities
from .assumptions import PosteriorAssumptions
from .error_budget import ErrorBudget
from .model_error import MODEL_ERROR
from .sampling import pooled, pooled_in_time, shortfall_by_step


@dataclass(frozen=True)
class Uncertainty:
    """The standard deviations of a solution, as `Solution.uncertainty` returns them. A band is ±2 of them.

    They include the posterior's variance, the bias of the regularisation, the spread among plausible penalties, the
    errors of the parameters that have a `std` or are fitted, the discretisation error if that was estimated, and the
    model error if the parameters come from a calibration. All other constants are taken as exact. The
    dictionaries are keyed by the source's name, except for `probe_std`.

    Attributes
    ----------
    method : str
        How the posterior was computed: "exact", "samples", or "spectral" for samples of a film's stationary
        approximation. The totals of fields are exact under all three, unless a factor depends on the temperature.
    samples : int or None
        The number of samples; None for the exact method.
    std : dict of str to SourceFunction
        The standard deviation of each value of the source, in the source's own unit.
    determined : dict of str to SourceFunction
        The share of each value's prior variance that the data removed: 1 − posterior variance / prior variance.
    power_std : dict of str to numpy.ndarray
        The standard deviation of the source's power on each time step, in W.
    total_std : dict of str to float
        The standard deviation of the source's total heat over the time span, in J.
    probe_std : dict of str to numpy.ndarray
        By the probe's name, the standard deviation of its temperature at each time level, in K.
    budget : dict of str to dict of str to float
        The part of `total_std` that is due to each cause, in J. The causes are "noise", "discretisation" if that was
        estimated, each uncertain or fitted parameter, and "model error" after a calibration. They add in squares unless
        parameters are correlated.
    discretisation_parts : dict of str to dict of str to float
        The cause "discretisation" split into "mesh", "steps" and "interpolation", in J; empty if it was not estimated.
    undetermined_since : dict of str to float or None
        The time, in s, from which the readings say nothing of the source; None if they show it to the end.

    Examples
    --------
    An insulated bar under a unit source warms as u = t. One sensor gives the total heat, 1 J, to about a per cent.

    >>> grid = srcid.TimeGrid(1.0, 10)
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), grid)
    >>> sensor = srcid.Sensor("end", [1.0], grid.levels, grid.levels, noise=0.01)
    >>> problem = srcid.InverseProblem(model, [sensor], srcid.Source("heater", varies="time"), discretisation=False)
    >>> bands = problem.solve(weight=1e-4).uncertainty()
    >>> bands.method, round(bands.total_std["heater"], 2), list(bands.budget["heater"])
    ('exact', 0.01, ['noise'])
    """

    method: str
    samples: int | None
    std: dict[str, SourceFunction]
    determined: dict[str, SourceFunction]
    power_std: dict[str, np.ndarray]
    total_std: dict[str, float]
    probe_std: dict[str, np.ndarray]
    budget: dict[str, dict[str, float]]
    discretisation_parts: dict[str, dict[str, float]]
    undetermined_since: dict[str, float | None]


class Squares:
    """The variances of all reported quantities, accumulated as sums of squares over vectors of the controls."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        nothing = Sensitivities.none(problem)
        self.values = np.zeros(problem.controls.size)
        self.prior = np.zeros(problem.controls.size)
        self.power = np.zeros(nothing.power.shape[1])
        self.total = np.zeros(len(problem.terms))
        self.probes = np.zeros(nothing.probes.shape[1])

    def add(self, x: np.ndarray) -> None:
        """Add the squares of this change of the controls, and of its effect on the power, totals and probes."""
        power = self.problem.power_change(x)
        self.values += x**2
        self.power += power**2
        self.total += self.problem.controls.totals(power) ** 2
        self.probes += self.problem.probe_change(x) ** 2

    def widen(self, assumptions: PosteriorAssumptions) -> None:
        """Allow for the regularisation bias b, and for the values that the readings do not show.

        About half of the posterior variance v is the bias that the prior expects. Where b² is larger, it replaces that
        half, which gives max(v, v/2 + b²).
        """
        short = Squares(self.problem)
        for bias in assumptions.biases:
            short.add(bias)
        for key in ("values", "power", "total", "probes"):
            squares = getattr(self, key)
            setattr(self, key, np.maximum(squares, squares / 2 + getattr(short, key)))
        # This lower limit is for single values. Totals have only the bias, which takes the source to go on as before.
        self.values = np.maximum(self.values, assumptions.least_deviations**2)
        # A steady source's power is its total divided by the time span, so it gets no lower limit either.
        in_time = np.concatenate([np.full(space.time.steps, space.rows > 1) for space in self.problem.controls.spaces])
        self.power = np.maximum(self.power, in_time * self.problem.power(assumptions.least_deviations) ** 2)

    def divide(self, count: int) -> None:
        for squares in (self.values, self.prior, self.power, self.total, self.probes):
            squares /= count

    def pool(self) -> None:
        """Average the squares of a few samples over neighbours in space and in time."""
        problem = self.problem
        controls = problem.controls
        for squares in (self.values, self.prior):
            for space, rows in zip(controls.spaces, controls.split(squares)):
                rows[...] = pooled(space, rows)
        self.power = np.concatenate([pooled_in_time(own) for own in controls.split_power(self.power)])
        self.probes = np.concatenate([[], *map(pooled_in_time, problem.split_probes(self.probes).values())])

    def scale_to(self, error: np.ndarray) -> None:
        """Raise the variances on the steps on which a true sample of the error exceeds them.

        A film's spectral samples are those of an endless record. They are too small at its end, and in its gaps.
        """
        controls = self.problem.controls
        sources = zip(
            controls.spaces, controls.split(self.values), controls.split(error), controls.split_power(self.power)
        )
        for space, variances, rows, of_power in sources:
            factors = shortfall_by_step(space, variances, rows)
            variances *= factors[:, None]
            of_power *= factors

    def as_uncertainty(
        self,
        method: str,
        samples: int | None,
        error_budget: ErrorBudget,
        assumptions: PosteriorAssumptions | None,
        rivals: Iterable[np.ndarray],
        since: dict[str, float | None],
    ) -> Uncertainty:
        """Add steps 2 to 5 of the list in `posterior.py` to the posterior variances, and take the square roots.

        `rivals` are the weighted differences of the other penalties' answers from the chosen one.
        """
        problem = self.problem
        names = problem.controls.names
        changes = error_budget.changes
        determined = np.clip(1 - self.values / self.prior, 0, 1)
        totals = problem.controls.totals(changes.power)
        if assumptions:
            self.widen(assumptions)
        for departure in rivals:
            self.add(departure)
        budgets = [
            {"noise": float(np.sqrt(square)), **error_budget.budget(sensitivities)}
            for square, sensitivities in zip(self.total, totals.T)
        ]
        if of_model := error_budget.of_model:
            self.values += of_model.values**2
            self.power += of_model.power**2
            self.total += of_model.totals**2
            budgets = [budget | {MODEL_ERROR: own} for budget, own in zip(budgets, of_model.totals.tolist())]

        def deviation(squares: np.ndarray, sensitivities: np.ndarray) -> np.ndarray:
            return np.sqrt(squares + error_budget.variance(sensitivities))

        return Uncertainty(
            method,
            samples,
            std=problem.named(deviation(self.values, changes.values)),
            determined=problem.named(determined),
            power_std=dict(zip(names, problem.controls.split_power(deviation(self.power, changes.power)))),
            total_std=dict(zip(names, deviation(self.total, totals).tolist())),
            probe_std=problem.split_probes(deviation(self.probes, changes.probes)),
            budget=dict(zip(names, budgets)),
            discretisation_parts={
                name: error_budget.discretisation_parts(sensitivities) for name, sensitivities in zip(names, totals.T)
            },
            undetermined_since=since,
        )
