"""Algorithms 2 to 5 to the letter, to see what the departures of `strategy="paper"` change.

Subsamples come from all rows, first cuts halve cells of the data's box, no centre is moved to
another place, and nothing is pruned. The paper gives no m', so it is ours.
"""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.experiment.shortcuts import Leaves
from bwkm_spark.core.arrays import Floats, Ints, row_norms
from bwkm_spark.core.blocks import Blocks, Tree, cutting, summarize
from bwkm_spark.core.kmeans import Context, DenseIndex, draw, kmeans_plus_plus, lloyd
from bwkm_spark.core.routes.paper.initial import partition_sizes
from bwkm_spark.core.rows import Points
from bwkm_spark.core.settings import Settings


class _Cells:
    """A spatial partition, with the corners of each node."""

    def __init__(self, x: Floats) -> None:
        self.tree, self.low, self.high = Tree.root(), x.min(axis=0)[None], x.max(axis=0)[None]

    def diagonals(self, nodes: Ints) -> Floats:
        return np.sqrt(row_norms(self.high[nodes] - self.low[nodes]))

    def halve(self, nodes: Ints) -> None:
        low, high = (np.repeat(corner[nodes], 2, axis=0) for corner in (self.low, self.high))
        axis, left = (high - low)[::2].argmax(axis=1), 2 * np.arange(len(nodes))
        middle = (low[left, axis] + high[left, axis]) / 2
        high[left, axis] = low[left + 1, axis] = middle
        self.tree = self.tree.split(nodes, axis, middle)
        self.low, self.high = np.concatenate([self.low, low]), np.concatenate([self.high, high])


def _misassignment(means: Floats, diagonals: Floats, centers: Floats) -> Floats:
    found = DenseIndex(centers).search(means, bounds="precise")
    excess: Floats = np.maximum(2 * diagonals - (found.lower - found.upper), 0)
    return excess


def _initial_tree(x: Floats, settings: Settings, context: Context) -> Tree:
    start, final = partition_sizes(settings, x.shape[1])
    cells, size = _Cells(x), math.ceil(math.sqrt(len(x)))

    def subsample() -> Blocks:
        rows = x[context.rng.integers(len(x), size=size)]
        return summarize(Points.of(rows), cells.tree.route(rows))

    while (leaves := cells.tree.leaves) < final:
        odds = np.zeros(len(cells.tree))
        for _ in range(settings.init_repetitions * (leaves >= start)):
            blocks = subsample()
            centers = kmeans_plus_plus(blocks.representatives(), settings.k, context)
            odds[blocks.key] += _misassignment(blocks.mean, cells.diagonals(blocks.key), centers)
            context.distances += len(blocks) * len(centers)
        if not odds.any():  # Algorithm 3; and the way out where Algorithm 4 would never end
            blocks = subsample()
            odds[blocks.key] = cells.diagonals(blocks.key) * blocks.count
        room = (start if leaves < start else final) - leaves
        cells.halve(np.unique(draw(odds, min(leaves, room), context.rng)))
    return cells.tree


def bwkm(x: Floats, settings: Settings, context: Context) -> Iterator[Floats]:
    """The centres of each round, until the boundary is empty or a limit of the settings holds."""
    tree, leaves = _initial_tree(x, settings, context), Leaves(Points.of(x))
    centers = kmeans_plus_plus(leaves.blocks(tree).representatives(), settings.k, context)
    for _ in range(settings.max_iter):
        blocks = leaves.blocks(tree)
        # Empty cells can leave fewer than K representatives at first.
        centers = kmeans_plus_plus(blocks.representatives(), settings.k, context, start=centers)
        centers = lloyd(blocks.representatives(), centers, context, relocate=False).centers
        yield centers
        # The paper takes these distances from Lloyd's last step, so they are not counted again.
        odds = _misassignment(blocks.mean, blocks.diagonal, centers)
        draws = min(int(np.count_nonzero(odds)), settings.max_blocks - tree.leaves)
        if draws <= 0:
            return
        cut = blocks[np.unique(draw(odds, draws, context.rng))]
        tree = cutting.halve(tree, cut, cutting.longest_side(cut))
