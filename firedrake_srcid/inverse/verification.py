"""Checks of the gradient that users can run on their own problem."""

import contextlib
import io
from dataclasses import dataclass

import numpy as np
from pyadjoint import no_annotations, taylor_test
from pyadjoint.enlisting import Enlist

from ..gradients.hand import HandWritten
from .problem import InverseProblem


@dataclass(frozen=True)
class GradientCheck:
    taylor_rate: float  # 2 if the gradient is right
    hand_difference: float  # between the tape's gradient and the hand-written adjoint's, relative, in L²
    tolerance: float

    @property
    def passed(self) -> bool:
        return self.taylor_rate > 1.9 and self.hand_difference <= self.tolerance


@no_annotations
def check_gradient(problem: InverseProblem, seed: int = 0) -> GradientCheck:
    """At a random point, run pyadjoint's Taylor test on the misfit, and compare with the hand-written adjoint."""
    setup, random = problem._setup, np.random.default_rng(seed)
    unknowns, observation = setup.unknowns, setup.observation

    def random_sources() -> np.ndarray:
        """Each source is scaled to move the readings as much as they miss, so that no term drowns in rounding."""
        drawn = unknowns.split(unknowns.scatter(random.random(unknowns.whole_size)))
        for index, rows in enumerate(drawn):
            effect = np.linalg.norm(
                observation.apply(setup.marched.tangent(unknowns.split(unknowns.only(index, rows))))
            )
            rows *= (max(np.linalg.norm(setup.data), 1e-3 * np.linalg.norm(observation.data)) or 1.0) / (effect or 1.0)
        return unknowns.join(drawn)

    functional = problem.reduced_functional(0.0)
    point, direction = setup.prior - random_sources(), 10 * random_sources()
    at, towards = (functional.controls.delist(list(setup.named(vector).values())) for vector in (point, direction))
    with contextlib.redirect_stdout(io.StringIO()):
        rate = taylor_test(functional, at, towards)
    functional(at)
    taped = Enlist(functional.derivative(apply_riesz=True))
    hand = HandWritten(setup.model._equation, setup.spaces, observation.channels)
    residual = observation.apply(hand.levels(unknowns.split(point))) - observation.data
    by_hand = setup.named(unknowns.join(hand.adjoint(2 * observation.transpose(residual)))).values()
    difference = max((a - b).norm() / (b.norm() or 1.0) for a, b in zip(taped, by_hand))
    return GradientCheck(float(rate), difference, 1e-8 if setup.march.operators.step(0).solver.direct else 1e-6)
