"""Measuring the centres of many values of k in shared passes."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bwkm_spark.core.fitting.data import Data
from bwkm_spark.core.fitting.loop import ROUNDING
from bwkm_spark.core.kmeans import Context, Index, index_of, spare_centers
from bwkm_spark.core.matrix import rows_of, stacked
from bwkm_spark.core.passes import CostPass
from bwkm_spark.core.result import Fit


def measure_together(
    data: Data,
    fits: dict[int, Fit],
    proposals: Mapping[int, Index],
    context: Context,
    error_bound: Callable[[Index], float] | None = None,
) -> list[Fit]:
    """Measure the proposals, and give them with the fits by ascending k, at costs that never rise.

    Without an `error_bound`, a proposal's is its cost.
    """
    largest, factor = fits[max(fits)], data.space.measure.cost_factor
    shared = replace(largest, stop_reason="sweep", is_fixed_point=False)
    while True:
        job = CostPass(tuple(proposals.values()), data.space.measure)
        measured = job.by_set(data.run(job)) if proposals else []
        for (k, index), totals in zip(proposals.items(), measured, strict=True):
            cost = float(totals.cost.sum())
            fits[k] = replace(
                shared,
                centers=index.centers,
                probes=index.probes,
                sizes=totals.by_id(totals.size, len(index)),
                weights=totals.by_id(totals.weight, len(index)),
                spreads=totals.spreads(len(index)),
                cost=factor * cost,
                error_bound=factor * (error_bound(index) if error_bound else cost),
            )
        worse, best = {}, fits[min(fits)]
        for k in sorted(fits):
            if fits[k].cost <= best.cost * (1 + ROUNDING):
                best = fits[k]
            else:
                worse[k] = _extended(best, k, data, context)
        if not (proposals := worse):
            passes, distances = data.source.passes, context.distances
            return [replace(fits[k], passes=passes, distances=distances) for k in sorted(fits)]


def _extended(fit: Fit, k: int, data: Data, context: Context) -> Index:
    """Add centres to those of a smaller k that did better. The result cannot cost more."""
    more = spare_centers(fit.centers, data.sample.points, k - len(fit.centers), context)
    centers = stacked([fit.centers, more])
    order = rows_of(centers).order()
    if probes := fit.probes:
        list_ids = np.r_[probes.list_ids, index_of(probes.centroids).search(more).label]
        probes = replace(probes, list_ids=list_ids[order])
    return index_of(centers[order], probes, context.spherical)
