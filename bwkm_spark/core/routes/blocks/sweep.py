"""Many values of k from the passes of one fit."""

import numpy as np

from bwkm_spark.core.blocks import assess
from bwkm_spark.core.fitting import Data, History, measure_together, ordered
from bwkm_spark.core.kmeans import Context, Index, greedy_trials, kmeans_plus_plus
from bwkm_spark.core.result import Fit
from bwkm_spark.core.routes.blocks.loop import fit_blocks
from bwkm_spark.core.routes.blocks.solve import Solver, search_tree, step_tolerance
from bwkm_spark.core.settings import Settings

# Each search begins from the previous k's centres, so it needs less effort than a fit.
_PATIENCE = 4
_SEARCH_BLOCKS = 1536


def sweep_blocks(
    data: Data, settings: Settings, context: Context, history: History, ks: list[int]
) -> list[Fit]:
    """Fit the largest k, solve the others on its calibrated sample, and measure them together.

    `ks` is ascending, and ends with the k of the settings.
    """
    outcome, evidence = fit_blocks(data, settings, context, history)
    largest, points = outcome.as_fit(data, history, settings.max_iter), evidence.calibration.points
    step_tol = max(step_tolerance(data.sample, settings), settings.rel_tol / 8)
    solver = Solver(search_tree(points, settings.k, _SEARCH_BLOCKS), settings, context, step_tol)
    proposals, centers = {}, None
    for k in ks[:-1]:
        centers = solver.solve(k, centers, _PATIENCE).centers
        proposals[k] = Index(ordered(centers, settings))

    def extended(index: Index, k: int) -> Index:
        more = kmeans_plus_plus(points, k, context, greedy_trials(k), index.centers)
        return Index(ordered(more, settings))

    def error_bound(index: Index, _: float) -> float:
        return assess(evidence.best.blocks, index.centers, context).error_bound

    return measure_together(data, {ks[-1]: largest}, proposals, extended, error_bound, context)


def suggest_k(ks: list[int], costs: list[float]) -> int:
    """The elbow: the k whose log cost lies furthest below the line from first to last."""
    if min(costs) <= 0:
        return ks[int(np.argmin(costs))]
    height = np.log(costs)
    line = np.interp(ks, [ks[0], ks[-1]], [height[0], height[-1]])
    return ks[int(np.argmax(line - height))]
