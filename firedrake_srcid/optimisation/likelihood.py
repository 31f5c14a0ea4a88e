"""The marginal likelihood of the readings under a Gaussian prior, along a `Curve` of weights ρ.

With white noise of the variance s² and the prior s² (ρR)⁻¹, the m readings are Gaussian with the covariance
s² (1 + K/ρ), where K = G R⁻¹ Gᵀ. Their deviance, which is −2 log likelihood up to a constant, is

    m log s² + log det(1 + K/ρ) + J / s²,

where J = misfit + ρ · penalty is the least value of the Tikhonov functional. The determinant needs no work of its own,
since its derivative by log ρ is −tr S, which every curve has.
"""

import numpy as np

from .lanczos import PER_DECADE
from .weight_rules import FAR, NEAR, PLAUSIBLE, Curve, RuleInputs


def log_determinant(curve: Curve) -> np.ndarray:
    """Return log det(1 + K/ρ), by the trapezoidal rule. Above the first weight, where little is fitted, it is tr S."""
    freedom = np.maximum(curve.freedom, 0.0)
    return freedom[0] + np.log(10) / PER_DECADE * (np.cumsum(freedom) - (freedom + freedom[0]) / 2)


def deviance(curve: Curve, inputs: RuleInputs) -> np.ndarray:
    """Return the deviance at each weight, for the likeliest s² that is not less than the noise surely has."""
    objective = curve.misfit + curve.weights * curve.penalty
    variance = np.maximum(objective / inputs.count, max(inputs.floor, np.finfo(float).tiny))
    return inputs.count * np.log(variance) + log_determinant(curve) + objective / variance


def likeliest(curve: Curve, inputs: RuleInputs) -> int | None:
    """The rule that maximises the likelihood over ρ and s², which is Wahba's generalised maximum likelihood.

    A curve is least accurate at its end, and a misfit well above the noise may yet fall a long way. So a minimum is
    believed sooner if its misfit is plausible for the noise.
    """
    deviances = deviance(curve, inputs)
    best = int(np.argmin(deviances))
    plausible = curve.misfit[best] <= PLAUSIBLE * (inputs.variance or 0.0) * (inputs.count - curve.freedom[best])
    beyond = len(deviances) - 1 - max(best, curve.lead)
    return best if curve.complete or beyond >= (2 * NEAR if plausible else FAR) else None
