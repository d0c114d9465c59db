"""The spatial partition: a binary tree of axis-aligned cuts, in flat arrays."""

from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, tiles

# Rows descend so many levels between two checks for leaves, as a check costs about a level.
_LEVELS_PER_CHECK = 3


@dataclass(frozen=True)
class Tree:
    """A row goes from a node to child + (row[axis] > cut). A block's id is its leaf's index.

    A leaf is its own child, with an infinite cut, so routing needs no test for leaves.
    """

    axis: Ints  # (nodes,)
    cut: Floats  # (nodes,)
    child: Ints  # (nodes,)

    @classmethod
    def root(cls) -> "Tree":
        return cls(np.zeros(1, np.int64), np.full(1, np.inf), np.zeros(1, np.int64))

    def __len__(self) -> int:
        return len(self.cut)

    @property
    def leaves(self) -> int:
        return (len(self) + 1) // 2

    def split(self, leaf: Ints, axis: Ints, cut: Floats) -> "Tree":
        """Cut each leaf in two. The halves of leaf[i] are len(self) + 2i and the next node."""
        new = np.arange(len(self), len(self) + 2 * len(leaf))
        tree = Tree(
            np.concatenate([self.axis, np.zeros(len(new), np.int64)]),
            np.concatenate([self.cut, np.full(len(new), np.inf)]),
            np.concatenate([self.child, new]),
        )
        tree.axis[leaf], tree.cut[leaf], tree.child[leaf] = axis, cut, new[::2]
        return tree

    def pruned(self, leaves: int) -> "Tree":
        """The tree as it was when it had at most this many leaves."""
        size = min(2 * leaves - 1, len(self))
        kept = self.child[:size] < size
        return Tree(
            self.axis[:size],
            np.where(kept, self.cut[:size], np.inf),
            np.where(kept, self.child[:size], np.arange(size)),
        )

    def route(self, x: Floats) -> Ints:
        """The leaf of each row."""
        leaf = np.zeros(len(x), np.int64)
        if len(self) == 1:
            return leaf
        d = x.shape[1]
        balanced_depth = (self.leaves - 1).bit_length()
        for tile in tiles(len(x), d // 2 + 4, at_least=1024):
            values = x[tile].reshape(-1)
            rows = np.arange(tile.stop - tile.start)
            node, levels = leaf[tile], balanced_depth
            while len(rows):
                base = rows * d
                for _ in range(levels):
                    at = self.axis.take(node, mode="wrap")
                    at += base
                    right = values.take(at, mode="wrap") > self.cut.take(node, mode="wrap")
                    node = self.child.take(node, mode="wrap")
                    node += right
                leaf[tile][rows] = node
                deeper = np.flatnonzero(self.cut.take(node) < np.inf)
                rows, node, levels = rows[deeper], node[deeper], _LEVELS_PER_CHECK
        return leaf
