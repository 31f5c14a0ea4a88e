"""The interface of every forward operator, whichever method evaluates it.

An output is a weighted sum of nodal values: a sensor, a probe or an observed vertex.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np


class ForwardOperator(Protocol):
    """A linear map from changes of the sources to the changes that they cause.

    It takes an array of values for each source. The operator of one experiment gives its outputs as [level, output],
    and that of a whole problem gives a vector of weighted readings.
    """

    def apply(self, changes: Sequence[np.ndarray]) -> np.ndarray:
        """The change that these changes of the sources cause: the tangent linear model."""

    def adjoint(self, dual: np.ndarray) -> list[np.ndarray]:
        """The gradient of Σ dual × apply(f), for each source in its own L² inner product."""

    @property
    def seconds(self) -> float:
        """The modelled cost of `apply` and `adjoint` together. For time stepping, that is two passes."""

    @property
    def is_convolution(self) -> bool:
        """Whether it is evaluated as a convolution in time, and so knows which spatial modes the outputs see."""
