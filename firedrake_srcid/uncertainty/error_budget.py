"""The causes of error besides the noise: the parameters and the discretisation, and what they do to the answer."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..inverse.answer import Answer
from ..inverse.fitting import linear_fit, uncertain
from ..inverse.projected_sensitivities import Influence, ProjectedSensitivities, influence
from ..model.coefficients.parameters import Parameter, correlation_matrix
from ..operators.sensitivities import Sensitivities
from .discretisation import CAUSES, Refinement

MOSTLY_PRIOR = 0.7  # of the prior's deviation: with more left, the data have said less than the prior did
SEPARABLE = 0.3  # of its deviation: a parameter that would have less if the others were known is confused with them
ROUGHLY = 1e-3  # the accuracy to which an error is carried through the inversion, since it is only an estimate
CONFLICT = 3.0  # deviations of a prior: chance puts a true value farther from it in three cases of 1,000
PARTNERS = 0.3  # the least correlation with another for it to be named as one of those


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
    """Where none is fitted."""
    doubtful = uncertain(parameters)
    found = {parameter.name: Estimated(parameter.value, 0.0, False) for parameter in parameters}
    for parameter, row in zip(doubtful, correlation_matrix(doubtful).tolist()):
        others = {other.name: value for other, value in zip(doubtful, row) if other is not parameter}
        found[parameter.name] = Estimated(parameter.value, parameter.std, False, others)
    return found


@dataclass(frozen=True)
class Changes:
    """Derivatives of all that is reported, with the sources found again. The first axis runs over the causes."""

    values: np.ndarray  # of the unknowns
    power: np.ndarray
    probes: np.ndarray


class ErrorBudget:
    """The uncertain parameters, and then the discretisation's errors, each as a parameter with the deviation 1.

    Their errors are `mixing` times errors that each has of its own. The fitted ones follow the others, and have
    the noise's besides.
    """

    def __init__(self, answer: Answer, projected: ProjectedSensitivities | None, refinement: Refinement | None) -> None:
        self.answer = answer
        self.problem = answer.problem
        self.refinement = refinement
        self.uncertain = uncertain(self.problem.parameters)
        self.fitted = [parameter for parameter in self.uncertain if parameter.fit]
        self.projected = projected or ProjectedSensitivities(answer, self.uncertain)
        self.fitted_directions = self.projected.directions
        self.influence = self._joined_influence()
        count = len(self.fitted)
        doubtful = self.uncertain[len(self.fitted) :]
        size = len(self.influence.left)
        stated = np.array([parameter.std for parameter in doubtful])
        among = slice(count, len(self.uncertain))
        self.own = np.eye(size)
        self.mixing = np.eye(size)
        self.own[among, among] = correlation_matrix(doubtful) * np.outer(stated, stated)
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
        """Of one standard deviation of each cause that is not fitted."""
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

    def padded(self, sensitivities: np.ndarray) -> np.ndarray:
        """Derivatives by the parameters, for a quantity that the discretisation does not touch."""
        return np.concatenate([sensitivities, np.zeros((len(self.own) - len(sensitivities), *sensitivities.shape[1:]))])

    def variance(self, sensitivities: np.ndarray) -> np.ndarray:
        """Of quantities with these derivatives by the causes, along the first axis."""
        return np.maximum(np.sum(np.tensordot(self.covariance, sensitivities, 1) * sensitivities, axis=0), 0.0)

    def _parts(self, sensitivities: np.ndarray) -> list[float]:
        return (np.abs(sensitivities @ self.mixing) * np.sqrt(np.diag(self.own))).tolist()

    def budget(self, sensitivities: np.ndarray) -> dict[str, float]:
        """The deviation that each cause's own error gives to a quantity with these derivatives."""
        parts = {parameter.name: part for parameter, part in zip(self.uncertain, self._parts(sensitivities))}
        of_discretisation = float(np.linalg.norm(list(self.discretisation_parts(sensitivities).values())))
        return {"discretisation": of_discretisation, **parts} if self.refinement else parts

    def discretisation_parts(self, sensitivities: np.ndarray) -> dict[str, float]:
        return dict(zip(CAUSES, self._parts(sensitivities)[len(self.uncertain) :]))

    def warnings(self) -> Iterator[str]:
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
        if self._fit.alone[index] > SEPARABLE * stds[index]:
            return []
        correlations = np.abs(self._fit.covariance[index]) / (stds * stds[index])
        return [p.name for other, p in enumerate(self.fitted) if other != index and correlations[other] > PARTNERS]
