"""Measuring the centres of many values of k in shared passes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bwkm_spark.core.fitting.data import Data
from bwkm_spark.core.fitting.loop import ROUNDING
from bwkm_spark.core.kmeans import Context, Index
from bwkm_spark.core.passes import CostPass
from bwkm_spark.core.result import Fit


def measure_together(
    data: Data,
    fits: dict[int, Fit],
    proposals: dict[int, Index],
    extended: Callable[[Index, int], Index],
    error_bound: Callable[[Index, float], float],
    context: Context,
) -> list[Fit]:
    """The fits and the proposals, by ascending k, at costs that never rise.

    Where a smaller k did better, its centres are `extended` by more, which cannot cost more.
    """
    largest, factor = fits[max(fits)], data.space.cost_factor
    shared = replace(largest, stop_reason="sweep", is_fixed_point=False)
    while True:
        job = CostPass(tuple(proposals.values()))
        measured = job.by_set(data.run(job)) if proposals else []
        for (k, index), (sizes, cost) in zip(proposals.items(), measured, strict=True):
            fit = replace(shared, centers=index.centers, probes=index.probes, sizes=sizes)
            fits[k] = replace(
                fit, cost=factor * cost, error_bound=factor * error_bound(index, cost)
            )
        proposals, best = {}, fits[min(fits)]
        for k in sorted(fits):
            if fits[k].cost <= best.cost * (1 + ROUNDING):
                best = fits[k]
            else:
                proposals[k] = extended(Index(best.centers, best.probes), k)
        if not proposals:
            passes, distances = data.source.passes, context.distances
            return [replace(fits[k], passes=passes, distances=distances) for k in sorted(fits)]


def suggest_k(ks: list[int], costs: list[float]) -> int:
    """Find the elbow: the k whose log cost lies furthest below the line from first to last."""
    if min(costs) <= 0:
        return ks[int(np.argmin(costs))]
    height = np.log(costs)
    line = np.interp(ks, [ks[0], ks[-1]], [height[0], height[-1]])
    return ks[int(np.argmax(line - height))]
