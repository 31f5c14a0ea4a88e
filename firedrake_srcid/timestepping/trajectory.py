"""The states of a nonlinear model under some sources, along which the model is linearised.

Each stage solves the Crank–Nicolson equation F(Uⁿ, Uⁿ⁻¹, fⁿ) = 0 for Uⁿ by Newton's method. The states are computed
when they are first needed, and kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import firedrake as fd
import numpy as np
from mpi4py import MPI
from pyadjoint import no_annotations

from ..common.errors import InputError, SolverError
from ..common.simplices import written
from ..model.checks import Validity
from ..model.equation import BoundFactor, Equation
from .conditions import Conditions
from .counter import SolveCounter
from .linear_solvers import LinearOptions
from .newton import Newton, NewtonFailure

BISECTIONS = 16  # to find the temperature at which a value becomes invalid, for the error message


@dataclass(frozen=True)
class ActiveSource:
    """A source together with the values of its control.

    `rows` has them at this rank's vertices `local`, with a row for each step, or one row for all steps.
    """

    bound_factor: BoundFactor
    local: np.ndarray | slice
    rows: np.ndarray


class Trajectory:
    """The solution of a nonlinear model, stage by stage.

    `residual` is F, written in the Functions `new`, `old` and `unknowns`; the last are the sources' controls.
    """

    def __init__(
        self, conditions: Conditions, linear: LinearOptions, sources: Sequence[ActiveSource], counter: SolveCounter
    ) -> None:
        self.conditions = conditions
        self.linear = linear
        self.sources = sources
        self.counter = counter
        self.equation: Equation = conditions.equation
        self.new = fd.Function(self.equation.space)
        self.old = fd.Function(self.equation.space)
        self.unknowns = [fd.Function(self.equation.geometry.space) for _ in sources]
        self.heating = [(source.bound_factor, unknown) for source, unknown in zip(sources, self.unknowns)]
        self.residual = self.equation.residual(self.new, self.old, self.heating)
        self._states: list[np.ndarray] = []

    @cached_property
    def _newton(self) -> Newton:
        return Newton(self.equation, self.linear, self.residual, self.new)

    @cached_property
    def _validity(self) -> Validity:
        return Validity(self.equation.geometry, self.equation.to_check(self.new, self.old))

    @no_annotations
    def state(self, index: int) -> np.ndarray:
        """The state after `index` stages, which for 0 is the initial state."""
        if not self._states:
            self.counter.count += 1
            self._states.append(self.conditions.prescribed.initial)
        while len(self._states) <= index:
            self._states.append(self._advance(len(self._states) - 1))
            self.counter.progress.during_pass(len(self._states) - 1, self.equation.stages.count)
        return self._states[index]

    def go_to(self, stage: int) -> None:
        """Give the residual's functions their values on a stage."""
        new = self.state(stage + 1)
        self._prepare(stage)
        self.new.dat.data_wo[:] = new

    def _prepare(self, stage: int) -> None:
        self.equation.schedule.go_to(stage)
        self.old.dat.data_wo[:] = self._states[stage]
        for source, unknown in zip(self.sources, self.unknowns):
            unknown.dat.data[source.local] = source.rows[self.equation.stages.step[stage] % len(source.rows)]

    def _guess(self, stage: int, extrapolated: bool) -> np.ndarray:
        guess = self._states[stage].copy()
        if extrapolated and stage >= 2:  # from two stages back, since stiff modes alternate
            guess += self._states[stage - 1] - self._states[stage - 2]
        if self.equation.dirichlet:
            guess[self.equation.dirichlet_nodes] = self.conditions.prescribed.dirichlet[stage + 1]
        return guess

    def _advance(self, stage: int) -> np.ndarray:
        self._prepare(stage)
        try:
            state = self._newton.solve(self._guess(stage, True))
            if self._fault(stage, state) is None:
                return state
        except NewtonFailure:
            pass  # the extrapolated guess may have led Newton's method astray
        try:
            state = self._newton.solve(self._guess(stage, False), refresh=True)
        except NewtonFailure as failure:
            self._refuse(stage, failure)
        self._require_valid(stage, state)
        return state

    def _require_valid(self, stage: int, state: np.ndarray) -> None:
        """Raise InputError if a value is invalid at this state.

        The error names the first temperature at which a value fails, on the way from the previous state to this one.
        """
        if not (fault := self._fault(stage, state)):
            return
        valid = self._states[stage]
        invalid = state
        for _ in range(BISECTIONS):
            middle = (valid + invalid) / 2
            earlier = self._fault(stage, middle)
            valid, invalid, fault = (valid, middle, earlier) if earlier else (middle, invalid, fault)
        raise InputError(fault)

    def _when(self, stage: int) -> str:
        stages = self.equation.stages
        if stages.grid.is_steady:
            return "in the steady state"
        return f"on the step from t = {stages.fine.levels[stages.substep[stage]]:g}"

    def _fault(self, stage: int, state: np.ndarray) -> str | None:
        self.new.dat.data_wo[:] = state
        fault = self._validity.fault()
        return fault and f"{fault}, {self._when(stage)}."

    def _refuse(self, stage: int, failure: NewtonFailure) -> NoReturn:
        """Raise the error that best explains why Newton's method failed on this stage."""
        last = self.new.dat.data_ro.copy()
        geometry = self.equation.geometry
        self._require_valid(stage, self._guess(stage, False))
        if geometry.comm.allreduce(bool(np.isfinite(last).all()), MPI.LAND):
            self._require_valid(stage, last)
        sizes = np.nan_to_num(np.abs(failure.correction), nan=np.inf)
        points = self.equation.nodes.points
        mine = [(-1.0, "", 0.0)]
        mine += [(sizes[worst], written(points[worst]), self._states[stage][worst]) for worst in np.argsort(sizes)[-1:]]
        _, place, temperature = max(geometry.comm.allgather(max(mine)))
        if geometry.comm.allreduce(not np.isfinite(self._newton.residual(self._guess(stage, False))).all(), MPI.LOR):
            raise InputError(
                f"a value is not finite {self._when(stage)}, near {place}, at the temperature {temperature:.5g}. "
                "Look for a root or a logarithm of a negative number, or a division by zero."
            )
        steady = self.equation.time.is_steady
        raise SolverError(
            f"Newton's method did not converge {self._when(stage)}, near {place}, where the temperature was "
            f"{temperature:.5g}. The heating may run away there, or a value may not be defined beyond that "
            "temperature. "
            + ("Is there a way for the heat to leave?" if steady else "Otherwise, shorter steps may help.")
        )

    def range_notes(self) -> list[str]:
        """A note for the user on each table whose range of temperatures the state has left."""
        equation = self.equation
        notes = []
        self.state(equation.stages.count)
        states = self._states[1:] if equation.time.is_steady else self._states  # without Newton's first guess
        for key, place, ends in equation.table_ranges:
            local = equation.nodes.on(place)
            extremes = [(state[local].min(initial=np.inf), -state[local].max(initial=-np.inf)) for state in states]
            low, high = np.min(equation.geometry.comm.allgather(np.min(extremes, axis=0)), axis=0) * [1, -1]
            if low < ends.low or high > ends.high:
                notes.append(
                    f"The temperature runs from {low:.5g} to {high:.5g} where the table for the {key} has the range "
                    f"{ends.low:g} to {ends.high:g}. Beyond that, its value was held."
                )
        return list(dict.fromkeys(notes))
