"""The driver's part: first centres from its sample, in two levels."""

import logging
import math
from dataclasses import replace

import numpy as np

from bwkm_spark.core.arrays import Floats, row_norms, sum_by, tiles
from bwkm_spark.core.kmeans import Context, Index, as_centers, squared_to
from bwkm_spark.core.regions import RefineEffort, Region, grow, refine
from bwkm_spark.core.routes.regions.plan import DRIVER_WORK, TrainingPlan
from bwkm_spark.core.routes.regions.refiner import Clusters, precision
from bwkm_spark.core.rows import Points, repeated_rows
from bwkm_spark.core.settings import Settings

logger = logging.getLogger("bwkm_spark")

_COARSE, _FINE = RefineEffort(0, 1e-3, 8, exchanges=False), RefineEffort(1, 1e-3, 4)
# Up to this k, which optimum is found matters most, and a breath is cheap.
_FEW_CENTERS, _THOROUGH = 256, RefineEffort(3, 1e-3, 4)
# Up to this many centres are seeded in one level.
_ONE_LEVEL = 64


def first_clusters(sample: Points, plan: TrainingPlan, context: Context) -> Clusters:
    settings, points = plan.settings, sample[: plan.start_rows]
    if (given := settings.initial_centers) is not None:
        first = _described(given, points, context)[np.flatnonzero(~repeated_rows(given))]
    elif len(sample) <= settings.k:
        centers = as_centers(sample.x.astype(np.float64), context)
        return Clusters(np.arange(len(sample)), centers, *np.ones((3, len(sample))))
    else:
        logger.info("seeding %s centres on %s rows", f"{settings.k:,}", f"{len(points):,}")
        effort = _THOROUGH if settings.k <= _FEW_CENTERS else _FINE
        how = settings.k, effort if settings.max_iter else None, settings.forgy, context
        tries = (solve(points, *how) for _ in range(settings.n_init))
        first = min(tries, key=lambda clusters: float(clusters.cost.sum()))
        first = replace(first, centers=first.centers.astype(plan.center_type, copy=False))
    figures = first.rows, first.weight, first.cost
    return Clusters(first.key, first.centers, *(f * plan.rows / len(points) for f in figures))


def solve(
    points: Points, k: int, effort: RefineEffort | None, forgy: bool, context: Context
) -> Clusters:
    """Seed about sqrt(k) clusters, split each by its cost, and refine them with any effort."""
    origin = np.median(points.x[:255].astype(np.float64), axis=0)
    first, pieces = np.zeros((1, points.x.shape[1])), tiles(*points.x.shape)
    squared = np.concatenate([row_norms(points.x[tile] - origin) for tile in pieces])
    x = np.empty(points.x.shape, precision(first, squared))
    np.subtract(points.x, origin, out=x, casting="same_kind")
    region = Region(x, points.weight, np.zeros(len(x), np.int64), origin, first, context)
    region.measure()
    if k > _ONE_LEVEL:
        grow(region, math.isqrt(k), forgy)
        refine(region, _COARSE)
    grow(region, k - len(region), forgy, *([] if effort else [0]))
    region.measure()
    is_coarse = x.dtype == np.float32 and precision(region.centers, region.squared) != np.float32
    is_refined = effort is not None and x.size * k <= DRIVER_WORK
    if is_refined and is_coarse:
        region = replace(region, x=points.x - origin)
    if effort and is_refined:
        refine(region, effort)
    rows = np.bincount(region.label, minlength=len(region)).astype(np.float64)
    clusters = Clusters(
        np.arange(len(region)), region.centers + origin, rows, region.mass, region.costs()
    )
    return clusters[np.flatnonzero(rows)]


def _described(centers: Floats, points: Points, context: Context) -> Clusters:
    """Estimate the size and cost of given centres, on as many points as the driver affords."""
    k, some = len(centers), points[: max(int(DRIVER_WORK / centers.size), 1)]
    found = Index(centers).search(some.x)
    context.distances += found.distances
    weight = some.weight * len(points) / len(some)
    squared = squared_to(some.x, centers, found.label)
    figures = np.full(len(some), len(points) / len(some)), weight, weight * squared
    return Clusters(np.arange(k), centers, *(sum_by(found.label, values, k) for values in figures))


def fresh_centers(centers: Floats, points: Points, count: int, context: Context) -> Floats:
    """Pick up to `count` points that are none of these centres, as more centres."""
    spare = as_centers(points.x[: count + len(centers)].astype(np.float64), context)
    spare = spare.astype(centers.dtype, copy=False)
    return spare[~repeated_rows(np.concatenate([centers, spare]))[len(centers) :]][:count]


def completed(clusters: Clusters, sample: Points, settings: Settings, context: Context) -> Clusters:
    """Fill up to k distinct centres, if there are that many distinct rows."""
    if (repeated := repeated_rows(clusters.centers)).any():
        clusters = clusters[np.flatnonzero(~repeated)]
    ids = np.setdiff1d(np.arange(settings.k), clusters.key)
    if not len(ids):
        return clusters
    more = fresh_centers(clusters.centers, sample, len(ids), context)
    if settings.initial_centers is not None:  # with too few rows, a given centre stays
        more = np.concatenate([more, settings.initial_centers[ids[len(more) :]]])
    return Clusters.concat([clusters, Clusters(ids[: len(more)], more, *np.zeros((3, len(more))))])
