"""The causes of error besides the noise, which are the parameters and the discretisation, propagated to first order.

A cause that changes the model's readings by δ changes the sources by −H⁻¹Gᵀδ, with H = GᵀG + ρR, and it changes the
fitted parameters too. A reported quantity whose sensitivities to the causes are s gets the variance sᵀΣs, where Σ is
the causes' covariance. Each estimated error of the discretisation counts as one standard deviation.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..common.calibration import Calibration
from ..inverse.answer import Answer
from ..inverse.fitting import linear_fit, uncertain
from ..inverse.projected_sensitivities import Influence, ProjectedSensitivities, influence
from ..model.coefficients.parameters import Parameter, correlation_matrix
from ..operators.sensitivities import Sensitivities
from .discretisation import CAUSES, Refinement
from .model_error import ModelDeviations, model_deviations

MOSTLY_PRIOR = 0.7  # if a parameter keeps this share of its prior's deviation, the data have said less than the prior
SEPARABLE = 0.3  # a parameter is confused with the others if knowing them would cut its deviation below this share
ROUGHLY = 1e-3  # the accuracy to which an error is carried through the inversion, since it is only an estimate
CONFLICT = 3.0  # standard deviations of a prior; a true value lies farther from it in only three cases of 1,000
PARTNERS = 0.3  # the least correlation for a warning to name a parameter as confused with another


@dataclass(frozen=True)
class Estimated:
    """A parameter after a solve. `std` is 0 for an exact one."""

    value: float
    std: float
    fitted: bool
    correlations: dict[str, float] = field(default_factory=dict)  # with each other parameter that has a deviation
    budget: dict[str, float] = field(default_factory=dict)  # of a fitted one: the deviation due to each cause
    discretisation_parts: dict[str, float] = field(default_factory=dict)


def as_stated(parameters: list[Parameter]) -> dict[str, Estimated]:
    """The parameters with the values, deviations and correlations that the user gave, as if none were fitted."""
    not_fitted = uncertain(parameters)
    found = {parameter.name: Estimated(parameter.value, 0.0, False) for parameter in parameters}
    for parameter, row in zip(not_fitted, correlation_matrix(not_fitted).tolist()):
        others = {other.name: value for other, value in zip(not_fitted, row) if other is not parameter}
        found[parameter.name] = Estimated(parameter.value, parameter.std, False, others)
    return found


@dataclass(frozen=True)
class Changes:
    """The sensitivities of all reported quantities, with the sources found again. The first axis is the cause."""

    values: np.ndarray  # of the controls
    power: np.ndarray
    probes: np.ndarray


class ErrorBudget:
    """The covariance of the causes of error, and each one's part in the deviation of a reported quantity.

    The causes are, in order: the fitted parameters, the uncertain ones (which have a `std` and are not fitted), and the
    errors of the discretisation, each of which is treated as a parameter with the standard deviation 1.

    `own` is the covariance of the error that each cause has by itself. For a fitted parameter, that comes from the
    noise and its prior. A fitted parameter also moves to make up for the other causes' errors, and `mixing` adds that.
    So `covariance` is mixing · own · mixingᵀ.
    """

    def __init__(
        self,
        answer: Answer,
        projected: ProjectedSensitivities | None,
        refinement: Refinement | None,
        calibration: Calibration | None = None,
    ) -> None:
        self.calibration = calibration
        self.answer = answer
        self.problem = answer.problem
        self.refinement = refinement
        self.uncertain = uncertain(self.problem.parameters)
        self.fitted = [parameter for parameter in self.uncertain if parameter.fit]
        self.projected = projected or ProjectedSensitivities(answer, self.uncertain)
        self.fitted_directions = self.projected.directions
        self.influence = self._joined_influence()
        count = len(self.fitted)
        not_fitted = self.uncertain[len(self.fitted) :]
        size = len(self.influence.left)
        stated = np.array([parameter.std for parameter in not_fitted])
        among = slice(count, len(self.uncertain))
        self.own = np.eye(size)
        self.mixing = np.eye(size)
        self.own[among, among] = correlation_matrix(not_fitted) * np.outer(stated, stated)
        if self.fitted:
            self._fit = linear_fit(self.projected, self.fitted)
            self.own[:count, :count] = self._fit.covariance
            self.mixing[:count, count:] = self._fit.response(self.fitted_directions @ self.influence.left[count:].T)
        self.covariance = self.mixing @ self.own @ self.mixing.T

    def _joined_influence(self) -> Influence:
        parts = [
            self.projected.influence,
            *([influence(self.answer, self.refinement.errors, ROUGHLY)] if self.refinement else []),
        ]
        compensations, left = (
            np.concatenate([getattr(part, key) for part in parts]) for key in ("compensations", "left")
        )
        return Influence(Sensitivities.joined([part.sensitivities for part in parts]), compensations, left)

    def effects_on_residual(self) -> np.ndarray:
        """A row for each cause that is not fitted: how one standard deviation of it changes the residual."""
        return (np.sqrt(np.diag(self.own))[:, None] * (self.mixing.T @ self.influence.left))[len(self.fitted) :]

    @cached_property
    def estimated(self) -> dict[str, Estimated]:
        names = [parameter.name for parameter in self.uncertain]
        stds = np.sqrt(np.diag(self.covariance))
        scaled = np.where(stds > 0, stds, 1.0)
        correlations = np.clip(self.covariance / np.outer(scaled, scaled), -1, 1).tolist()
        found = as_stated(self.problem.parameters)
        for index, (parameter, std, row) in enumerate(zip(self.uncertain, stds.tolist(), correlations)):
            others = {name: value for name, value in zip(names, row) if name != parameter.name}
            value = self.problem.parameter_values.get(parameter, parameter.value)
            found[parameter.name] = Estimated(value, std, parameter.fit, others, *self._own_budget(index))
        return found

    def _own_budget(self, index: int) -> tuple[dict[str, float], dict[str, float]]:
        """For a fitted parameter, its deviation split by cause, and the discretisation's part split further."""
        if index >= len(self.fitted):
            return {}, {}
        sensitivities = np.eye(len(self.own))[index]
        fitted = [parameter.name for parameter in self.fitted]
        budget = self.budget(sensitivities)
        others = {name: part for name, part in budget.items() if name not in fitted}
        return {"noise": budget[fitted[index]], **others}, self.discretisation_parts(sensitivities)

    @cached_property
    def changes(self) -> Changes:
        sensitivities = self.influence.sensitivities
        values = -self.influence.compensations
        power = sensitivities.power.copy()
        probes = sensitivities.probes.copy()
        for index, x in enumerate(values if self.problem.terms else ()):
            power[index] += self.problem.power_change(x)
            probes[index] += self.problem.probe_change(x)
        return Changes(values + sensitivities.priors, power, probes)

    @cached_property
    def of_model(self) -> ModelDeviations | None:
        """The deviations due to the error of the model, if a calibration measured that. It is not among the causes."""
        return model_deviations(self.answer, self.calibration)

    def padded(self, sensitivities: np.ndarray) -> np.ndarray:
        """Sensitivities to the parameters, extended by zeros for the causes that are the discretisation's."""
        return np.concatenate([sensitivities, np.zeros((len(self.own) - len(sensitivities), *sensitivities.shape[1:]))])

    def variance(self, sensitivities: np.ndarray) -> np.ndarray:
        """The variances sᵀΣs of quantities with these sensitivities, whose first axis runs over the causes."""
        return np.maximum(np.sum(np.tensordot(self.covariance, sensitivities, 1) * sensitivities, axis=0), 0.0)

    def _parts(self, sensitivities: np.ndarray) -> list[float]:
        return (np.abs(sensitivities @ self.mixing) * np.sqrt(np.diag(self.own))).tolist()

    def budget(self, sensitivities: np.ndarray) -> dict[str, float]:
        """The standard deviation that each cause's own error gives to a quantity with these sensitivities."""
        parts = {parameter.name: part for parameter, part in zip(self.uncertain, self._parts(sensitivities))}
        of_discretisation = float(np.linalg.norm(list(self.discretisation_parts(sensitivities).values())))
        return {"discretisation": of_discretisation, **parts} if self.refinement else parts

    def discretisation_parts(self, sensitivities: np.ndarray) -> dict[str, float]:
        return dict(zip(CAUSES, self._parts(sensitivities)[len(self.uncertain) :]))

    def warnings(self) -> Iterator[str]:
        """Warn of fitted parameters that end on a bound, conflict with their priors, or are not determined."""
        if not self.fitted:
            return
        stds = np.sqrt(np.diag(self._fit.covariance))
        told = set()
        for index, parameter in enumerate(self.fitted):
            name = parameter.name
            value = self.estimated[parameter.name].value
            if value in parameter.bounds:
                yield f"The parameter {name!r} ended on its bound {value:g}, and the readings would take it further."
            if parameter.std and (distance := abs(value - parameter.value) / parameter.std) > CONFLICT:
                yield (
                    f"The parameter {name!r} was fitted as {value:.4g}, which is {distance:.2g} standard deviations "
                    f"from its prior value {parameter.value:.4g}. The readings conflict with that prior: either it is "
                    "wrong, or the parameter is making up for an error elsewhere in the model."
                )
                continue
            loose = stds[index] > MOSTLY_PRIOR * parameter.std if parameter.std else self._fit.looseness[index] > 1
            if not loose or name in told:
                continue
            partners = self._confused_with(index, stds)
            told.update(partners)
            if partners:
                names = " and ".join(map(repr, [name, *partners]))
                yield (
                    f"The readings cannot tell the parameters {names} apart: they determine only a combination. "
                    "The rest comes from the priors, or else from the starting values. Fit fewer, or add a sensor."
                )
            else:
                origin = "its prior" if parameter.std else "its start"
                near = abs(value - parameter.value) <= (parameter.std or stds[index])
                outcome = f"which stays near {origin}" if near else f"whose value rests partly on {origin}"
                imitated = " A sought source may be able to imitate its effect." * bool(self.problem.terms)
                yield f"The readings do not determine the parameter {name!r}, {outcome}.{imitated}"

    def _confused_with(self, index: int, stds: np.ndarray) -> list[str]:
        """The names of the fitted parameters that the readings cannot tell from this one."""
        if self._fit.alone[index] > SEPARABLE * stds[index]:
            return []
        correlations = np.abs(self._fit.covariance[index]) / (stds * stds[index])
        return [p.name for other, p in enumerate(self.fitted) if other != index and correlations[other] > PARTNERS]
