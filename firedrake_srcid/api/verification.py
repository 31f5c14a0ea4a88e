"""Checks of the gradient that users can run on their own problem.

In the Taylor test, the remainder |J(f + εd) − J(f) − ε ⟨∇J(f), d⟩| must fall as ε². The taped gradient and Hessian
action are also compared with those of the hand-written adjoint. Where that does not cover the model, the dot-product
test ⟨Gd, Gd⟩ = ⟨G*Gd, d⟩ compares the tangent linear model G with its adjoint G*.
"""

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

LEAST_RATE = 1.9  # the Taylor rate is 2 for a right gradient and 1 for a wrong one
DIRECT_TOLERANCE = 1e-8  # a hundred times the relative error that compression leaves
ITERATIVE_TOLERANCE = 1e-6  # a hundred times the relative error that iterative solves leave
NONLINEAR_REACH = 0.1  # shortens a nonlinear test's direction, so that third derivatives do not show in the rate
BESIDE_START = 0.03  # a calibration is tested this share of the parameters' random change away from their start
REACHES = (0.1, 0.01, 0.001)  # the shares of that change over which the test is tried, until one passes
PENALTY_SHARE = 0.1  # penalty over misfit at the point: enough to be tested, too little to hide an error in the misfit


@dataclass(frozen=True)
class GradientCheck:
    """The outcome of `check_gradient`.

    If `by_hand` is True, `hand_difference` is the relative L² difference of the gradient or the Hessian action from the
    hand-written adjoint's, whichever is larger. If it is False, that is the relative error in the dot-product test.
    It is None for a calibration, which has only the Taylor test.
    """

    taylor_rate: float  # 2 if the gradient is right
    hand_difference: float
    tolerance: float
    by_hand: bool | None = True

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
    """Test the derivatives of the functional that `InverseProblem.solve` minimises, at a random point.

    The functional gets pyadjoint's Taylor test, and its gradient and Hessian action are compared with the hand-written
    adjoint's. Where that does not cover the model, the tangent linear model is compared with the adjoint instead.
    A nonlinear model's own misfit gets a Taylor test too, and a calibration gets only one by its fitted parameters.

    Parameters
    ----------
    problem : InverseProblem
        The problem to test.
    seed : int, default 0
        The seed of the random point and direction.
    penalty : str, default "l2"
        The penalty, as in `InverseProblem.solve`. An "l2" penalty is tested in place of "tv", "l1" and "auto".
    time_scale : float, optional
        The time scale T of the penalty, in s. By default it is the time span.
    length_scale : float, optional
        Its length scale, in m. By default it is the diameter.

    Returns
    -------
    GradientCheck
        It has `taylor_rate`, which is 2 if the gradient is right; `hand_difference`, the relative difference that the
        comparison found; and `passed`, which says whether both are acceptable.

    Examples
    --------
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> sensor = srcid.Sensor("T1", [0.0], model.time.levels, 2 * model.time.levels)
    >>> check = srcid.check_gradient(srcid.InverseProblem(model, sensor))
    >>> round(check.taylor_rate, 2), bool(check.passed)
    (2.0, True)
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
    """The Taylor rate of the nonlinear misfit at the sources' priors; at a random point the model may make no sense."""
    discrete = problem.discrete
    functional = problem.reduced_functional(0.0)
    step = NONLINEAR_REACH * direction
    # Free convection has a kink where the body is at rest, as it may be under the priors. So a failure there is
    # followed by a test beside them.
    for start in (discrete.point.copy(), discrete.point + step):
        point, along = (functional.controls.delist(list(discrete.named(x).values())) for x in (start, step))
        with contextlib.redirect_stdout(io.StringIO()):
            rate = taylor_test(functional, point, along)
        if rate > LEAST_RATE:
            break
    return rate


def _check_calibration(problem: Problem, random: np.random.Generator) -> GradientCheck:
    """The Taylor test of the readings' derivatives by the fitted parameters.

    A parameter changes by at most a tenth of its value, and of the change that would move the readings by the residual.
    """
    fitted = [parameter for parameter in problem.parameters if parameter.fit]
    effects = parameter_sensitivities(problem, np.empty(0), fitted).readings
    sizes = np.linalg.norm(effects, axis=1)
    miss = np.linalg.norm(problem.linearisation.data)
    reaches = [min(abs(p.value) or np.inf, miss / size) if size else 0.0 for p, size in zip(fitted, sizes)]
    change = NONLINEAR_REACH * random.uniform(0.5, 1, len(fitted)) * reaches
    # If a parameter moves a jump, the readings are not differentiable where that crosses a time level or a vertex, as
    # it often does at the starting values. So the test is made beside them, and over a shorter reach if it fails.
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
    """Random sources, each scaled to move the readings by `factor` times the residual, so none drowns in rounding."""
    controls = tikhonov.controls
    readings = np.linalg.norm(tikhonov.readings.data)
    miss = max(np.linalg.norm(tikhonov.linearisation.data), 1e-3 * readings) or 1.0
    drawn = controls.split(controls.scatter(random.random(controls.gathered_size)))
    for index, rows in enumerate(drawn):
        effect = np.linalg.norm(tikhonov.fastest.forward(controls.only(index, rows)))
        rows *= factor * miss / (effect or 1.0)
    return Coordinates(linear_map, linear_map.from_nodal(controls.join(drawn)))
