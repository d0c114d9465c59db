"""The driver's part: centres from its sample, as a start or for the small k of a sweep."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bwkm_spark.core.arrays import Floats, ratio, row_norms, sum_by, tiles
from bwkm_spark.core.fitting import ordered
from bwkm_spark.core.kmeans import Context, DenseIndex, Index, spare_centers
from bwkm_spark.core.log import logger
from bwkm_spark.core.passes import ClusterTotals
from bwkm_spark.core.regions import RefineEffort, Region, grow, refine
from bwkm_spark.core.routes.regions.grouping import with_probes
from bwkm_spark.core.routes.regions.plan import DRIVER_WORK, TrainingPlan, usual_effort
from bwkm_spark.core.routes.regions.refiner import Clusters, precision
from bwkm_spark.core.rows import DensePoints, Points, repeated_rows
from bwkm_spark.core.settings import Settings

# The first level of seeds only shares the centres out, so steps will do.
_COARSE = RefineEffort(0, 1e-3, 8, exchanges=False)
# The rounds on the executors go on from the start, so it needs one breath and only large exchanges.
_FINE = RefineEffort(1, 1e-2, 1)
# Up to this k, which optimum is found matters most, and a breath is cheap.
_FEW_CENTERS = 256
# So few centres get more breaths.
_THOROUGH = RefineEffort(3, 1e-3, 4)
# Up to this many centres are seeded in one level.
_ONE_LEVEL = 64


def first_clusters(sample: DensePoints, plan: TrainingPlan, context: Context) -> Clusters:
    settings, points = plan.settings, sample[: plan.start_rows]
    if (given := settings.initial_centers) is not None:
        first = _described(given, points, context).where(~repeated_rows(given))
    elif len(sample) <= settings.k:
        centers = context.as_centers(sample.x.astype(np.float64))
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
    points: DensePoints, k: int, effort: RefineEffort | None, forgy: bool, context: Context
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
    grow(region, k - len(region), forgy, seeds_only=effort is None)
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
    return clusters.where(rows > 0)


def _described(centers: Floats, points: DensePoints, context: Context) -> Clusters:
    """Estimate the size and cost of given centres, on as many points as the driver affords."""
    k, some = len(centers), points[: max(int(DRIVER_WORK / centers.size), 1)]
    found = DenseIndex(centers).search(some.x, context)
    each = np.ones(len(some)), some.weight, some.weight * found.squared
    totals = (sum_by(found.label, values, k) * (len(points) / len(some)) for values in each)
    return Clusters(np.arange(k), centers, *totals)


def completed(
    clusters: Clusters, sample: DensePoints, settings: Settings, context: Context
) -> Clusters:
    """Fill up to k distinct centres, if there are that many distinct rows."""
    clusters = clusters.where(~repeated_rows(clusters.centers))
    ids = np.setdiff1d(np.arange(settings.k), clusters.key)
    if not len(ids):
        return clusters
    more = spare_centers(clusters.centers, sample, len(ids), context)
    if settings.initial_centers is not None:  # with too few rows, a given centre stays
        more = np.concatenate([more, settings.initial_centers[ids[len(more) :]]])
    return Clusters.concat([clusters, Clusters(ids[: len(more)], more, *np.zeros((3, len(more))))])


def solve_each(
    ks: list[int],
    sample: DensePoints,
    largest: Index,
    costs: ClusterTotals,
    settings: Settings,
    context: Context,
) -> Iterator[tuple[int, Index]]:
    """Solve small values of k on the sample, as the largest one's costs calibrate it."""
    points = _calibrated(sample, largest, costs, context) if ks else sample
    for k in ks:
        effort = usual_effort(k, sample.x.shape[1], settings.rel_tol)
        centers = solve(points, k, effort, settings.forgy, context).centers
        centers = np.r_[centers, spare_centers(centers, sample, k - len(centers), context)]
        yield k, with_probes(ordered(centers, settings), settings.num_probes, context)


def _calibrated(
    sample: DensePoints, index: Index, costs: ClusterTotals, context: Context
) -> DensePoints:
    """Scale the sample to each cluster's exact weight. An unsampled one becomes its centre."""
    found, centers = index.search(sample.x, context), index.centers
    exact = costs.by_id(costs.weight, len(centers))
    seen = sum_by(found.label, sample.weight, len(centers))
    unseen = np.flatnonzero((seen == 0) & (exact > 0))
    scaled = Points.of(sample.x, sample.weight * ratio(exact, seen)[found.label])
    return Points.concat([scaled, Points.of(centers[unseen], exact[unseen])])
