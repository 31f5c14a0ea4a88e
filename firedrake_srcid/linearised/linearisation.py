"""The linear problem G x ≈ d for x = f − f*, where f* is the prior and d is what the prior leaves of the data.

This is all that the choice of the penalty, the choice of the weight and the optimisers see. It holds no model, so it
does not matter to them how many experiments or observations there are.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..forward.tally import Tally
from ..observations.readings import Readings
from ..unknowns.spaces import Unknowns
from .gathered import GatheredMap
from .stacked import StackedOperator


class Linearisation:
    """d and the two forms of G are costly, so they are given as functions, and are found on first use.

    `by_route` gives the optimiser its gradients, in the way that the user asked for. `cheapest` is the same operator by
    the fastest method, and serves everything else. Without `by_route`, it serves the optimiser too.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        prior: np.ndarray,
        readings: Readings,
        *,
        data: Callable[[], np.ndarray],
        cheapest: Callable[[], StackedOperator],
        by_route: Callable[[], StackedOperator] | None,
        fast_methods: bool,
        tally: Tally,
        gathered: GatheredMap | None = None,
    ) -> None:
        self.unknowns = unknowns
        self.prior = prior
        self.readings = readings
        self.fast_methods = fast_methods
        self.tally = tally
        self._data = data
        self._cheapest = cheapest
        self._by_route = by_route
        self._gathered = gathered

    @cached_property
    def data(self) -> np.ndarray:
        """d."""
        return self._data()

    @cached_property
    def cheapest(self) -> StackedOperator:
        return self._cheapest()

    @cached_property
    def by_route(self) -> StackedOperator:
        return self._by_route() if self._by_route else self.cheapest

    @cached_property
    def gathered(self) -> GatheredMap:
        return self._gathered or GatheredMap(self.cheapest, self.tally)

    @cached_property
    def gathered_by_route(self) -> GatheredMap:
        return GatheredMap(self.by_route, self.tally)

    def _of(
        self, operator: StackedOperator, prior: np.ndarray, data: np.ndarray, gathered: GatheredMap | None = None
    ) -> "Linearisation":
        return Linearisation(
            operator.unknowns,
            prior,
            self.readings,
            data=lambda: data,
            cheapest=lambda: operator,
            by_route=None,
            fast_methods=self.fast_methods,
            tally=self.tally,
            gathered=gathered,
        )

    def by_cheapest_route(self) -> "Linearisation":
        """The same problem for trial solves, whose gradients need not come by the user's route."""
        return self._of(self.cheapest, self.prior, self.data, self.gathered)

    def of_one_source(self, index: int, values: np.ndarray) -> "Linearisation":
        """The problem for one source, with the others held at these values of the controls."""
        others = self.unknowns.split(values - self.prior)
        others[index][...] = 0.0
        prior = self.unknowns.split(self.prior)[index].ravel()
        return self._of(self.cheapest.columns_of(index), prior, self.data - self.cheapest.apply(others))
