"""The methods that the paper compares BWKM with. Each counts its distances in the context."""

from collections.abc import Iterator

import numpy as np

from bwkm_spark.core.arrays import Floats, sum_by
from bwkm_spark.core.blocks.statistics import Blocks, summarize
from bwkm_spark.core.kmeans.context import Context
from bwkm_spark.core.kmeans.distance import nearest, squared_to
from bwkm_spark.core.kmeans.lloyd import lloyd
from bwkm_spark.core.kmeans.seeding import forgy
from bwkm_spark.core.rows.points import Points

# Lloyd stops when a step gains less than this share of the cost (the paper's equation 2).
LLOYD_TOL = 1e-6
CHAIN_LENGTH = 200
_BATCH_PATIENCE, _MAX_BATCHES = 10, 10_000


def cost(x: Floats, centers: Floats) -> float:
    return float(squared_to(x, centers, nearest(x, centers).label).sum())


def k_mc2(points: Points, k: int, context: Context) -> Floats:
    """K-MC2 (Bachem et al., 2016): each K-means++ draw becomes a short Metropolis chain."""
    rng = context.rng
    centers = points.x[rng.integers(len(points), size=1)]
    while len(centers) < k:
        chain = points.x[rng.integers(len(points), size=CHAIN_LENGTH)]
        squared = squared_to(chain, centers, nearest(chain, centers).label)
        context.distances += CHAIN_LENGTH * len(centers)
        state = 0
        for step, luck in enumerate(rng.random(CHAIN_LENGTH)):
            if squared[step] > luck * squared[state]:
                state = step
        centers = np.concatenate([centers, chain[[state]]])
    return centers


def mini_batch(points: Points, k: int, size: int, context: Context) -> Floats:
    """Sculley's Mini-batch K-means: a centre is the mean of all rows ever given to it.

    The paper gives no stopping rule. This is scikit-learn's: stop when a running mean of the
    batches' cost has not reached a new low for ten batches.
    """
    centers, seen = forgy(points, k, context), np.zeros(k)
    memory = min(2 * size / (len(points) + 1), 1)
    running, lowest, idle = None, np.inf, 0
    for _ in range(_MAX_BATCHES):
        batch = points.x[context.rng.integers(len(points), size=size)]
        label = nearest(batch, centers).label
        context.distances += size * k
        batch_cost = float(squared_to(batch, centers, label).mean())
        seen += sum_by(label, np.ones(size), k)
        np.add.at(centers, label, (batch - centers[label]) / seen[label, None])
        # The first batch measures the seeds alone, and would keep the mean falling for long.
        if seen.sum() > size:
            running = batch_cost if running is None else running + memory * (batch_cost - running)
            lowest, idle = (running, 0) if running < lowest else (lowest, idle + 1)
        if idle >= _BATCH_PATIENCE:
            break
    return centers


def grid_blocks(x: Floats, level: int) -> Blocks:
    """The non-empty cells of the grid that cuts each side of the bounding box into 2^level."""
    low, side = x.min(axis=0), np.ptp(x, axis=0)
    cell = np.minimum((x - low) / np.where(side > 0, side, 1) * 2**level, 2**level - 1)
    whole_rows = np.ascontiguousarray(cell, np.uint32).view(f"V{4 * x.shape[1]}").reshape(-1)
    return summarize(Points.of(x), np.unique(whole_rows, return_inverse=True)[1])


def grid_rpkm(x: Floats, k: int, context: Context, levels: int = 10) -> Iterator[Floats]:
    """Grid-based RPKM (Algorithm 1): the centres after each level with at least k cells."""
    centers = None
    for level in range(1, levels + 1):
        cells = grid_blocks(x, level).representatives()
        if len(cells) >= k:
            start: Floats = forgy(cells, k, context) if centers is None else centers
            centers = lloyd(cells, start, context, LLOYD_TOL).centers
            yield centers
