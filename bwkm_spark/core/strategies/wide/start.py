"""The driver's part: first centres from its sample, in two levels."""

import math
from dataclasses import replace

import numpy as np

from bwkm_spark.core.arrays import Floats, Mask, sum_by
from bwkm_spark.core.kmeans import Context, Index, as_centers
from bwkm_spark.core.rows import Points, row_hashes
from bwkm_spark.core.strategies.wide.moves import grow
from bwkm_spark.core.strategies.wide.refining import Effort, refine
from bwkm_spark.core.strategies.wide.region import Region
from bwkm_spark.core.strategies.wide.training import Clusters, precision

# Refining takes rows x k x d multiply-adds. Past this many it is left to the executors.
_DRIVER_WORK = 6e10
_COARSE = Effort(0, 1e-3, 8)
# Up to this many centres are seeded in one level.
_ONE_LEVEL = 64


def solve(points: Points, k: int, effort: Effort | None, forgy: bool, context: Context) -> Clusters:
    """About sqrt(k) clusters, each split in proportion to its cost. With no effort, only seeds."""
    origin = np.median(points.x[:255].astype(np.float64), axis=0)
    x, first = points.x - origin, np.zeros((1, points.x.shape[1]))
    x = x.astype(precision(first, (x[:4096] ** 2).sum(axis=1)), copy=False)
    region = Region(x, points.weight, np.zeros(len(x), np.int64), origin, first, context)
    region.measure()
    if k > _ONE_LEVEL:
        grow(region, math.isqrt(k), forgy)
        refine(region, _COARSE)
    grow(region, k - len(region), forgy, *([] if effort else [0]))
    region.measure()
    if region.x.dtype != precision(region.centers, region.squared) == np.float64:
        region = replace(region, x=points.x - origin)
    if effort and x.size * k <= _DRIVER_WORK:
        refine(region, effort)
    rows = np.bincount(region.label, minlength=len(region)).astype(np.float64)
    clusters = Clusters(
        np.arange(len(region)), region.centers + origin, rows, region.mass, region.costs()
    )
    return clusters[np.flatnonzero(rows)]


def described(centers: Floats, points: Points, context: Context) -> Clusters:
    """Given centres, with what as many points as the driver can afford say of them."""
    k, some = len(centers), points[: max(int(_DRIVER_WORK / centers.size), 1)]
    found = Index(centers).search(some.x)
    context.distances += found.distances
    weight = some.weight * len(points) / len(some)
    squared = ((some.x - centers[found.label].astype(np.float64)) ** 2).sum(axis=1)
    figures = np.full(len(some), len(points) / len(some)), weight, weight * squared
    return Clusters(np.arange(k), centers, *(sum_by(found.label, values, k) for values in figures))


def repeats(centers: Floats) -> Mask:
    """Which centres equal an earlier one."""
    repeated = np.ones(len(centers), bool)
    repeated[np.unique(row_hashes(centers, 0), return_index=True)[1]] = False
    return repeated


def fresh_centers(centers: Floats, points: Points, count: int, context: Context) -> Floats:
    """Up to `count` points that are none of these centres, as more centres."""
    spare = as_centers(points.x[: count + len(centers)].astype(np.float64), context)
    spare = spare.astype(centers.dtype, copy=False)
    return spare[~repeats(np.concatenate([centers, spare]))[len(centers) :]][:count]
