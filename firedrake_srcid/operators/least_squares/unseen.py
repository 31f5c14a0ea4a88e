"""The part of a source that a film does not show, as the Matérn prior continues it from the part that it does show.

Let R be the prior's precision in space, and let u and s be the unseen and the seen vertices. Given the values at s,
those at u have the mean −R_uu⁻¹ R_us x_s and the precision R_uu. Their precision in time is that of the whole source.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...controls.matern import MaternPenalty


class UnseenPart:
    """The prior at the unseen vertices, given the others. The methods act on rows with all of a source's columns."""

    def __init__(self, penalty: MaternPenalty, covered: np.ndarray) -> None:
        self.penalty = penalty
        self.unseen = np.flatnonzero(~covered)
        root = penalty.root_in_space
        rows = sparse.csr_array(root.T @ root)[self.unseen]
        self._solve = splu(sparse.csc_array(rows[:, self.unseen])).solve
        self._coupling = sparse.csr_array(rows * covered)

    def continued(self, rows: np.ndarray) -> np.ndarray:
        """The rows with their unseen values replaced by the conditional mean."""
        whole = rows.copy()
        whole[:, self.unseen] = -self._solve(self._coupling @ rows.T).T
        return whole

    def continued_transpose(self, dual: np.ndarray) -> np.ndarray:
        seen = dual - (self._coupling.T @ self._solve(dual[:, self.unseen].T)).T
        seen[:, self.unseen] = 0.0
        return seen

    def covariance(self, dual: np.ndarray) -> np.ndarray:
        """Apply the conditional covariance, for a weight of 1. It is zero at the seen vertices."""
        whole = np.zeros_like(dual)
        whole[:, self.unseen] = self.penalty.solve_in_time(self._solve(dual[:, self.unseen].T).T) / self.penalty.scale
        return whole
