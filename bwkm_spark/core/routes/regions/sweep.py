"""Many values of k, where the largest takes the route by regions."""

import numpy as np

from bwkm_spark.core.arrays import ratio, sum_by
from bwkm_spark.core.fitting import Data, final_order, measure_together
from bwkm_spark.core.kmeans import Context, Index, Probes
from bwkm_spark.core.passes import ClusterCosts
from bwkm_spark.core.result import Fit
from bwkm_spark.core.routes.regions import start
from bwkm_spark.core.routes.regions.grouping import with_probes
from bwkm_spark.core.routes.regions.plan import usual_effort
from bwkm_spark.core.rows import Points
from bwkm_spark.core.settings import Settings

# A k with so many sampled rows for each centre needs no rounds of its own.
_ENOUGH_ROWS = 256


def small_enough(ks: list[int], sample: Points) -> list[int]:
    """The values of k that can be solved on the sample alone."""
    return [k for k in ks if _ENOUGH_ROWS * k <= len(sample)]


def sweep_regions(
    data: Data,
    settings: Settings,
    context: Context,
    small: list[int],
    fits: dict[int, Fit],
    largest: Index,
    costs: ClusterCosts,
) -> list[Fit]:
    """Solve the small k on the sample as the largest one's costs calibrate it, and measure them."""
    sample, proposals = data.sample.points, {}
    points = _calibrated(sample, largest, costs, context) if small else sample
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


def _calibrated(sample: Points, index: Index, costs: ClusterCosts, context: Context) -> Points:
    """Scale the sample to each cluster's exact weight. An unsampled one becomes its centre."""
    found, centers = index.search(sample.x), index.centers
    context.distances += found.distances
    exact = sum_by(costs.key, costs.weight, len(centers))
    seen = sum_by(found.label, sample.weight, len(centers))
    unseen = np.flatnonzero((seen == 0) & (exact > 0))
    scaled = Points.of(sample.x, sample.weight * ratio(exact, seen)[found.label])
    return Points.concat([scaled, Points.of(centers[unseen], exact[unseen])])
