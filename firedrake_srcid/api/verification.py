"""Checks of the gradient that users can run on their own problem."""

import contextlib
import io
from dataclasses import dataclass

import numpy as np
from pyadjoint import no_annotations, taylor_test

from ..gradients.hand import HandWritten
from ..inverse.functional import Coordinates, record_functional
from ..inverse.regularisation import regularise
from ..linearised.least_squares import LeastSquares
from ..linearised.maps import NodalMap, PenalisedMap
from ..progress import Monitor
from .problem import InverseProblem

LEAST_RATE = 1.9
DIRECT_TOLERANCE, ITERATIVE_TOLERANCE = 1e-8, 1e-6  # a hundred times what compression and iterative solves leave
PENALTY_SHARE = 0.1  # of J at the point: enough to be tested, and too little to hide an error in the misfit


@dataclass(frozen=True)
class GradientCheck:
    taylor_rate: float  # 2 if the gradient is right
    hand_difference: float  # from the hand-written adjoint's, of the gradient or the Hessian action: relative, in L²
    tolerance: float

    @property
    def passed(self) -> bool:
        return self.taylor_rate > LEAST_RATE and self.hand_difference <= self.tolerance


@no_annotations
def check_gradient(
    problem: InverseProblem,
    seed: int = 0,
    *,
    penalty: str = "l2",
    time_scale: float | None = None,
    length_scale: float | None = None,
) -> GradientCheck:
    """Test the very functional that `solve` minimises, at a random point.

    It gets pyadjoint's Taylor test, and its gradient and Hessian action are compared with the hand-written adjoint's.
    """
    linearisation, experiment, random = problem.linearisation, problem.experiment, np.random.default_rng(seed)
    observation, unknowns = experiment.observation, experiment.unknowns
    quadratic = regularise(linearisation, penalty, time_scale, length_scale).quadratic
    least_squares = LeastSquares(linearisation, quadratic, Monitor())
    misfit = record_functional(least_squares, 0.0)
    linear_map = misfit.controls[0].control.linear_map
    point = _random_point(least_squares, linear_map, random, -1.0)
    direction = _random_point(least_squares, linear_map, random, 10.0)  # the test goes a hundredth of it at most

    weight = PENALTY_SHARE * misfit(point) / (point.inner(point) or 1.0)
    with contextlib.redirect_stdout(io.StringIO()):
        rate = taylor_test(record_functional(least_squares, weight), point, direction)

    hand = HandWritten(experiment.model, experiment.spaces, observation.channels)
    by_hand = NodalMap(hand, observation, quadratic)
    levels = hand.levels(unknowns.split(experiment.prior + linear_map.to_nodal(point.array)))
    gradient = by_hand.adjoint(2 * (observation.apply(levels) - observation.data))
    action = by_hand.adjoint(2 * by_hand.forward(linear_map.to_nodal(direction.array)))
    differences = []
    for taped, expected in ((misfit.derivative(), gradient), (misfit.hessian(direction), action)):
        pairs = zip(experiment.named(linear_map.to_nodal(taped.array)).values(), experiment.named(expected).values())
        differences += [ours.distance(theirs) / (theirs.norm() or 1.0) for ours, theirs in pairs]
    direct = linearisation.march.operators.step(0).solver.direct
    return GradientCheck(float(rate), max(differences), DIRECT_TOLERANCE if direct else ITERATIVE_TOLERANCE)


def _random_point(
    least_squares: LeastSquares, linear_map: PenalisedMap, random: np.random.Generator, factor: float
) -> Coordinates:
    """Each source is scaled to move the readings `factor` times as much as they miss, so none drowns in rounding."""
    unknowns, readings = least_squares.unknowns, np.linalg.norm(least_squares.observation.data)
    miss = max(np.linalg.norm(least_squares.linearisation.data), 1e-3 * readings) or 1.0
    drawn = unknowns.split(unknowns.scatter(random.random(unknowns.gathered_size)))
    for index, rows in enumerate(drawn):
        effect = np.linalg.norm(least_squares.cheapest.forward(unknowns.only(index, rows)))
        rows *= factor * miss / (effect or 1.0)
    return Coordinates(linear_map, linear_map.from_nodal(unknowns.join(drawn)))
