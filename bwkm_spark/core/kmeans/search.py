"""Breathing on dense points, by Lloyd's algorithm."""

from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core.arrays import Floats, largest_per_group, row_norms, sum_by
from bwkm_spark.core.kmeans.breathing import Breather, Breathing
from bwkm_spark.core.kmeans.context import Context
from bwkm_spark.core.kmeans.dense_index import DenseIndex
from bwkm_spark.core.kmeans.lloyd import Clustering, lloyd
from bwkm_spark.core.rows import DensePoints

# Within a breath, Lloyd stops at this gain, which is enough to judge the breath.
_STEP_TOL = 2e-4
# A breath that gains less than this share of the cost has failed.
_MIN_GAIN = 1e-4
# Multiply-adds in one search's distances. It caps the time at large k, where one more
# exchange changes the cost very little.
_MAX_WORK = 4e10


def search(points: DensePoints, centers: Floats, context: Context, patience: int) -> Clustering:
    """Breathe while that pays, with fewer centres after each of `patience` failures."""
    k = len(centers)
    breathing = Breathing(
        depth=min(k // 2, max(5, k // 10)),
        narrows=True,
        min_gain=_MIN_GAIN,
        patience=patience,
        max_distances=context.distances + _MAX_WORK / (points.x.shape[1] + 32),
    )
    start = _LloydBreather(points, lloyd(points, centers, context, _STEP_TOL), context)
    return breathing.run(start, k, context).clustering


@dataclass(frozen=True)
class _LloydBreather(Breather):
    points: DensePoints
    clustering: Clustering
    context: Context

    @property
    def cost(self) -> float:
        return self.clustering.cost

    def grown(self, count: int) -> "_LloydBreather":
        """Give each of the costliest clusters a second centre, on a point drawn by its cost."""
        points, label, rng = self.points, self.clustering.label, self.context.rng
        cost = points.weight * self.clustering.squared
        drawn = largest_per_group(label, cost / rng.exponential(size=len(cost)))
        drawn = drawn[cost[drawn] > 0]
        # The jitter lets a repeated attempt try other clusters.
        need = sum_by(label, cost)[label[drawn]] * rng.uniform(0.5, 1, len(drawn))
        more = self.context.as_centers(points.x[drawn[np.argsort(-need)[:count]]])
        centers = np.concatenate([self.clustering.centers, more])
        return replace(self, clustering=lloyd(points, centers, self.context, 5 * _STEP_TOL))

    def shrunk(self, k: int) -> "_LloydBreather":
        centers = drop_centers(self.points, self.clustering.centers, k, self.context)
        return replace(self, clustering=lloyd(self.points, centers, self.context, _STEP_TOL))


def utilities(points: DensePoints, centers: Floats, context: Context) -> Floats:
    """How much the cost would rise if each centre alone were dropped."""
    found = DenseIndex(centers).search(points.x, context, "rough")
    loss = np.maximum(found.lower**2 - found.squared, 0)
    return sum_by(found.label, points.weight * loss, len(centers))


def drop_centers(points: DensePoints, centers: Floats, k: int, context: Context) -> Floats:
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
