"""Many values of k from the passes of one fit."""

from bwkm_spark.core.blocks import assess
from bwkm_spark.core.fitting import Data, measure_together, ordered
from bwkm_spark.core.kmeans import Context, Index, greedy_trials, kmeans_plus_plus
from bwkm_spark.core.result import Fit
from bwkm_spark.core.routes.blocks.decisions import Evidence
from bwkm_spark.core.routes.blocks.solve import Solver, search_tree, step_tolerance
from bwkm_spark.core.settings import Settings

# Each search begins from the previous k's centres, so it needs less effort than a fit.
_PATIENCE = 4
_SEARCH_BLOCKS = 1536


def sweep_blocks(
    data: Data,
    settings: Settings,
    context: Context,
    ks: list[int],
    largest: Fit,
    evidence: Evidence,
) -> list[Fit]:
    """Solve the smaller k on the largest one's calibrated sample, and measure them together."""
    points = evidence.calibration.points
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
