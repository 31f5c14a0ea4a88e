"""What each numerical method costs, and which of several equivalent methods is chosen.

The forward operator can be evaluated by time stepping, by a reduced model, by convolution with impulse responses, or
from a stored matrix. All give the same result, so the choice is one of cost alone, and every such choice is made here.

Costs are modelled in seconds of one core, from constants that were measured once. Nothing is timed during a run. So a
problem gets the same methods, and the same optional work, on every machine.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

# A time step costs a fixed overhead, and an amount for each nodal value that depends on the dimension.
PER_STEP = 1e-5
PER_VALUE = {1: 2e-8, 2: 4e-8, 3: 5e-7}
LARGE_IN_3D = 1e5  # nodal values. With fewer, the sparse factors have fewer entries for each value.
# The same for assembling and factorising a step's matrices. In 3D, the fill-in adds a term in the values' square.
ASSEMBLY_PER_STEP = 3e-3
ASSEMBLY_PER_VALUE = {1: 1e-6, 2: 6e-6, 3: 5e-5}
FILL_IN_3D = 2.5e-9
# A reduced model takes about 3 √stages linear solves for each load, and at most 70.
ROUNDS = 3.0
MOST_ROUNDS = 70
FURTHER_COLUMN = 0.7  # the cost of one more right-hand side, as a share of a solve
PER_VECTOR = 2e-4  # the overhead of each basis vector
PER_OVERLAP = 8e-10  # for its orthogonalisation
PER_ROTATION = 5e-10  # for the eigenvectors of the projected step
# One application of G*G, which is the forward operator and then its adjoint, is made of these:
PER_CALL = 1e-4
PER_READING = 2e-8
PER_TRANSFORMED = 4e-8  # a value that goes through the FFTs
PER_MIXED = 4e-9  # an entry of the convolution's kernel
PER_NODAL = 4e-8  # a nodal value of the controls
PER_PROJECTED = 1e-10  # its product with one spatial mode
PER_H1_VALUE = 4e-7  # a value of a control whose penalty couples both space and time
PER_MATRIX_ENTRY = 1e-9
PER_RANDOM_NUMBER = 4e-8
# About how many applications of G*G a penalty takes with its search for the weight: with a preconditioner, and without.
APPLICATIONS_BY_PENALTY = {
    "h1": (3000, 6000),
    "h2": (3000, 20_000),
    "matern": (5000, 6000),
    "tv": (15_000, 30_000),
    "tgv": (20_000, 40_000),
}

OPTIONAL_SECONDS = 20.0  # the time that the bands, or the test of what the data determine, may take
WORTH_REDUCING = 0.25  # seconds. Time stepping that takes less is never replaced by a reduced model.
SUBSTEP_SECONDS = 0.15  # more than two substeps are taken only if a pass of time stepping then costs at most this

MOST_PASSES = 64  # to find a convolution's kernel: about what a whole solve by time stepping would take
MOST_DENSE_MODES = 5000  # their eigendecomposition takes half a minute and 1 GB, and saves about a thousand passes
# The spectral preconditioner takes a film to show all of a source. These are shares of the source's vertices.
NEARLY_ALL_SHOWN = 0.99  # with fewer, a closed loop takes fewer passes in all, though twice as many in an iteration
MOST_SHOWN = 0.85  # with fewer, the spectral preconditioner does more harm in the rest than it does good there
MOST_KERNEL_BYTES = 2e9
KERNEL_BYTES = 24  # for each entry and lag: the kernel and its padded, complex spectrum
MODES_PER_OUTPUT = 40  # about how many spatial modes the response of one sensor needs
SNAPSHOTS_PER_OUTPUT = 200  # about how many vectors are held for each sensor, before they are compressed
OUTPUTS_TOGETHER = 4  # that share a Krylov space: more would save few solves, and cost more to keep orthogonal
# Mixing this many entries of a kernel at one frequency costs about as much as a step, and as each of its vertices.
ENTRIES_PER_STEP = 5000
ENTRIES_PER_VERTEX = 50
FEW_SOURCES = 4  # stepping once for each of this many costs less than finding the outputs' modes
# Beyond these, forming the operator's matrix costs more than the time stepping of a whole solve.
MOST_COLUMNS = 1500
MOST_MATRIX_BYTES = 4e8


@dataclass(frozen=True)
class ModelSize:
    """The size of a discrete forward problem. A stage is a substep, or half of a damped one."""

    values: int
    dimension: int
    steps: int
    stages: int

    @property
    def step_seconds(self) -> float:
        fill = min(self.values / LARGE_IN_3D, 1.0) ** (1 / 3) if self.dimension == 3 else 1.0
        return PER_STEP + PER_VALUE[self.dimension] * fill * self.values

    @property
    def pass_seconds(self) -> float:
        """The cost of one pass through all stages, with matrices that are already factorised."""
        return self.stages * self.step_seconds

    @property
    def assembly_seconds(self) -> float:
        """The cost of assembling and factorising the matrices of one step."""
        fill = FILL_IN_3D * self.values**2 if self.dimension == 3 else 0.0
        return ASSEMBLY_PER_STEP + ASSEMBLY_PER_VALUE[self.dimension] * self.values + fill

    def reduced_seconds(self, loads: int) -> float:
        """The cost of building a reduced model for this many load vectors."""
        vectors = min(loads * min(ROUNDS * self.stages**0.5, MOST_ROUNDS, self.stages), self.values)
        solving = vectors * (PER_VECTOR + self.step_seconds * (1 + (loads - 1) * FURTHER_COLUMN) / loads)
        return solving + vectors**2 * (self.values * PER_OVERLAP + vectors * PER_ROTATION)


def convolution_seconds(steps: int, inputs: int, outputs: int) -> float:
    """The cost of a convolution and its adjoint, on coordinates in the spatial modes."""
    return steps * (PER_TRANSFORMED * (inputs + outputs) + PER_MIXED * inputs * outputs)


def projection_seconds(unknown_values: int, modes: int) -> float:
    """The cost of projecting nodal values on spatial modes, and of going back."""
    return unknown_values * (PER_NODAL + PER_PROJECTED * modes)


def observation_seconds(readings: int) -> float:
    """The cost of going from the outputs at the time levels to the readings, and back."""
    return PER_CALL + PER_READING * readings


def affordable_applications(seconds: float) -> int:
    """How often optional work may apply an operator of this cost."""
    return int(OPTIONAL_SECONDS / seconds)


class Method(Enum):
    """A way to evaluate the forward operator that is faster than time stepping."""

    MATRIX = auto()  # with a column for each step of each source
    CONVOLUTION_BY_SOURCE = auto()  # with the impulse response of each source
    CONVOLUTION_BY_OUTPUT = auto()  # with the modes that each output sees


@dataclass(frozen=True)
class Structure:
    """What decides which methods are possible for an experiment."""

    constant: bool  # the step's matrices are the same at all times
    symmetric: bool  # they are symmetric too
    factorised: bool  # the steps are solved directly, not iteratively
    separable: bool  # each source's factor is a function of time multiplied by one of space
    histories: bool  # all sources vary in time only
    widths: Sequence[int]  # each source's number of control values on one step


def fast_methods(size: ModelSize, structure: Structure, outputs: Sequence[int]) -> list[Method]:
    """The methods that beat time stepping, best first. A later one is for the case that an earlier one fails.

    `outputs` has the number of sensors or observed vertices, and then the sizes of any other sets of outputs that
    would be welcome if the same work gives them.
    """
    sources = len(structure.widths)
    if not structure.constant:
        columns = sources * size.steps
        small = columns <= MOST_COLUMNS and 8 * columns * size.steps * (sum(outputs) + sources) <= MOST_MATRIX_BYTES
        return [Method.MATRIX] if small and structure.histories and structure.factorised else []
    if not (structure.separable and _convolution_pays(size, structure, outputs[0])):
        return []
    few = structure.histories and sources <= max(sum(outputs), FEW_SOURCES)
    by_output = [Method.CONVOLUTION_BY_OUTPUT] if structure.symmetric and not few else []
    return by_output + ([Method.CONVOLUTION_BY_SOURCE] if structure.histories else [])


def _convolution_pays(size: ModelSize, structure: Structure, outputs: int) -> bool:
    entries = outputs * sum(min(width, MODES_PER_OUTPUT * outputs) for width in structure.widths)
    passes = min(len(structure.widths), outputs)
    memory = KERNEL_BYTES * size.steps * entries
    if not structure.histories:
        passes = outputs
        memory += 8 * SNAPSHOTS_PER_OUTPUT * outputs * (size.steps + sum(structure.widths))
    entries_worth_a_step = ENTRIES_PER_STEP + ENTRIES_PER_VERTEX * size.values
    return passes <= MOST_PASSES and memory <= MOST_KERNEL_BYTES and entries <= entries_worth_a_step


def is_worth_reducing(size: ModelSize, passes: int) -> bool:
    """Whether this many passes take long enough to consider a reduced model at all."""
    return passes * size.pass_seconds >= WORTH_REDUCING


def reduced_model_pays(size: ModelSize, loads: int, passes: int) -> bool:
    """Whether building a reduced model for these loads costs less than the passes that it would replace."""
    return size.reduced_seconds(loads) <= passes * size.pass_seconds


def reduced_sensitivities_pay(size: ModelSize, outputs: int, parameters: int) -> bool:
    """Whether the derivatives by some parameters are cheaper in the outputs' modes than by time stepping."""
    reducing = (1 + outputs / OUTPUTS_TOGETHER) * size.reduced_seconds(OUTPUTS_TOGETHER)
    return max(WORTH_REDUCING, reducing) < (1 + parameters) * size.pass_seconds


def affordable_substeps(size: ModelSize) -> int:
    """Into how many substeps each step may be split to stop it from ringing."""
    return int(SUBSTEP_SECONDS / (size.steps * size.step_seconds))
