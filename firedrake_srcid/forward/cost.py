"""A model of what marching costs, in seconds of one core. Choices that rest on it are the same on any machine."""

PER_STEP, PER_VALUE = 1e-5, {1: 2e-8, 2: 4e-8, 3: 5e-7}  # of a march, by dimension
LARGE_IN_3D = 1e5  # values; with fewer, the factors have fewer entries for each
ASSEMBLY_PER_STEP, ASSEMBLY_PER_VALUE = 3e-3, {1: 1e-6, 2: 6e-6, 3: 5e-5}  # of making and factorising a step's matrices
FILL_IN_3D = 2.5e-9  # times the square of the number of values: a factorisation's cost in 3D
# A reduced model takes about so many solves for each load, times the root of the number of stages; and at most these.
ROUNDS, MOST_ROUNDS = 3.0, 70
FURTHER_COLUMN = 0.7  # of a solve, for another beside it
PER_VECTOR, PER_OVERLAP, PER_ROTATION = 2e-4, 8e-10, 5e-10  # its overhead, orthogonalisation, and eigenvectors


def step_seconds(values: float, dimension: int) -> float:
    fill = min(values / LARGE_IN_3D, 1.0) ** (1 / 3) if dimension == 3 else 1.0
    return PER_STEP + PER_VALUE[dimension] * fill * values


def reduced_seconds(loads: int, stages: int, values: int, dimension: int) -> float:
    """Of finding the modes that so many loads excite."""
    vectors = min(loads * min(ROUNDS * stages**0.5, MOST_ROUNDS, stages), values)
    solving = vectors * (PER_VECTOR + step_seconds(values, dimension) * (1 + (loads - 1) * FURTHER_COLUMN) / loads)
    return solving + vectors**2 * (values * PER_OVERLAP + vectors * PER_ROTATION)


def assembly_seconds(values: float, dimension: int) -> float:
    return ASSEMBLY_PER_STEP + ASSEMBLY_PER_VALUE[dimension] * values + FILL_IN_3D * values**2 * (dimension == 3)
