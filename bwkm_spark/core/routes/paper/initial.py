"""Algorithms 2 to 4 of the paper: the initial partition.

All their small samples are drawn from the one sample that the fit already holds, and blocks
are cut in the middle of their tight box on it, so that no block is empty.
"""

import math

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.blocks import BlockPartition, assess, longest_side, summarize
from bwkm_spark.core.kmeans import Context, draw, kmeans_plus_plus
from bwkm_spark.core.limits import block_capacity
from bwkm_spark.core.rows import DensePoints, Points
from bwkm_spark.core.settings import Settings


def block_limit(settings: Settings, features: int) -> int:
    return min(settings.max_blocks, max(block_capacity(features), 2 * settings.k))


def partition_sizes(settings: Settings, features: int) -> tuple[int, int]:
    """Choose m' and m. The default m is the paper's 10 sqrt(K d), raised to keep m > m' > K."""
    k = settings.k
    final = settings.initial_blocks or max(
        math.ceil(10 * math.sqrt(k * features)), 2 * k + 2, (settings.starting_blocks or 0) + 1
    )
    start = settings.starting_blocks or max(k + 1, final // 2)
    limit = block_limit(settings, features)
    return min(start, limit), min(final, limit)


def initial_partition(
    points: DensePoints, rows: float, settings: Settings, context: Context
) -> BlockPartition:
    """Algorithm 2. `rows` is the size n of the whole data."""
    start, final = partition_sizes(settings, points.x.shape[1])
    # A subsample must be able to fill more than K blocks, or K-means++ has no choice to make.
    size = settings.init_sample_size or min(
        max(math.ceil(math.sqrt(rows)), 2 * settings.k), 10 * len(points)
    )
    partition = starting_partition(points, start, size, context)
    while _can_grow(partition, final):
        if context.spent():
            break
        odds = cutting_probabilities(partition, size, settings, context)
        partition = _split_drawn(partition, odds, final, context)
    return partition


def starting_partition(
    points: DensePoints, blocks: int, size: int, context: Context
) -> BlockPartition:
    """Algorithm 3: cut blocks in proportion to diagonal x sampled rows."""
    partition = BlockPartition.whole(points)
    while _can_grow(partition, blocks):
        position = _positions(partition, draw(points.weight, size, context.rng))
        odds = partition.blocks.diagonal * np.bincount(position, minlength=len(partition.blocks))
        partition = _split_drawn(partition, odds, blocks, context)
    return partition


def cutting_probabilities(
    partition: BlockPartition, size: int, settings: Settings, context: Context
) -> Floats:
    """Algorithm 4: each block's misassignment, summed over r subsamples, not yet normalised."""
    odds = np.zeros(len(partition.blocks))
    for _ in range(settings.init_repetitions):
        rows = draw(partition.points.weight, size, context.rng)
        blocks = summarize(Points.of(partition.points.x[rows]), _positions(partition, rows))
        centers = kmeans_plus_plus(blocks.representatives(), settings.k, context)
        odds[blocks.key] += assess(blocks, centers, context).misassignment
    return odds


def _positions(partition: BlockPartition, rows: Ints) -> Ints:
    return np.searchsorted(partition.blocks.key, partition.leaf[rows])


def _can_grow(partition: BlockPartition, target: int) -> bool:
    return len(partition.blocks) < target and bool(partition.blocks.diagonal.any())


def _split_drawn(
    partition: BlockPartition, odds: Floats, target: int, context: Context
) -> BlockPartition:
    """Draw min(blocks, target - blocks) blocks with replacement, and cut each once."""
    blocks = partition.blocks
    if not odds.any():
        # The paper's loops would never end here: on duplicates, separated blocks, or K = 1.
        odds = blocks.diagonal
    chosen = np.unique(draw(odds, min(len(blocks), target - len(blocks)), context.rng))
    return partition.split(chosen, longest_side(blocks[chosen]))
