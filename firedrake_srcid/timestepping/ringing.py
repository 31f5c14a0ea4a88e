"""Finding out whether Crank–Nicolson would ring, and which stepping stops it.

If a mode should decay by exp(−z) in a step, the scheme multiplies it by (2 − z)/(2 + z), which is near −1 for large z.
So stiff modes change their sign at each step, where they should vanish. The remedies are substeps, and a damped start
by two implicit Euler half steps (Rannacher). A few Arnoldi iterations give the modes that a load excites, and from them
its response with any number of substeps.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from mpi4py import MPI

from ..common.cost_model import affordable_substeps
from ..common.errors import InputError, SolverError
from ..model.observation_matrix import ObservationMatrix
from .linear_solvers import Operation, applied
from .loads import Expansion
from .reuse import slot_for
from .stepper import TimeStepper

MODES = 16  # polynomials of this degree tell modes apart up to z ≈ 1000
FIRST_STEPS = 6
# The start rings if the state alternates by more than this share of its range in the first steps. After a sudden flux
# it does so by at most 5 % on any mesh, and after a sudden Dirichlet value by up to the whole range.
RINGING_START = 0.1
# The next two limit the error in the response to an alternating source, as a share of the greatest response to a
# single step. That share is 0.5 for a sensor behind a thin plate.
RINGING = 0.25  # a larger error counts as ringing
RINGING_IF_PRECISE = 0.1  # the stricter limit for precise readings
ABOVE_NOISE = 30  # readings are precise if the error is this many times their noise
OVERSHOOT = 1.1  # the first step overshoots if it gives this many times the most that the load could ever cause
JUMP = 0.25  # a known load jumps if it changes by this share of its range within one step
SUBSTEPS = (2, 4, 8, 16, 32, 64)  # even, so that the stiffest modes keep their sign from level to level
MOST_FOR_SENSORS = 16  # a sensor on the heated face would ask for any number of substeps, and gains little from more
ACCURATE = 0.005  # the error that may be left in the response to a switch, as a share of the response to a single step
UNSEEN = 1e-3  # a sensor's response below this share of that at the load is only the error of using so few modes


def start_rings(stepper: TimeStepper) -> bool:
    """Whether the state alternates in the first steps.

    For a linear model, the very first step is repeated, with its own coefficients and loads.
    """
    comm = stepper.equation.geometry.comm
    first_steps = [0] * FIRST_STEPS
    try:
        states = np.array([state.copy() for state in islice(stepper.given_stages([], first_steps), FIRST_STEPS + 1)])
    except (InputError, SolverError):
        if stepper.trajectory:  # an overshoot can take the state where its values make no sense
            return True
        raise
    if len(states) < 5:
        return False
    alternation = comm.allreduce(np.abs(np.diff(states[-5:], 4, axis=0)).max(initial=0.0) / 2**4, MPI.MAX)
    highest = comm.allreduce(states.max(initial=-np.inf), MPI.MAX)
    lowest = comm.allreduce(states.min(initial=np.inf), MPI.MIN)
    rounding = 1e-6 * max(abs(highest), abs(lowest))  # a state that is steady has no range to judge by
    return alternation > RINGING_START * (highest - lowest) + rounding


def switched_loads(known_load: Expansion) -> list[np.ndarray]:
    """The known loads that jump at some time."""
    return [
        vector.array_r
        for weights, vector in known_load.terms
        if np.abs(np.diff(weights)).max(initial=0.0) > JUMP * np.ptp(weights) and len(weights) > 2 / JUMP
    ]


class Modes:
    """The modes that one load excites, from which its response is predicted for any number of substeps.

    `z` is each mode's decay exponent over a step. `rates` has a row for each mode, a column for each output, and a last
    column for the temperature where the load acts.
    """

    def __init__(self, stepper: TimeStepper, load: np.ndarray, outputs: ObservationMatrix) -> None:
        step = stepper.matrices.step(0)
        self.comm = outputs.comm
        self.steps = stepper.equation.time.steps
        slot = slot_for(("ringing", load.tobytes()), stepper.equation, [step.implicit, step.explicit])
        basis, implicit, explicit = slot.get(lambda: self._reduced(stepper, load))
        factors, shapes = np.linalg.eig(np.linalg.solve(implicit, explicit))
        projected_load = self.comm.allreduce(basis @ load)
        first_step = np.linalg.solve(shapes, np.linalg.solve(implicit, projected_load))
        at_load = projected_load / (self.comm.allreduce(np.abs(load).sum()) or 1.0)
        seen = shapes.T @ np.column_stack([outputs.combine(basis[:, outputs.local]), at_load])
        self.z = 2 * (1 - factors + 0j) / np.where(np.abs(1 + factors) > 1e-14, 1 + factors, 1e-14)
        self.z[np.abs(self.z) < 1e-9] = 1e-9  # an insulated body's mean has z = 0, which would give 0/0
        self.rates = (first_step * (1 + self.z / 2))[:, None] * seen  # the rise in a step if nothing decayed

    def _reduced(self, stepper: TimeStepper, load: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A basis of the load's Krylov space, and the step's two matrices projected on it."""
        step = stepper.matrices.step(0)
        vectors = list(islice(self._krylov(stepper, load), MODES))
        basis = np.reshape(vectors, (len(vectors), len(load)))
        return basis, self._projected(step.implicit.mult, basis), self._projected(step.explicit.mult, basis)

    def _projected(self, multiply: Operation, basis: np.ndarray) -> np.ndarray:
        images = np.reshape([applied(multiply, row, self.comm) for row in basis], basis.shape)
        return self.comm.allreduce(basis @ images.T)

    def _krylov(self, stepper: TimeStepper, load: np.ndarray) -> Iterator[np.ndarray]:
        step = stepper.matrices.step(0)
        dirichlet = stepper.equation.dirichlet_nodes
        rhs = load.copy()
        basis: list[np.ndarray] = []
        while True:
            if dirichlet is not None:
                rhs[dirichlet] = 0.0
            vector = applied(step.solver.solve, rhs, self.comm)
            before = self.comm.allreduce(vector @ vector)
            for _ in range(2 if basis else 0):  # twice is enough to be orthogonal to rounding
                vector -= self.comm.allreduce(np.array(basis) @ vector) @ np.array(basis)
            square = self.comm.allreduce(vector @ vector)
            if square <= 1e-20 * before:  # the load excites no further mode
                return
            basis.append(vector / np.sqrt(square))
            yield basis[-1]
            rhs = applied(step.explicit.mult, basis[-1], self.comm)

    def _factors(self, substeps: int | None) -> np.ndarray:
        """The factor by which a step with this many substeps multiplies each mode. None gives the exact factor."""
        return np.exp(-self.z) if substeps is None else ((2 * substeps - self.z) / (2 * substeps + self.z)) ** substeps

    def switched_on(self, substeps: int | None, steps: np.ndarray) -> np.ndarray:
        """The response to a load that is switched on at the start, after each of these numbers of steps."""
        return ((1 - self._factors(substeps) ** steps[:, None]) / self.z @ self.rates).real

    def alternating(self, substeps: int | None) -> np.ndarray:
        """The size of the response to a load that changes its sign at each step, for about as long as the record."""
        factors = self._factors(substeps)
        return ((1 - factors) / self.z / (1 + factors * (1 - 1 / (self.steps + 1))) @ self.rates).real

    def needed_substeps(self, noise_share: float, most: int) -> int:
        """The number of substeps that stops an overshoot at the load or ringing at the outputs; 1 without either."""
        later = np.unique(np.geomspace(1, self.steps, 20).astype(int))
        exact = self.switched_on(None, later)
        single_steps = exact - self.switched_on(None, later - 1)
        at_outputs = slice(-1)
        at_load = slice(-1, None)
        size = max(_largest(single_steps[:, at_outputs]), UNSEEN * _largest(single_steps[:, at_load]))
        error = np.linalg.norm((self.alternating(1) - self.alternating(None))[at_outputs])
        above_noise = error > ABOVE_NOISE * noise_share * _largest(exact[:, at_outputs])
        if _largest(self.switched_on(1, later[:1])[:, at_load]) > OVERSHOOT * _largest(exact[:, at_load]):
            return self._enough(at_load, _largest(exact[:, at_load]), most)
        if error > (RINGING_IF_PRECISE if above_noise else RINGING) * size:
            return self._enough(at_outputs, size, min(most, MOST_FOR_SENSORS))
        return 1

    def _enough(self, columns: slice, size: float, most: int) -> int:
        """The fewest substeps, from 2 up to `most`, that make the first steps' error small compared with `size`."""
        first = np.arange(1, FIRST_STEPS + 1)
        for substeps in SUBSTEPS:
            error = (self.switched_on(substeps, first) - self.switched_on(None, first))[:, columns]
            if _largest(error) <= ACCURATE * size or 2 * substeps > most:
                break
        return substeps


def _largest(rows: np.ndarray) -> float:
    return float(np.linalg.norm(rows, axis=1).max())


def needed_substeps(
    stepper: TimeStepper, loads: Sequence[np.ndarray], outputs: ObservationMatrix, noise_share: float
) -> int:
    """The number of substeps that makes the response to each of these loads right at the outputs.

    The loads may change at any step. `noise_share` is the outputs' noise divided by the range of their readings.
    """
    most = affordable_substeps(stepper.size) if stepper.matrices.constant else 0
    with np.errstate(all="ignore"):  # an unstable model overflows, and then counts as not ringing
        return max((Modes(stepper, load, outputs).needed_substeps(noise_share, most) for load in loads), default=1)
