"""Several observations of one state as a single one, such as thermocouples together with a boundary field."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from ..common.slices import consecutive_slices
from ..model.coefficients.parameters import Direction
from ..model.equation import Equation
from ..model.observation_matrix import ObservationMatrix
from .observation import FitTable, Observation, Reader, Trace, common_stamps
from .readings import StackedReadings

if TYPE_CHECKING:
    from .films.observation import FilmObservation


class StackedObservation(StackedReadings, Observation):
    """An observation whose outputs are those of its `parts` side by side, and whose data are theirs, whitened."""

    def __init__(self, parts: Sequence[Observation]) -> None:
        super().__init__(parts)
        self.parts = list(parts)
        self.geometry = parts[0].geometry
        self.grid = parts[0].grid
        self.outputs = ObservationMatrix.stacked([part.outputs for part in parts])
        self.notes = [note for part in parts for note in part.notes]
        self.remarks = [remark for part in parts for remark in part.remarks]
        self.is_binned = any(part.is_binned for part in parts)
        self.films = [cast("FilmObservation", part) for part in parts if part.is_film]
        self._columns = _columns([part.outputs for part in parts])

    def by_part(self, levels: np.ndarray) -> list[tuple[Observation, np.ndarray]]:
        """Each part with its own columns of the outputs."""
        return [(part, levels[:, columns]) for part, columns in zip(self.parts, self._columns)]

    def apply(self, levels: np.ndarray) -> np.ndarray:
        return self.join([part.apply(own) for part, own in self.by_part(levels)])

    def transpose(self, residual: np.ndarray) -> np.ndarray:
        duals = [part.transpose(own) for part, own in zip(self.parts, self.split(residual))]
        return duals[0] if len(duals) == 1 else np.hstack(duals)

    def traces(self, levels: np.ndarray) -> list[Trace]:
        return [trace for part, own in self.by_part(levels) for trace in part.traces(own)]

    def table(self, levels: np.ndarray) -> FitTable:
        tables = [part.table(own) for part, own in self.by_part(levels)]
        if len(tables) == 1:
            return tables[0]
        times, rows = common_stamps([table.times for table in tables])
        readings: list[np.ndarray] = []
        model: list[np.ndarray] = []
        for table, own in zip(tables, rows):
            for columns, values in ((readings, table.readings), (model, table.model)):
                columns.append(np.full((len(times), values.shape[1]), np.nan))
                columns[-1][own] = values
        return FitTable(times, np.hstack(readings), np.hstack(model))

    def reader(self, equation: Equation) -> Reader:
        readers = [part.reader(equation) for part in self.parts]
        matrices = [reader.outputs for reader in readers]

        def read(levels: np.ndarray) -> np.ndarray:
            return self.join([reader.read(levels[:, own]) for reader, own in zip(readers, _columns(matrices))])

        return Reader(ObservationMatrix.stacked(matrices), read)

    def with_equation(self, equation: Equation) -> "StackedObservation":
        return StackedObservation([part.with_equation(equation) for part in self.parts])

    def outputs_derivative(self, direction: Direction) -> ObservationMatrix:
        return ObservationMatrix.stacked([part.outputs_derivative(direction) for part in self.parts])

    def derivative(self, direction: Direction, levels: np.ndarray) -> np.ndarray:
        return self.join([part.derivative(direction, own) for part, own in self.by_part(levels)])

    def after_lag(self, levels: np.ndarray) -> np.ndarray:
        return np.hstack([part.after_lag(own) for part, own in self.by_part(levels)])

    @property
    def noise_share(self) -> float:
        return min(part.noise_share for part in self.parts)


def _columns(matrices: Sequence[ObservationMatrix]) -> list[slice]:
    return consecutive_slices(matrix.count for matrix in matrices)
