"""The Matérn prior's time scale T and length scale ℓ as the variables of a small minimisation."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...common.penalty_terms import Term
from ...common.simplices import diameter
from ...operators.least_squares.linearisation import Linearisation
from ..regularisation import Regularisation, Scales, regularise

STAGE = "Choosing the scales"
PRECISION = 0.25  # of the logarithm of each scale. The answer hardly changes within it.
MOST_TRIALS = 12  # for each open scale; about half as many are usual
DIGITS = 2  # to which the chosen scales are rounded, so that they are easy to write down


class OpenScales:
    """The scales that the user has left open and that matter to some source, as a vector of their logarithms.

    Every source is taken to have the Matérn prior, whatever its own penalty. A scale is at least one step or cell: the
    grid could not carry a shorter one, and the likelihood would ask for it only to fit the grid's own error.
    """

    def __init__(self, linearisation: Linearisation, terms: Sequence[Term], given: Scales) -> None:
        self.linearisation = linearisation
        self.terms = [Term("matern", term.balance if term.kind == "matern" else None) for term in terms]
        self._first = regularise(linearisation, self.terms, given).scales
        spaces = linearisation.controls.spaces
        ranges = {}
        if given.time is None and (grids := [space.time for space in spaces if space.rows > 1]):
            ranges["time"] = min(grid.step for grid in grids), max(grid.span for grid in grids)
        if given.length is None and (fields := [space for space in spaces if space.has_gradient]):
            sizes = [diameter(space.points[:, space.axes]) for space in fields]
            cells = [size / space.width ** (1 / space.dimension) for size, space in zip(sizes, fields)]
            ranges["length"] = min(cells), max(sizes)
        self.names = list(ranges)
        self._bounds = np.log(list(ranges.values())).reshape(-1, 2)
        self.start = np.clip(np.log([getattr(self._first, name) for name in self.names]), *self._bounds.T)

    def scales(self, logarithms: np.ndarray) -> Scales:
        return replace(self._first, **dict(zip(self.names, np.exp(logarithms).tolist())))

    def rounded(self, logarithms: np.ndarray) -> Scales:
        values = (float(f"{value:.{DIGITS}g}") for value in np.exp(logarithms))
        return replace(self._first, **dict(zip(self.names, values)))

    def regularisation(self, scales: Scales) -> Regularisation:
        """The penalty with these scales. Its open balances cost two passes of time stepping for each source."""
        return regularise(self.linearisation, self.terms, scales)

    def minimiser(self, objective: Callable[[Scales], float], start: np.ndarray) -> np.ndarray:
        """The logarithms at which the objective is least, by a derivative-free trust-region method."""
        from scipy import optimize  # slow to import

        if not self.names:
            return start
        options = {"initial_tr_radius": 1.0, "final_tr_radius": PRECISION, "maxfev": MOST_TRIALS * len(start)}
        comm = self.linearisation.controls.comm

        def agreed(trial: np.ndarray) -> float:  # ranks must take the very same decisions
            return comm.bcast(objective(self.scales(trial)))

        return optimize.minimize(agreed, start, method="COBYQA", bounds=self._bounds, options=options).x
