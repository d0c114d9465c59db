"""A search over local optima: add centres where the cost is, and drop the least useful.

The idea is that of Fritzke's breathing k-means (arXiv 2006.15666).
"""

import numpy as np

from bwkm_spark.core.arrays import Floats, largest_per_group, row_norms, sum_by
from bwkm_spark.core.kmeans.context import Context
from bwkm_spark.core.kmeans.distance import nearest, squared_to
from bwkm_spark.core.kmeans.lloyd import Clustering, lloyd
from bwkm_spark.core.kmeans.seeding import as_centers
from bwkm_spark.core.rows import Points

_STEP_TOL = 2e-4
_MIN_GAIN = 1e-4
# Multiply-adds in one search's distances. It caps the time at large k, where one more
# exchange changes the cost very little.
_MAX_WORK = 4e10


def search(points: Points, centers: Floats, context: Context, patience: int) -> Clustering:
    """Exchange centres while that pays, fewer at a time after each of `patience` failures."""
    k = len(centers)
    limit = context.distances + _MAX_WORK / (points.x.shape[1] + 32)
    best = lloyd(points, centers, context, _STEP_TOL)
    widest = min(k // 2, max(5, k // 10))
    failures = 0
    while k > 1 and best.cost > 0 and failures < patience:
        if context.spent() or context.distances > limit:
            break
        width = round(widest ** (1 - failures / patience))
        grown = lloyd(points, add_centers(points, best, width, context), context, 5 * _STEP_TOL)
        trial = lloyd(points, drop_centers(points, grown.centers, k, context), context, _STEP_TOL)
        failures += trial.cost > best.cost * (1 - _MIN_GAIN)
        if trial.cost < best.cost:
            best = trial
    return best


def add_centers(points: Points, current: Clustering, extra: int, context: Context) -> Floats:
    """Give each of the costliest clusters a second centre, on a point drawn by its cost."""
    cost = points.weight * current.squared
    drawn = largest_per_group(current.label, cost / context.rng.exponential(size=len(cost)))
    drawn = drawn[cost[drawn] > 0]
    # The jitter lets a repeated attempt try other clusters.
    need = sum_by(current.label, cost)[current.label[drawn]]
    chosen = drawn[np.argsort(-need * context.rng.uniform(0.5, 1, len(need)))[:extra]]
    return np.concatenate([current.centers, as_centers(points.x[chosen], context)])


def utilities(points: Points, centers: Floats, context: Context) -> Floats:
    """How much the cost would rise if each centre alone were dropped."""
    found = nearest(points.x, centers)
    context.distances += len(points) * len(centers)
    loss = np.maximum(found.lower**2 - squared_to(points.x, centers, found.label), 0)
    return sum_by(found.label, points.weight * loss, len(centers))


def drop_centers(points: Points, centers: Floats, k: int, context: Context) -> Floats:
    """Keep k centres. The neighbour of a dropped centre is spared, as it inherits the rows."""
    utility = utilities(points, centers, context)
    kept = np.ones(len(centers), dtype=bool)
    for _ in range(len(centers) - k):
        candidates = np.flatnonzero(kept)
        dropped = candidates[utility[candidates].argmin()]
        kept[dropped] = False
        apart = np.where(kept, row_norms(centers - centers[dropped]), np.inf)
        utility[apart.argmin()] = np.inf
        context.distances += len(centers)
    return centers[kept]
