"""The inverse problem: a model, data, and the sources to find."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from pyadjoint import AdjFloat, Control, ReducedFunctional, annotate_tape, no_annotations, stop_annotating

from ..forward.description import Source
from ..forward.model import HeatModel
from ..observations.field import BoundaryField
from ..observations.sensors import Sensor
from ..progress import Iteration, Monitor
from ..solvers.conjugate_gradient import Stopping
from ..taping import SquareBlock, TapedArray, private_tape, record_square
from ..unknowns.functions import SourceCofunction, SourceFunction
from ..unknowns.penalties import SourcePenalty
from .minimise import minimise
from .regularisation import Regularisation
from .setup import Setup
from .solution import Solution

Sources = SourceFunction | Sequence[SourceFunction]


class InverseProblem:
    """Find the sources that make a model fit some data.

    `gradient` is "taped", "stepwise" or "hand". `convolution=False` marches even where impulse responses
    would be cheaper. `probes` names points at which solutions report the state and its uncertainty.
    """

    @no_annotations
    def __init__(
        self,
        model: HeatModel,
        data: BoundaryField | Sensor | Sequence[Sensor],
        sources: Source | Sequence[Source] | None = None,
        *,
        probes: Mapping[str, Any] | None = None,
        gradient: str = "taped",
        convolution: bool = True,
    ) -> None:
        listed = [sources or Source()] if sources is None or isinstance(sources, Source) else list(sources)
        self.model = model
        self._setup = Setup(
            model, [data] if isinstance(data, Sensor) else data, listed, probes or {}, gradient, convolution
        )

    def function(self, value: Any = 0.0, name: str | None = None) -> SourceFunction:
        """A value of the named source's unknown, or of the first's: see `SourceFunction.like`."""
        space = self._setup.space_named(name)
        return SourceFunction._of(space, np.zeros(space.shape)).like(value)

    def misfit(self, sources: Sources) -> AdjFloat:
        """The misfit of these values of the sources. It is recorded on the working tape if that is annotating."""
        setup, observation = self._setup, self._setup.observation
        route = setup.route if annotate_tape() else setup.marched
        square = SquareBlock(
            lambda levels: observation.apply(levels.array) - observation.data,
            lambda levels: observation.apply(levels.array),
            lambda a, b: float(a @ b),
            lambda residual, factor: TapedArray(factor * observation.transpose(residual)),
        )
        return record_square(square, route.record(setup.one_each(sources)))

    def objective(
        self,
        sources: Sources,
        weight: float,
        penalty: str = "l2",
        *,
        time_scale: float | None = None,
        length_scale: float | None = None,
    ) -> AdjFloat:
        """J = misfit + weight × penalty, for "l2" or "h1". It is recorded like `misfit`."""
        with stop_annotating():
            parts = Regularisation(self._setup, penalty, time_scale, length_scale).smooth().parts
        priors = self._setup.unknowns.split(self._setup.prior)
        total = self.misfit(sources)
        for part, prior, source in zip(parts, priors, self._setup.one_each(sources)):
            total = total + record_square(_penalty_block(part, prior, float(weight)), source)
        return total

    def reduced_functional(
        self,
        weight: float,
        penalty: str = "l2",
        *,
        time_scale: float | None = None,
        length_scale: float | None = None,
    ) -> ReducedFunctional:
        """J on a tape of its own, with a Control for each source: one, or a list of them, taped at zero."""
        sources = [self.function(name=space.source.name) for space in self._setup.spaces]
        with private_tape() as tape:
            controls = [Control(source) for source in sources]
            objective = self.objective(sources, weight, penalty, time_scale=time_scale, length_scale=length_scale)
            return ReducedFunctional(objective, controls[0] if len(controls) == 1 else controls, tape=tape)

    @no_annotations
    def solve(
        self,
        weight: float | str = "auto",
        penalty: str = "l2",
        *,
        time_scale: float | None = None,
        length_scale: float | None = None,
        rtol: float = 1e-8,
        atol: float = 0.0,
        max_iterations: int = 10_000,
        callback: Callable[[Iteration, dict[str, SourceFunction]], None] | None = None,
    ) -> Solution:
        """Minimise J. `weight` is ρ or a rule that chooses it: "auto", "discrepancy", "gcv" or "lcurve".

        `penalty` is "l2", "h1", "tv" or "l1". `callback` gets each iteration and its sources by name.
        """
        regularisation = Regularisation(self._setup, penalty, time_scale, length_scale)
        return minimise(regularisation, weight, Stopping(rtol, atol, max_iterations), Monitor(), callback)


def _penalty_block(part: SourcePenalty, prior: np.ndarray, weight: float) -> SquareBlock:
    shifted = prior.any()
    return SquareBlock(
        lambda f: f._rows - prior if shifted else f._rows,
        lambda f: f._rows,
        lambda a, b: weight * part.inner(a, b),
        lambda x, factor: SourceCofunction._of(part.space, factor * weight * part.to_l2(x)),
    )
