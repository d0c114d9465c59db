"""Many values of k from the passes of one fit."""

from dataclasses import replace

import numpy as np

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.blocks import assess
from bwkm_spark.core.fitting import Data, History, ordered
from bwkm_spark.core.kmeans import Context, greedy_trials, kmeans_plus_plus
from bwkm_spark.core.passes import Measure
from bwkm_spark.core.result import Fit
from bwkm_spark.core.rows import Points
from bwkm_spark.core.settings import Settings
from bwkm_spark.core.strategies.fast.loop import fit_fast
from bwkm_spark.core.strategies.fast.solve import Solver, search_tree, step_tolerance

# Each search begins from the previous k's centres, so it needs less effort than a fit.
_PATIENCE = 4
_SEARCH_BLOCKS = 1536


def sweep_fast(
    data: Data, settings: Settings, context: Context, history: History, ks: list[int]
) -> list[Fit]:
    """Fit the largest k, solve the others on its calibrated sample, and measure them together.

    `ks` is ascending, and ends with the k of the settings.
    """
    outcome, evidence = fit_fast(data, settings, context, history)
    largest, points = outcome.as_fit(data, history, settings.max_iter), evidence.calibration.points
    step_tol = max(step_tolerance(data.sample, settings), settings.rel_tol / 8)
    solver = Solver(search_tree(points, settings.k, _SEARCH_BLOCKS), settings, context, step_tol)
    proposals: dict[int, Floats] = {}
    centers = None
    for k in ks[:-1]:
        proposals[k] = centers = solver.solve(k, centers, _PATIENCE).centers
    fits, factor = {ks[-1]: largest}, data.space.cost_factor
    while proposals:
        job = Measure(tuple(ordered(centers, settings) for centers in proposals.values()))
        measured = job.by_set(data.run(job))
        for k, centers, (sizes, cost) in zip(proposals, job.sets, measured, strict=True):
            bound = factor * assess(evidence.best.blocks, centers, context).error_bound
            fit = replace(largest, centers=centers, cost=factor * cost, sizes=sizes)
            fits[k] = replace(fit, stop_reason="sweep", is_fixed_point=False, error_bound=bound)
        proposals = _repairs({k: fits[k] for k in ks}, points, context)
    return [replace(fits[k], passes=data.source.passes, distances=context.distances) for k in ks]


def _repairs(fits: dict[int, Fit], points: Points, context: Context) -> dict[int, Floats]:
    """Where a smaller k did better, its centres and some more: those cannot cost more."""
    repairs = {}
    best = next(iter(fits.values()))
    for k, fit in fits.items():
        if fit.cost <= best.cost * (1 + 1e-12):
            best = fit
        else:
            repairs[k] = kmeans_plus_plus(points, k, context, greedy_trials(k), best.centers)
    return repairs


def suggest_k(ks: list[int], costs: list[float]) -> int:
    """The elbow: the k whose log cost lies furthest below the line from first to last."""
    if min(costs) <= 0:
        return ks[int(np.argmin(costs))]
    height = np.log(costs)
    line = np.interp(ks, [ks[0], ks[-1]], [height[0], height[-1]])
    return ks[int(np.argmax(line - height))]
