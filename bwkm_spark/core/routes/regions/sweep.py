"""Many values of k, where the largest takes the route by regions."""

from dataclasses import replace

import numpy as np

from bwkm_spark.core.arrays import ratio, sum_by
from bwkm_spark.core.fitting import Data, History, final_order, measure_together
from bwkm_spark.core.kmeans import Context, Index, Probes
from bwkm_spark.core.result import Fit
from bwkm_spark.core.routes.regions import start
from bwkm_spark.core.routes.regions.grouping import with_probes
from bwkm_spark.core.routes.regions.loop import Measured, fit_regions
from bwkm_spark.core.routes.regions.plan import usual_effort
from bwkm_spark.core.rows import Points
from bwkm_spark.core.settings import Settings

# A k with so many sampled rows for each centre needs no rounds of its own.
_ENOUGH_ROWS = 256


def sweep_regions(
    data: Data, settings: Settings, context: Context, history: History, ks: list[int]
) -> list[Fit]:
    """`ks` is ascending, and ends with the k of the settings."""
    outcome, measured = fit_regions(data, settings, context, history)
    fits, sample = {ks[-1]: outcome.as_fit(data, history, settings.max_iter)}, data.sample.points
    small = [k for k in ks[:-1] if _ENOUGH_ROWS * k <= len(sample)]
    for k in ks[len(small) : -1]:
        own = History(context, history.factor)
        outcome = fit_regions(data, replace(settings, k=k), context, own)[0]
        fits[k] = outcome.as_fit(data, own, settings.max_iter)
    points, proposals = _calibrated(sample, measured, context) if small else sample, {}
    for k in small:
        effort = usual_effort(k, data.space.features, settings.rel_tol)
        centers = start.solve(points, k, effort, settings.forgy, context).centers
        centers = np.r_[centers, start.fresh_centers(centers, sample, k - len(centers), context)]
        proposals[k] = with_probes(centers[final_order(centers)], settings.num_probes, context)

    def extended(index: Index, k: int) -> Index:
        more = start.fresh_centers(index.centers, sample, k - len(index.centers), context)
        centers, probes = np.concatenate([index.centers, more]), index.probes
        order = final_order(centers)
        if probes:
            region = np.r_[probes.list_ids, Index(probes.centroids).search(more).label]
            probes = Probes(probes.count, probes.centroids, region[order])
        return Index(centers[order], probes)

    return measure_together(data, fits, proposals, extended, lambda _, cost: cost, context)


def _calibrated(sample: Points, measured: Measured, context: Context) -> Points:
    """Scaled to the exact weight of each cluster. One with no sampled row stands as its centre."""
    found, centers = measured.index.search(sample.x), measured.index.centers
    context.distances += found.distances
    exact = sum_by(measured.costs.key, measured.costs.weight, len(centers))
    seen = sum_by(found.label, sample.weight, len(centers))
    unseen = np.flatnonzero((seen == 0) & (exact > 0))
    scaled = Points.of(sample.x, sample.weight * ratio(exact, seen)[found.label])
    return Points.concat([scaled, Points.of(centers[unseen], exact[unseen])])
