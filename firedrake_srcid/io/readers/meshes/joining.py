"""Merges coincident vertices, so that heat passes between parts that were meshed separately."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .raw import Block

DIGITS = 1e-5  # a file with six digits can be off by this share of the largest coordinate
# Two more limits on the distance between merged vertices make sure that no thin cell collapses.
OF_THE_BODY = 1e-4  # a share of the body's extent
OF_AN_EDGE = 1e-2  # a share of the shortest edge at either vertex


def components(count: int, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Label the connected components of a graph with `count` nodes and edges from `one` to `other`."""
    return connected_components(coo_array((np.ones(len(one), bool), (one, other)), shape=(count, count)), False)[1]


def twins(points: np.ndarray, used: np.ndarray, blocks: Sequence[Block]) -> np.ndarray:
    """For each point, the first that coincides with it. `used` are those of the body's `blocks`."""
    own = points[used]
    first = np.arange(len(points))
    reach = min(DIGITS * np.abs(own).max(), OF_THE_BODY * np.ptp(own, axis=0).max())
    pairs = used[KDTree(own, balanced_tree=False).query_pairs(reach, output_type="ndarray")]
    if len(pairs):
        apart = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
        pairs = pairs[apart <= OF_AN_EDGE * _shortest_edges(points, np.unique(pairs), blocks)[pairs].min(axis=1)]
        labels = components(len(points), *pairs.T)
        first = np.unique(labels, return_index=True)[1][labels]
    return first


def _shortest_edges(points: np.ndarray, wanted: np.ndarray, blocks: Sequence[Block]) -> np.ndarray:
    shortest = np.full(len(points), np.inf)
    for block in blocks:
        cells = block.corners[np.isin(block.corners, wanted).any(axis=1)]
        for ends in combinations(cells.T, 2):
            lengths = np.linalg.norm(points[ends[0]] - points[ends[1]], axis=1)
            for end in ends:
                np.minimum.at(shortest, end, np.where(lengths > 0, lengths, np.inf))
    return shortest
