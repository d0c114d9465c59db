"""Ways to make a partition thinner."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.blocks.statistics import Blocks, summarize
from bwkm_spark.core.blocks.tree import Tree
from bwkm_spark.core.rows import DensePoints

Cutter = Callable[[Tree, Blocks, Ints], Tree]


def _midpoints(low: Floats, high: Floats, axis: Ints) -> Floats:
    """Find cuts that leave both ends on different sides, even between neighbouring floats."""
    index = np.arange(len(axis))
    start, end = low[index, axis], high[index, axis]
    middle = start + (end - start) / 2
    return np.where(middle < end, middle, start)


def halve(tree: Tree, blocks: Blocks, axis: Ints) -> Tree:
    """Cut each block in the middle of its tight box, along the given axis."""
    return tree.split(blocks.key, axis, _midpoints(blocks.low, blocks.high, axis))


def _at_means(tree: Tree, blocks: Blocks, axis: Ints) -> Tree:
    """Cut each block at its mean.

    It takes off a long tail at once, which halving would peel a few rows at a time.
    """
    index = np.arange(len(axis))
    mean = blocks.mean[index, axis]
    middle = _midpoints(blocks.low, blocks.high, axis)
    return tree.split(blocks.key, axis, np.where(mean < blocks.high[index, axis], mean, middle))


def longest_side(blocks: Blocks) -> Ints:
    axis: Ints = (blocks.high - blocks.low).argmax(axis=1)
    return axis


@dataclass(frozen=True)
class BlockPartition:
    """A tree with the block of each of some points, and those blocks' statistics."""

    points: DensePoints
    tree: Tree
    leaf: Ints  # (n,)
    blocks: Blocks

    @classmethod
    def whole(cls, points: DensePoints) -> "BlockPartition":
        leaf = np.zeros(len(points), np.int64)
        return cls(points, Tree.root(), leaf, summarize(points, leaf))

    def split(self, chosen: Ints, axis: Ints, how: Cutter = halve) -> "BlockPartition":
        """Cut the blocks at these positions. Only their points are read again."""
        tree = how(self.tree, self.blocks[chosen], axis)
        rows = np.flatnonzero(tree.cut[self.leaf] < np.inf)
        node = self.leaf[rows]
        leaf = self.leaf.copy()
        leaf[rows] = tree.child[node] + (self.points.x[rows, tree.axis[node]] > tree.cut[node])
        kept = self.blocks[np.setdiff1d(np.arange(len(self.blocks)), chosen)]
        blocks = Blocks.concat([kept, summarize(self.points, leaf[rows], rows)])
        return BlockPartition(self.points, tree, leaf, blocks)


def grow(points: DensePoints, leaves: int) -> BlockPartition:
    """Cut the blocks with the largest squared deviation, along their axis of most scatter.

    A block that holds more than 1 / leaves of the whole deviation cannot stay as it is, so
    all such blocks are cut at once.
    """
    partition = BlockPartition.whole(points)
    while (room := leaves - len(partition.blocks)) > 0:
        sse = partition.blocks.sse
        order = np.argsort(-sse, kind="stable")[:room]
        chosen = order[sse[order] > sse.sum() / leaves]
        if not len(chosen):
            break
        axis = partition.blocks.scatter[chosen].argmax(axis=1)
        partition = partition.split(chosen, axis, _at_means)
    return partition


def subdivide(tree: Tree, blocks: Blocks, cuts: Ints) -> Tree:
    """Make cuts[i] cuts in block i, several levels deep, from its statistics alone."""
    leaf, low, high, scatter = blocks.key, blocks.low, blocks.high, blocks.scatter
    while True:
        scatter = np.where(high > low, scatter, 0)
        go = np.flatnonzero((cuts > 0) & (scatter.max(axis=1) > 0))
        if not len(go):
            return tree
        axis = scatter[go].argmax(axis=1)
        middle = _midpoints(low[go], high[go], axis)
        first = len(tree)
        tree = tree.split(leaf[go], axis, middle)
        leaf = np.arange(first, len(tree))
        low, high, scatter = (np.repeat(part[go], 2, axis=0) for part in (low, high, scatter))
        left = np.arange(0, len(leaf), 2)
        high[left, axis] = middle
        low[left + 1, axis] = np.nextafter(middle, np.inf)
        scatter[np.arange(len(leaf)), np.repeat(axis, 2)] /= 4
        cuts = np.column_stack([cuts[go] // 2, (cuts[go] - 1) // 2]).reshape(-1)
