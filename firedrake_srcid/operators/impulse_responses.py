"""The impulse responses of a model with constant coefficients, which are the kernels of a `Convolution`.

There are two ways to find them. If all sources vary in time only, one forward solve for each source gives its response.
Otherwise reciprocity is used: the modes that an output sees (a rational Krylov space) give its response to a source of
any shape.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..common.compression import compress
from ..common.cost_model import OUTPUTS_TOGETHER, SNAPSHOTS_PER_OUTPUT
from ..controls.terms import SourceTerm
from ..model.observation_matrix import ObservationMatrix
from ..timestepping.krylov import ModalSpace, modal_space, room, shifted_solvers
from ..timestepping.linear_solvers import vector_over
from ..timestepping.reduced import Reduced, separable_loads
from ..timestepping.stepper import TimeStepper
from .convolution import Convolution, SpatialModes

SHORT = 16  # the responses to most spatial shapes die out within 1/SHORT of a long record
# With fewer steps or fewer shapes than these, a second and shorter filter costs more than it saves.
LONG_RECORD = 512
MANY_SHAPES = 32


def convolutions_by_source(
    reduced: Reduced, terms: Sequence[SourceTerm], sets: Sequence[ObservationMatrix]
) -> list[Convolution]:
    """A convolution for each set of outputs, from an impulse of each source. All sources must vary in time only."""
    steps = reduced.stepper.steps
    shapes = [SpatialModes(term, np.array([[term.space.patch.measure**-0.5]])) for term in terms]
    kernels = [np.empty((steps, outputs.count, len(terms))) for outputs in sets]
    impulses = [part.term.load_operator.unweighted().load_terms(np.eye(steps, 1) * part.basis) for part in shapes]
    # The same modes will give the baseline and the state.
    reduced.prepare(
        separable_loads([load_term for load_terms in impulses for load_term in load_terms]) or [],
        passes=len(terms) + 2,
    )
    for index, load_terms in enumerate(impulses):
        recorders = [outputs.recorder(steps + 1) for outputs in sets]
        reduced.forward(load_terms, recorders, homogeneous=True)
        for kernel, recorder in zip(kernels, recorders):
            kernel[:, :, index] = recorder.readings()[1:]
    return [Convolution(shapes, [kernel]) for kernel in kernels]


def seen_modes(stepper: TimeStepper, outputs: ObservationMatrix) -> Iterator[tuple[ModalSpace, np.ndarray] | None]:
    """For a few outputs at a time, yield the modes that they see, and their readings of these as [output, mode].

    The step is symmetric, so these are the modes that the outputs' weights would excite as loads. None is yielded where
    the modes cannot be found.
    """
    comm = stepper.equation.geometry.comm
    count = int(np.clip(room(stepper) // SNAPSHOTS_PER_OUTPUT, 1, OUTPUTS_TOGETHER))
    solvers = shifted_solvers(stepper) if outputs.count else []
    for start in range(0, outputs.count, count):
        weights = outputs.spread(np.eye(outputs.count)[start : start + count])
        loads = np.zeros((len(weights), stepper.equation.nodes.size))
        loads[:, outputs.local] = weights
        space = modal_space(stepper, solvers, loads, len(loads) * (stepper.stages.count + 1))
        if space is None:
            yield None
        else:
            yield space, comm.allreduce(weights @ space.basis[:, outputs.local].T) @ space.mixes.T


def _collected(stepper: TimeStepper, source: SourceTerm, space: ModalSpace) -> np.ndarray:
    """The gradient by the source that each mode would give as an adjoint state, with a row for each mode."""
    accumulator = source.load_operator.unweighted().accumulator(len(space.basis))
    for index, row in enumerate(space.basis):
        accumulator.take(stepper.stages.count - 1, index, vector_over(row, stepper.equation.geometry.comm), row)
    return space.mixes @ accumulator.finish()


def convolution_by_output(
    stepper: TimeStepper, terms: Sequence[SourceTerm], outputs: ObservationMatrix
) -> Convolution | None:
    """A convolution for sources of any shape, from the modes that each output sees. None if they cannot be found."""
    seen: list[list[np.ndarray]] = [[] for _ in terms]
    by_lag = np.empty((stepper.steps, 0))  # an orthonormal basis in time, which all modes share
    for found in seen_modes(stepper, outputs):
        if found is None or not len(found[0].factors):
            return None
        modes, readings = found
        courses = modes.after_a_step(stepper, stepper.steps).T
        sizes = np.maximum(np.linalg.norm(courses, axis=1, keepdims=True), np.finfo(float).tiny)
        coefficients, basis = compress(courses / sizes, known=by_lag.T)
        by_lag = basis.T
        for responses, term in zip(seen, terms):
            collected = sizes * _collected(stepper, term, modes)
            responses += [(coefficients.T * reading) @ collected for reading in readings]
    shapes = []
    kernels = []
    for term, responses in zip(terms, seen):
        space = term.space
        snapshots = np.concatenate([np.pad(rows, ((0, by_lag.shape[1] - len(rows)), (0, 0))) for rows in responses])
        size = float(np.sqrt(space.total(np.einsum("ij,ij->i", snapshots, snapshots)).max()))
        if not size:
            return None
        coefficients, basis = compress(snapshots / size, space.total)
        # The basis is orthonormal in the dot product; dividing it by this Cholesky factor makes it so in L².
        root = np.linalg.cholesky(space.total(space.mass.apply(basis) @ basis.T))
        mixes = (size * coefficients @ root).reshape(outputs.count, by_lag.shape[1], -1).swapaxes(0, 1)
        rotation, lasting = _by_lifetime(by_lag, mixes)
        shapes.append(SpatialModes(term, rotation @ np.linalg.solve(root, basis)))
        mixes = mixes @ rotation.T
        kernels += [
            np.tensordot(by_lag, mixes[:, :, :lasting], 1),
            np.tensordot(by_lag[: _short(stepper.steps)], mixes[:, :, lasting:], 1),
        ]
    return Convolution(shapes, [kernel for kernel in kernels if kernel.size])


def _short(steps: int) -> int:
    """The number of lags in the shorter filter."""
    return -(-steps // SHORT)


def _by_lifetime(by_lag: np.ndarray, mixes: np.ndarray) -> tuple[np.ndarray, int]:
    """A rotation of the spatial shapes that puts those with a lasting response first, and the number of those."""
    count = mixes.shape[2]
    if len(by_lag) < LONG_RECORD or count < MANY_SHAPES:
        return np.eye(count), count
    late = np.tensordot(np.linalg.qr(by_lag[_short(len(by_lag)) :], "r"), mixes, 1).reshape(-1, count)
    # Dividing by 10 keeps the error of the first compression from counting as a lasting response.
    lasting = compress(late / (10 * np.linalg.norm(mixes, axis=2).max()))[1]
    return np.linalg.qr(lasting.T, "complete")[0].T, len(lasting)
