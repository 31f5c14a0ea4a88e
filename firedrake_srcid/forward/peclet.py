"""Whether the cells are fine enough for a flow."""

import firedrake as fd
import numpy as np
import ufl
from ufl import dot

from ..simplices import written
from .start import Start

OSCILLATES = 1.0  # the cell's Péclet number above which Galerkin's method gives wiggles upstream of a sharp change


def flow_warnings(start: Start) -> list[str]:
    """At the initial temperature, on the stage with the fastest flow."""
    equation, geometry, schedule = start.equation, start.geometry, start.schedule
    if not equation.advects:
        return []
    equation.temperature.dat.data_wo[:] = start.prescribed.initial
    cells, found = fd.FunctionSpace(geometry.mesh, "DG", 0), [(0.0, "")]
    in_order = cells.cell_node_map().values[:, 0]
    for place, values in equation.materials.items():
        if "velocity" not in values:
            continue
        velocity = values["velocity"]
        # How fast the flow crosses the cell: the sum over its hat functions of |velocity · ∇φ|.
        rates = list(ufl.JacobianInverse(geometry.mesh) * velocity)
        crossing, square = sum(abs(rate) for rate in [*rates, sum(rates)]), dot(velocity, velocity)
        number = values["capacity"] * square**2 / (crossing * dot(velocity, values["conductivity"] * velocity))
        tested = ufl.conditional(ufl.gt(square, 0), number, 0.0) * fd.TestFunction(cells)
        assemble = geometry.assembler(geometry.integral(tested, place))
        sizes = geometry.assembler(geometry.integral(fd.TestFunction(cells)))()
        for stage in sorted(set(schedule.alike(velocity))):
            schedule.go_to(stage)
            numbers = (assemble() / sizes)[in_order]
            for cell in np.argsort(numbers)[-1:]:
                found.append((float(numbers[cell]), written(geometry.points[geometry.own_cells[cell]].mean(axis=0))))
    largest, where = max(geometry.comm.allgather(max(found)))
    if largest <= OSCILLATES:
        return []
    return [
        f"The cells are too coarse for the velocity: their Péclet number reaches {largest:.3g} near {where}, and above "
        f"{OSCILLATES:g} the temperature can oscillate. Make them that many times shorter along the flow."
    ]
