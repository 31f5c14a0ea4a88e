"""What the inversion gives back of known test patterns, if it is fed their exact readings."""

from dataclasses import dataclass, field

import numpy as np

from ..progress import Monitor
from ..solvers.conjugate_gradient import solve_normal
from ..unknowns.spaces import SourceSpace
from .cost import affordable_pairs
from .systems import System

BOXES = 8  # of the chequered pattern, along each direction of space; its sign flips half way through time
LAST_SHARE = 0.05  # of the time span


@dataclass
class Resolution:
    """Shares that come back of patterns in one source. None where that was too costly or has no meaning."""

    chequered: float | None = None
    middle: float | None = None  # of a short pulse half way through
    last: float | None = None  # of the same pulse at the end
    leaks: dict[str, float] = field(default_factory=dict)  # of a smooth pulse, into each other source


def last_steps(steps: int) -> int:
    return max(1, round(LAST_SHARE * steps))


def _chequered(space: SourceSpace) -> np.ndarray:
    points = space.patch.points[:1] if space.uniform else space.patch.points
    spans = np.ptp(points, axis=0)
    boxes = (
        0.99973 * BOXES * (points - points.min(axis=0)) / np.where(spans > 1e-9 * spans.max(), spans, np.inf)
    ).astype(int)
    signs = np.random.default_rng(3).choice([-1.0, 1.0], [BOXES] * points.shape[1])
    return np.outer(np.where(2 * np.arange(space.rows) < space.rows, 1, -1), signs[tuple(boxes[space.mine].T)])


def resolutions(system: System, weight: float, iterations: int, monitor: Monitor) -> dict[str, Resolution]:
    """`iterations` is what the solve itself took; a test pattern may take as many, or else what the budget allows."""
    unknowns, precondition = system.unknowns, system.preconditioner(weight)
    solver = system if precondition else system.compact
    most = max(2 * iterations, affordable_pairs(system, compact=True) // (4 * len(unknowns.spaces)))
    balances = [part.balance for part in system.penalty.parts]

    def recovered(index: int, pattern: np.ndarray) -> tuple[float | None, list[float]]:
        """The share that returns to its source, and the size of what appears in each, relative to the pattern's."""
        space, x = unknowns.spaces[index], unknowns.only(index, pattern)
        pattern = unknowns.split(x)[index]
        size, seen = balances[index] * space.inner(pattern, pattern), solver.project(x)
        solved = solve_normal(solver, weight, weight * seen, 0.02 * weight * np.sqrt(size), most, precondition)
        monitor.report("Testing what the data determine", index + 1)
        if solved is None:
            return None, []
        parts = unknowns.split(solver.lift(seen - solved[0]))
        sizes = [float(np.sqrt(b * s.inner(p, p) / size)) for b, s, p in zip(balances, unknowns.spaces, parts)]
        return balances[index] * space.inner(parts[index], pattern) / size, sizes

    found = {}
    for index, space in enumerate(unknowns.spaces):
        result = found[space.source.name] = Resolution(recovered(index, _chequered(space))[0])
        rows, length = np.arange(space.rows)[:, None], last_steps(space.rows)
        if space.rows > 2:
            result.middle = recovered(index, 1.0 * ((rows >= space.rows // 2) & (rows < space.rows // 2 + length)))[0]
            result.last = recovered(index, 1.0 * (rows >= space.rows - length))[0]
        if len(unknowns.spaces) > 1:
            sizes = recovered(index, np.sin(np.pi * (rows + 0.5) / space.rows))[1]
            result.leaks = {s.source.name: size for s, size in zip(unknowns.spaces, sizes) if s is not space}
    return found
