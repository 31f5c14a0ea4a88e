"""What is known of the parameters after a solve, and what their errors do to the answer."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..forward.parameters import correlation_matrix
from ..inverse.answer import Answer
from ..inverse.evidence import Evidence
from ..inverse.fitting import linear_fit, uncertain

MOSTLY_PRIOR = 0.7  # of the prior's deviation: with more left, the data have said less than the prior did
SEPARABLE = 0.3  # of its deviation: a parameter that would have less if the others were known is confused with them
PARTNERS = 0.3  # the least correlation with another for it to be named as one of those


@dataclass(frozen=True)
class Estimated:
    """A parameter after a solve. `std` is 0 for an exact one."""

    value: float
    std: float
    fitted: bool
    correlations: dict[str, float]  # with each other parameter that has a deviation


@dataclass(frozen=True)
class Changes:
    """Derivatives of all that is reported, with the sources found again. The first axis runs over the parameters."""

    values: np.ndarray  # of the unknowns
    power: np.ndarray  # [parameter, source, step]
    probes: np.ndarray  # [parameter, level, probe]


class Constants:
    """The errors of the uncertain parameters are `mixing` times errors that each has of its own.

    A doubtful one's own error is that of its stated value. The fitted ones follow it, and have the noise's besides.
    """

    def __init__(self, answer: Answer, evidence: Evidence | None) -> None:
        self.answer, self.experiment, self._evidence = answer, answer.linearisation.experiment, evidence
        self.uncertain = uncertain(self.experiment.parameters)
        self.fitted = [parameter for parameter in self.uncertain if parameter.fit]
        count, doubtful = len(self.fitted), self.uncertain[len(self.fitted) :]
        stated = np.array([parameter.std for parameter in doubtful])
        self.own, self.mixing = np.zeros((len(self.uncertain),) * 2), np.eye(len(self.uncertain))
        self.own[count:, count:] = correlation_matrix(doubtful) * np.outer(stated, stated)
        if self.fitted:
            self._fit = linear_fit(self.evidence, self.fitted)
            self.own[:count, :count] = self._fit.covariance
            self.mixing[:count, count:] = self._fit.response(self.evidence.effects[:, count:])
        self.covariance = self.mixing @ self.own @ self.mixing.T

    @cached_property
    def evidence(self) -> Evidence:
        return self._evidence or Evidence(self.answer, self.uncertain)

    @cached_property
    def estimated(self) -> dict[str, Estimated]:
        names, stds = [parameter.name for parameter in self.uncertain], np.sqrt(np.diag(self.covariance))
        scaled = np.where(stds > 0, stds, 1.0)
        correlations = np.clip(self.covariance / np.outer(scaled, scaled), -1, 1).tolist()
        found = {p.name: Estimated(p.value, 0.0, False, {}) for p in self.experiment.parameters}
        for parameter, std, row in zip(self.uncertain, stds.tolist(), correlations):
            others = {name: value for name, value in zip(names, row) if name != parameter.name}
            value = self.experiment.setting.get(parameter, parameter.value)
            found[parameter.name] = Estimated(value, std, parameter.fit, others)
        return found

    @cached_property
    def changes(self) -> Changes:
        experiment, linearisation = self.experiment, self.answer.linearisation
        steps = experiment.model.time.steps
        if not self.uncertain:
            shapes = (experiment.unknowns.size,), (len(experiment.spaces), steps), (steps + 1, experiment.probes.count)
            return Changes(*(np.empty((0, *shape)) for shape in shapes))
        values, power, probes = -self.evidence.imitations, self.evidence.slopes.power, self.evidence.slopes.probes
        if experiment.spaces:
            power = power + [experiment.unknowns.power(x) for x in values]
        if experiment.spaces and experiment.probes.count:
            probes = probes + [linearisation.at_probes.tangent(experiment.unknowns.split(x)) for x in values]
        return Changes(values, power, probes)

    def variance(self, slopes: np.ndarray) -> np.ndarray:
        """Of quantities with these derivatives by the uncertain parameters, along the first axis."""
        return np.maximum(np.sum(np.tensordot(self.covariance, slopes, 1) * slopes, axis=0), 0.0)

    def budget(self, slopes: np.ndarray) -> dict[str, float]:
        """The deviation that each parameter's own error gives to a quantity with these derivatives."""
        parts = np.abs(slopes @ self.mixing) * np.sqrt(np.diag(self.own))
        return {parameter.name: float(part) for parameter, part in zip(self.uncertain, parts)}

    def warnings(self) -> Iterator[str]:
        if not self.fitted:
            return
        stds, told = np.sqrt(np.diag(self._fit.covariance)), set()
        for index, parameter in enumerate(self.fitted):
            name, value = parameter.name, self.estimated[parameter.name].value
            if value in parameter.bounds:
                yield f"The parameter {name!r} ended on its bound {value:g}, and the readings would take it further."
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
                source = "its prior" if parameter.std else "its start"
                imitated = " A sought source may be able to imitate its effect." * bool(self.experiment.spaces)
                yield f"The readings do not determine the parameter {name!r}, which stays near {source}.{imitated}"

    def _confused_with(self, index: int, stds: np.ndarray) -> list[str]:
        if self._fit.alone[index] > SEPARABLE * stds[index]:
            return []
        correlations = np.abs(self._fit.covariance[index]) / (stds * stds[index])
        return [p.name for other, p in enumerate(self.fitted) if other != index and correlations[other] > PARTNERS]
