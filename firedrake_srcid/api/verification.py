"""Checks of the gradient that users can run on their own problem."""

import contextlib
import io
from dataclasses import dataclass

import numpy as np
from pyadjoint import no_annotations, taylor_test

from ..common.penalty_terms import AUTO
from ..common.progress import Monitor
from ..inverse.functional import Coordinates, record_functional
from ..inverse.regularisation import Scales, regularise, stated_terms
from ..operators.hand_adjoint import HandAdjoint
from ..operators.least_squares.maps import NodalMap, PenalisedMap
from ..operators.least_squares.tikhonov import TikhonovProblem
from ..operators.problem import Problem
from ..operators.sensitivities import parameter_sensitivities
from ..operators.stacked import Block, StackedOperator
from ..optimisation.linear_map import inner
from .problem import InverseProblem

LEAST_RATE = 1.9
# a hundred times what compression and iterative solves leave
DIRECT_TOLERANCE = 1e-8
ITERATIVE_TOLERANCE = 1e-6
NONLINEAR_REACH = 0.1  # of the usual direction, so that third derivatives do not show in the rate
# shares of a calibration's change: to the test's point, and from it
BESIDE_START = 0.03
REACHES = (0.1, 0.01, 0.001)
PENALTY_SHARE = 0.1  # of J at the point: enough to be tested, and too little to hide an error in the misfit


@dataclass(frozen=True)
class GradientCheck:
    taylor_rate: float  # 2 if the gradient is right
    hand_difference: float  # from the hand-written adjoint's, of the gradient or the Hessian action: relative, in L²
    tolerance: float
    by_hand: bool | None = True  # if False, the difference is between tangent and adjoint; a calibration has none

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
    Where there is none, the tangent is compared with the adjoint. A nonlinear model's own misfit gets the Taylor test.
    """
    discrete = problem.discrete
    experiment = problem.experiment
    random = np.random.default_rng(seed)
    if not experiment.terms:
        return _check_calibration(discrete, random)
    linearisation = discrete.linearisation
    controls = discrete.controls
    terms = stated_terms(controls, "l2" if penalty == AUTO else penalty)
    quadratic = regularise(linearisation, terms, Scales(time_scale, length_scale)).quadratic
    tikhonov = TikhonovProblem(linearisation, quadratic, Monitor())
    misfit = record_functional(tikhonov, 0.0)
    linear_map = misfit.controls[0].control.linear_map
    point = _random_point(tikhonov, linear_map, random, -1.0)
    direction = _random_point(tikhonov, linear_map, random, 10.0)  # the test goes a hundredth of it at most

    weight = PENALTY_SHARE * misfit(point) / (point.inner(point) or 1.0)
    with contextlib.redirect_stdout(io.StringIO()):
        rate = taylor_test(record_functional(tikhonov, weight), point, direction)

    direct = experiment.solver.stepper.matrices.step(0).solver.direct
    tolerance = DIRECT_TOLERANCE if direct else ITERATIVE_TOLERANCE
    if experiment.nonlinear:
        rate = min(rate, _nonlinear_rate(problem, linear_map.to_nodal(direction.array)))
    if not experiment.has_hand_adjoint:
        x = linear_map.to_nodal(direction.array)
        time_stepped = NodalMap(discrete.operator("time_stepped"), quadratic)
        image = linear_map.forward(direction.array)
        mismatch = abs(inner(time_stepped, time_stepped.adjoint(image), x) / ((image @ image) or 1.0) - 1)
        return GradientCheck(float(rate), float(mismatch), tolerance, by_hand=False)

    hand = HandAdjoint(experiment.solver, experiment.terms, experiment.observation.outputs)
    block = Block(hand, experiment.observation, experiment.terms, range(len(experiment.terms)))
    by_hand = NodalMap(StackedOperator([block], discrete.readings, controls), quadratic)
    levels = hand.levels(controls.split(discrete.prior + linear_map.to_nodal(point.array)))
    gradient = by_hand.adjoint(2 * discrete.residual([levels]))
    action = by_hand.adjoint(2 * by_hand.forward(linear_map.to_nodal(direction.array)))
    differences = []
    for taped, expected in ((misfit.derivative(), gradient), (misfit.hessian(direction), action)):
        pairs = zip(discrete.named(linear_map.to_nodal(taped.array)).values(), discrete.named(expected).values())
        differences += [ours.distance(theirs) / (theirs.norm() or 1.0) for ours, theirs in pairs]
    return GradientCheck(float(rate), max(differences), tolerance)


def _nonlinear_rate(problem: InverseProblem, direction: np.ndarray) -> float:
    """At the sources' priors, since a random point may be one at which the model makes no sense."""
    discrete = problem.discrete
    functional = problem.reduced_functional(0.0)
    start = discrete.point.copy()
    point, along = (
        functional.controls.delist(list(discrete.named(x).values())) for x in (start, NONLINEAR_REACH * direction)
    )
    with contextlib.redirect_stdout(io.StringIO()):
        return taylor_test(functional, point, along)


def _check_calibration(problem: Problem, random: np.random.Generator) -> GradientCheck:
    """The Taylor test of the misfit by the fitted parameters, each moved by up to a tenth of what shows in the fit."""
    fitted = [parameter for parameter in problem.parameters if parameter.fit]
    effects = parameter_sensitivities(problem, np.empty(0), fitted).readings
    sizes = np.linalg.norm(effects, axis=1)
    miss = np.linalg.norm(problem.linearisation.data)
    reaches = [min(abs(p.value) or np.inf, miss / size) if size else 0.0 for p, size in zip(fitted, sizes)]
    change = NONLINEAR_REACH * random.uniform(0.5, 1, len(fitted)) * reaches
    # A jump that a parameter moves makes a kink wherever it crosses a time level or a vertex, as it often does at the
    # start. So the test is made beside the start, and over a shorter reach if it may have met one.
    point = np.array([p.value for p in fitted]) + BESIDE_START * change
    problem = problem.with_parameters(dict(zip(fitted, point.tolist())))
    effects = parameter_sensitivities(problem, np.empty(0), fitted).readings
    for reach in REACHES:
        remainders = []
        for share in reach * np.array([1, 0.5, 0.25]):
            moved = problem.with_parameters(dict(zip(fitted, (point + share * change).tolist())))
            remainders.append(
                np.linalg.norm(problem.linearisation.data - moved.linearisation.data - share * change @ effects)
            )
        affine = remainders[0] <= 10 * reach * DIRECT_TOLERANCE * np.linalg.norm(change @ effects)
        rate = 2.0 if affine else float(np.min(np.log2(np.divide(remainders[:-1], remainders[1:]))))
        if rate > LEAST_RATE:
            break
    return GradientCheck(rate, 0.0, DIRECT_TOLERANCE, by_hand=None)


def _random_point(
    tikhonov: TikhonovProblem, linear_map: PenalisedMap, random: np.random.Generator, factor: float
) -> Coordinates:
    """Each source is scaled to move the readings `factor` times as much as they miss, so none drowns in rounding."""
    controls = tikhonov.controls
    readings = np.linalg.norm(tikhonov.readings.data)
    miss = max(np.linalg.norm(tikhonov.linearisation.data), 1e-3 * readings) or 1.0
    drawn = controls.split(controls.scatter(random.random(controls.gathered_size)))
    for index, rows in enumerate(drawn):
        effect = np.linalg.norm(tikhonov.fastest.forward(controls.only(index, rows)))
        rows *= factor * miss / (effect or 1.0)
    return Coordinates(linear_map, linear_map.from_nodal(controls.join(drawn)))
