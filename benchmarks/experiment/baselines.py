"""The methods that the paper compares BWKM with. Each counts its distances in the context."""

from collections.abc import Iterator

import numpy as np

from benchmarks.experiment.shortcuts import ClusterSums
from bwkm_spark.core.arrays import Floats, Ints, row_norms
from bwkm_spark.core.blocks import Blocks, summarize
from bwkm_spark.core.kmeans import Context, DenseIndex, forgy, lloyd, squared_to
from bwkm_spark.core.kmeans.lloyd import MAX_STEPS
from bwkm_spark.core.rows import DensePoints, Points

# Lloyd stops when a step gains less than this share of the cost (the paper's equation 2).
LLOYD_TOL = 1e-6
CHAIN_LENGTH = 200
PATIENCE, MIN_BATCHES = 10, 100


def full_lloyd(x: Floats, centers: Floats, context: Context) -> tuple[float, float]:
    """The first and last cost of Lloyd on all rows. A step counts n K distances."""
    tally, costs = ClusterSums(x), []
    for _ in range(MAX_STEPS):
        cost, sizes, means = tally.step(centers)
        costs.append(cost)
        context.distances += len(x) * len(centers)
        if not sizes.all():  # as when Forgy draws two equal rows
            squared = squared_to(x, centers, DenseIndex(centers).search(x).label)
            means[sizes.argmin()] = x[squared.argmax()]
        gain, centers = sizes @ row_norms(means - centers), means
        if gain <= LLOYD_TOL * cost and (sizes.all() or not squared.any()):
            break
    return costs[0], tally.cost(centers)


def k_mc2(points: DensePoints, k: int, context: Context) -> Floats:
    """K-MC2 (Bachem et al., 2016): each K-means++ draw becomes a short Metropolis chain."""
    rng = context.rng
    centers = points.x[rng.integers(len(points), size=1)]
    while len(centers) < k:
        chain = points.x[rng.integers(len(points), size=CHAIN_LENGTH)]
        squared = squared_to(chain, centers, DenseIndex(centers).search(chain).label)
        context.distances += CHAIN_LENGTH * len(centers)
        state = 0
        for step, luck in enumerate(rng.random(CHAIN_LENGTH)):
            if squared[step] > luck * squared[state]:
                state = step
        centers = np.concatenate([centers, chain[[state]]])
    return centers


def mini_batch(points: DensePoints, k: int, size: int, context: Context) -> Floats:
    """Sculley's Mini-batch K-means: a centre is the mean of all rows ever given to it.

    The paper gives no stopping rule. Ours is scikit-learn's, that a running mean of the batches'
    cost has found no new low for PATIENCE batches, with one change. That mean remembers n / 2
    rows, and until it has seen so many it mostly tells how lucky its first batch was. So the
    rule starts to watch only then, and not before MIN_BATCHES.
    """
    centers, seen, ids = forgy(points, k, context), np.zeros(k), np.arange(k)[:, None]
    memory = min(2 * size / (len(points) + 1), 1)
    warm_up = max(MIN_BATCHES, 1 / memory)
    batches, running, lowest, idle = 0, 0.0, np.inf, 0
    while idle < PATIENCE:
        batch = points.x.take(context.rng.integers(len(points), size=size), axis=0)
        origin = centers[0]
        shifted = centers - origin
        label = ((batch - origin) @ shifted.T - row_norms(shifted) / 2).argmax(axis=1)
        offsets, members = batch - centers.take(label, axis=0), (label == ids).astype(float)
        seen += members.sum(axis=1)
        centers = centers + members @ offsets / np.maximum(seen, 1)[:, None]
        batches, batch_cost = batches + 1, float(np.vdot(offsets, offsets)) / size
        # The first batch measures the seeds alone, and would keep the mean falling for long.
        running = batch_cost if batches <= 2 else running + memory * (batch_cost - running)
        if batches > warm_up:
            lowest, idle = (running, 0) if running < lowest else (lowest, idle + 1)
    context.distances += batches * size * k
    return centers


def grid_blocks(x: Floats, level: int) -> Blocks:
    """The non-empty cells of the grid that cuts each side of the bounding box into 2^level."""
    key: Ints = np.zeros(len(x), np.int64)
    for column in x.T:
        if key.max() >> (62 - level):
            key = np.unique(key, return_inverse=True)[1]
        low, side = column.min(), np.ptp(column) or 1
        key = key << level | np.minimum((column - low) / side * 2**level, 2**level - 1).astype(int)
    return summarize(Points.of(x), key)


def grid_rpkm(x: Floats, k: int, context: Context, levels: int = 10) -> Iterator[Floats]:
    """Grid-based RPKM (Algorithm 1): the centres after each level with at least k cells."""
    centers = None
    for level in range(1, levels + 1):
        cells = grid_blocks(x, level).representatives()
        if len(cells) >= k:
            start: Floats = forgy(cells, k, context) if centers is None else centers
            centers = lloyd(cells, start, context, LLOYD_TOL).centers
            yield centers
