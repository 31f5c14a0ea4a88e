"""Arrays that are stored end to end in one vector."""

from collections.abc import Iterable
from itertools import accumulate, pairwise


def consecutive_slices(lengths: Iterable[int]) -> list[slice]:
    """The place in such a vector of each array, from their lengths."""
    return [slice(start, end) for start, end in pairwise(accumulate(lengths, initial=0))]
