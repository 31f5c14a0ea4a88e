"""The linear problem G x ≈ d for x = f − f*, where f* is the prior and d is what the prior leaves of the data.

This is all that the optimisers and the choices of the penalty and the regularisation parameter see. It contains no
model, so it does not matter to them how many experiments or observations there are.
"""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...controls.spaces import Controls
from ...observations.readings import Readings
from ...timestepping.counter import SolveCounter
from ..stacked import StackedOperator
from .gathered import GatheredMap

if TYPE_CHECKING:
    from .symbols import Symbol


class Linearisation:
    """The data d and two forms of the operator G.

    All three are costly, so they are given as functions, and are found on first use. `by_route` gives the optimiser its
    gradients, in the way that the user asked for. `fastest` is the same operator by the fastest method, and serves
    everything else. If `by_route` is None, `fastest` serves the optimiser too.
    """

    def __init__(
        self,
        controls: Controls,
        prior: np.ndarray,
        readings: Readings,
        *,
        data: Callable[[], np.ndarray],
        fastest: Callable[[], StackedOperator],
        by_route: Callable[[], StackedOperator] | None,
        fast_methods: bool,
        counter: SolveCounter,
        gathered: GatheredMap | None = None,
    ) -> None:
        self.controls = controls
        self.prior = prior
        self.readings = readings
        self.fast_methods = fast_methods
        self.counter = counter
        self._data = data
        self._fastest = fastest
        self._by_route = by_route
        self._gathered = gathered

    @cached_property
    def data(self) -> np.ndarray:
        """d, the data minus the readings that the prior would give."""
        return self._data()

    @cached_property
    def data_gradient(self) -> np.ndarray:
        """Gᵀd."""
        return self.controls.dual(self.fastest.adjoint(self.data))

    @property
    def sources_can_explain(self) -> bool:
        """Whether the sources could explain any part of d. If not, all scales and weights are as good."""
        return bool(self.controls.dot(self.data_gradient, self.data_gradient))

    @cached_property
    def fastest(self) -> StackedOperator:
        return self._fastest()

    @cached_property
    def by_route(self) -> StackedOperator:
        return self._by_route() if self._by_route else self.fastest

    @cached_property
    def gathered(self) -> GatheredMap:
        return self._gathered or GatheredMap(self.fastest, self.counter)

    @cached_property
    def gathered_by_route(self) -> GatheredMap:
        return GatheredMap(self.by_route, self.counter)

    @property
    def has_filmed_field(self) -> bool:
        """Whether a source varies in space, is read at many points, and needs time stepping for each product with G."""
        if not self.fast_methods or all(space.uniform for space in self.controls.spaces):
            return False
        return any(block.observation.is_binned for block in self.fastest.blocks) and not self.fastest.is_convolution

    @cached_property
    def symbols(self) -> "list[Symbol] | None":
        """The symbol of GᵀG for each source, if the problem has such."""
        return self.gathered.symbols if self.has_filmed_field else None

    def _of(
        self, operator: StackedOperator, prior: np.ndarray, data: np.ndarray, gathered: GatheredMap | None = None
    ) -> "Linearisation":
        """A linearisation with the same readings, which uses this one operator for everything."""
        return Linearisation(
            operator.controls,
            prior,
            self.readings,
            data=lambda: data,
            fastest=lambda: operator,
            by_route=None,
            fast_methods=self.fast_methods,
            counter=self.counter,
            gathered=gathered,
        )

    def by_fastest_method(self) -> "Linearisation":
        """The same problem for trial solves, whose gradients need not come by the user's route."""
        return self._of(self.fastest, self.prior, self.data, self.gathered)

    def with_data(self, data: np.ndarray) -> "Linearisation":
        """The same operator with other data, for trial solves."""
        return self._of(self.fastest, self.prior, data, self.gathered)

    def of_one_source(self, index: int, values: np.ndarray) -> "Linearisation":
        """The problem for one source, with the others held at these values of the controls."""
        others = self.controls.split(values - self.prior)
        others[index][...] = 0.0
        prior = self.controls.split(self.prior)[index].ravel()
        return self._of(self.fastest.columns_of(index), prior, self.data - self.fastest.apply(others))
