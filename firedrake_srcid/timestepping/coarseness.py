"""Warnings of what the discretisation misses: a fast flow, a narrow shape, or pulses that are only sampled.

A flow is too fast if the cell Péclet number c |v| h / (2k) exceeds 1, where c is the capacity, v the velocity, and h
and k the cell's length and the conductivity along the flow. A shape that a parameter moves is too narrow if its
integral by volume fractions differs from that by a fine quadrature rule.
"""

from collections.abc import Iterator

import firedrake as fd
import numpy as np
import ufl
from ufl import dot

from ..common.simplices import written
from ..common.timegrid import evenly_spaced
from ..model.coefficients.comparisons import magnitude
from ..model.coefficients.step_means import StepMean
from ..model.coefficients.time_quadrature import TimeFunction
from .conditions import Conditions

OSCILLATES = 1.0  # the cell's Péclet number above which Galerkin's method gives wiggles upstream of a sharp change
MISSED = 0.1  # the tolerated relative error of an integral. The reference quadrature can be some per cent off itself.
FINE_RULES = {1: 60, 2: 20, 3: 8}  # the quadrature degree for each dimension; each rule has some tens of points
STAGES_CHECKED = 5
AT_ONCE = 1e-9  # of a step: a value that jumps this soon has been given a value of its own at the start


def coarseness_warnings(conditions: Conditions) -> list[str]:
    if conditions.equation.advects or conditions.equation.moving_jumps:
        conditions.equation.temperature.dat.data_wo[:] = conditions.prescribed.initial
    return [*_flow_warnings(conditions), *dict.fromkeys(_jump_warnings(conditions)), *_pulse_warnings(conditions)]


def _pulse_warnings(conditions: Conditions) -> Iterator[str]:
    equation = conditions.equation
    if equation.has_travelling_pulses:
        yield (
            "A value has a remainder of both the time and the place, so it is only sampled once in each step. "
            "Its pulses are missed unless each lasts several steps."
        )
    means = [signal for signal, _ in conditions.schedule.signals.values() if isinstance(signal, StepMean)]
    first_step = equation.time.levels[:2]
    for signal in means if equation.resting is not None else ():
        function = TimeFunction(signal.expression, first_step, conditions.schedule.parameter_values)
        jumps = function.jumps()
        if len(jumps) > 2 and jumps.min() > first_step[0] + AT_ONCE * equation.time.step:
            yield (
                "A value has several pulses in the first step, and the steady start takes it as it is at the very "
                'start, not its mean. To start from the mean, write it as in "mean if t <= 0 else pulses".'
            )
            return


def _jump_warnings(conditions: Conditions) -> Iterator[str]:
    """Volume fractions take a jump to be flat within a cell, which fails for a shape that is narrower than one."""
    equation = conditions.equation
    geometry = conditions.geometry
    schedule = conditions.schedule
    rule = {"quadrature_degree": FINE_RULES[geometry.dimension]}
    for (key, place, sharp), (resolved, name) in equation.moving_jumps.items():
        exact_forms = [geometry.integral(integrand, place) for integrand in (sharp, magnitude(sharp))]
        forms = [ufl.Form([part.reconstruct(metadata=rule) for part in form.integrals()]) for form in exact_forms]
        integrals = []
        for stage in evenly_spaced(equation.stages.count, STAGES_CHECKED if schedule.varies(sharp) else 1):
            schedule.go_to(stage)
            integrals.append([geometry.assemble(form) for form in (geometry.integral(resolved, place), *forms)])
        used, true, size = np.array(integrals).T
        if np.abs(used - true).sum() > MISSED * size.sum():
            yield (
                f"The cells are too coarse for the shape that the parameter {name!r} gives to the {key}, so its "
                "integral is more than a tenth off. Refine the mesh until that shape is a few cells wide."
            )


def _flow_warnings(conditions: Conditions) -> list[str]:
    """Check the cell Péclet number at the initial temperature, and report the largest over all cells and stages."""
    equation = conditions.equation
    geometry = conditions.geometry
    schedule = conditions.schedule
    if not equation.advects:
        return []
    cells = fd.FunctionSpace(geometry.mesh, "DG", 0)
    found = [(0.0, "")]
    in_order = cells.cell_node_map().values[:, 0]
    for place, values in equation.materials.items():
        if "velocity" not in values:
            continue
        velocity = values["velocity"]
        # How fast the flow crosses the cell: the sum over its hat functions of |velocity · ∇φ|.
        rates = list(ufl.JacobianInverse(geometry.mesh) * velocity)
        crossing = sum(abs(rate) for rate in [*rates, sum(rates)])
        square = dot(velocity, velocity)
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
