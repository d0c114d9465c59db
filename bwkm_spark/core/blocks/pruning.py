"""For each leaf, the few centres that can own part of it. Executors try only those."""

from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, largest_per_group, row_norms, tiles
from bwkm_spark.core.blocks.tree import Tree
from bwkm_spark.core.kmeans import Context, squared_to

# A longer list takes more time than a matrix product over all the centres.
_MAX_CANDIDATES = 16


@dataclass(frozen=True)
class Candidates:
    """The lists hold for rows inside the box from low to high."""

    count: Ints  # (nodes,) 0 where a leaf has no list
    ids: Ints  # (nodes, c) ids in ascending order
    low: Floats  # (d,)
    high: Floats  # (d,)

    def counts(self, x: Floats, leaf: Ints) -> Ints:
        """The length of each row's list."""
        count = self.count.take(leaf)
        for tile in tiles(len(x), x.shape[1]):
            outside = (x[tile] < self.low) | (x[tile] > self.high)
            count[tile][np.flatnonzero(outside) // x.shape[1]] = 0
        return count

    def label(self, x: Floats, leaf: Ints, count: Ints, centers: Floats) -> Ints:
        """The nearest centre of each row that has a list. A list of one needs no distance."""
        label = self.ids[:, 0].take(leaf)
        rows = np.flatnonzero(count > 1)
        best = squared_to(x[rows], centers, label[rows], for_ties=True)
        for slot in range(1, self.ids.shape[1]):
            more = np.flatnonzero(count[rows] > slot)
            rows, best = rows[more], best[more]
            candidate = self.ids[leaf[rows], slot]
            squared = squared_to(x[rows], centers, candidate, for_ties=True)
            closer = squared < best
            label[rows[closer]] = candidate[closer]
            best[closer] = squared[closer]
        return label


def find_candidates(
    tree: Tree, low: Floats, high: Floats, centers: Floats, reach: float, context: Context
) -> Candidates:
    """Filter the centres down the tree, whose root cell is the box from low to high.

    A cell drops a centre when the centre nearest to the cell's middle is closer at every
    point of the cell. A leaf gets a list if the list is quicker than a matrix product over
    all the centres, and if no row in it can be further than `reach` from its centre.
    """
    k, d = centers.shape
    longest = int(np.clip(k // (8 * (d + 6)), 1, _MAX_CANDIDATES))
    lists = Candidates(
        np.zeros(len(tree), np.int64), np.zeros((len(tree), longest), np.int64), low, high
    )
    leaves_below = _leaves_below(tree)
    node, low, high = np.zeros(1, np.int64), low[None], high[None]
    cell, center = np.zeros(k, np.int64), np.arange(k)  # the pairs that are still possible
    while len(cell):
        # Everything is relative to a cell's low corner, which is exact.
        half = ((high - low) / 2)[cell]
        toward = (centers[center] - low[cell]) - half
        squared = row_norms(toward)
        favorite = np.zeros(len(node), np.int64)
        first = largest_per_group(cell, -squared)
        favorite[cell[first]] = first
        best = favorite[cell]
        swing = 2 * (np.abs(toward - toward[best]) * half).sum(axis=1)
        keep = squared - squared[best] <= swing + 1e-9 * (squared + row_norms(half))
        within_reach = row_norms(np.abs(toward[best]) + half[best]) < reach**2 * (1 - 1e-9)
        context.distances += 2 * len(cell)

        count = np.bincount(cell[keep], minlength=len(node))
        keep &= (count <= longest * leaves_below[node])[cell]
        at_leaf = (tree.cut[node] == np.inf)[cell]
        done = keep & at_leaf & within_reach
        _record(lists, node[cell[done]], center[done])

        go = keep & ~at_leaf
        parents, cell = np.unique(cell[go], return_inverse=True)
        cell, center = np.concatenate([cell, cell + len(parents)]), np.tile(center[go], 2)
        node, low, high = _children(tree, node[parents], low[parents], high[parents])
    return lists


def _record(lists: Candidates, leaf: Ints, center: Ints) -> None:
    order = np.lexsort((center, leaf))
    leaf, center = leaf[order], center[order]
    lists.ids[leaf, np.arange(len(leaf)) - np.searchsorted(leaf, leaf)] = center
    lists.count[:] += np.bincount(leaf, minlength=len(lists.count))


def _children(tree: Tree, node: Ints, low: Floats, high: Floats) -> tuple[Ints, Floats, Floats]:
    """The left halves of the cells, then the right halves."""
    at = np.arange(len(node)), tree.axis[node]
    cut = np.clip(tree.cut[node], low[at], high[at])
    left_high, right_low = high.copy(), low.copy()
    left_high[at] = right_low[at] = cut
    return (
        np.concatenate([tree.child[node], tree.child[node] + 1]),
        np.concatenate([low, right_low]),
        np.concatenate([left_high, high]),
    )


def _leaves_below(tree: Tree) -> Ints:
    below = np.ones(len(tree), np.int64)
    inner = np.flatnonzero(tree.cut < np.inf)
    while below[0] < tree.leaves:
        below[inner] = below[tree.child[inner]] + below[tree.child[inner] + 1]
    return below
