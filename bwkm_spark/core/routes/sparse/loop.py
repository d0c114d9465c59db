"""The sparse route. The numbers are those of its steps in docs/algorithm.md."""

from dataclasses import dataclass

import numpy as np

from bwkm_spark.core import limits
from bwkm_spark.core.arrays import ratio
from bwkm_spark.core.blocks import Assessment
from bwkm_spark.core.fitting import Data, Extent, History, Outcome, StopRule, measure_together
from bwkm_spark.core.kmeans import Context, Index
from bwkm_spark.core.passes import ColumnStatsPass
from bwkm_spark.core.result import Fit
from bwkm_spark.core.routes.sparse.centers import Solver, origin_of
from bwkm_spark.core.routes.sparse.cluster_sums import ClusterSums
from bwkm_spark.core.routes.sparse.missed_rows import Forecast, MissedRowSearch
from bwkm_spark.core.settings import Settings
from bwkm_spark.core.sparse import Sparse

# The centres of a fixed point move by at most this share of their cluster's radius, or of a value.
_AT_REST, _ROUNDING = 2.0**-36, 2.0**-50


@dataclass(frozen=True)
class _Step:
    """Centres, what all rows say of them, and where they go next."""

    index: Index
    totals: ClusterSums
    after: Sparse
    promise: float  # the least that the move gains
    is_fixed_point: bool

    @property
    def cost(self) -> float:
        return float(self.totals.cost.sum())

    @property
    def extent(self) -> Extent:
        """A ball around 0 holds the rows and the centres."""
        longest = max(self.totals.longest, np.sqrt(Sparse.of(self.index.centers).norms.max()))
        return Extent(float(self.totals.weight.sum()), np.zeros((1, 1)), 2 * longest)


def fit_sparse(
    data: Data, settings: Settings, context: Context, history: History, ks: list[int]
) -> list[Fit]:
    """`ks` is ascending, and ends with the k of the settings."""
    used = _columns_in_use(data, sum(ks))
    sample, k, given = data.sample.points, settings.k, settings.initial_centers  # 1. Sample
    solver = Solver(origin_of(sample, context.spherical), settings, context)
    missed = MissedRowSearch.of(data, solver, max(limits.MAX_CENTER_VALUES // (k * used), 1))
    centers = solver.solve(missed.points, k) if given is None else Sparse.of(given)  # 2. Search
    stop, is_idle = StopRule(settings, data.space, context), np.zeros(len(centers), bool)
    best, reason = None, None
    while not reason:
        index = solver.index(solver.completed(centers, is_idle, sample, k))
        limits.check_cells(index.centers.nbytes, data.source.center_bytes)
        forecast = Forecast.of(data, index, solver)
        step = _stepped(index, forecast.job.run(data), solver)  # 3. Step
        best = step if not best or step.cost <= best.cost else best
        centers, is_idle = step.after, step.totals.weight == 0
        clusters = Assessment.of_clusters(len(centers), step.cost)
        history.record(index.centers, clusters, step.cost, best is step)
        look = missed.due(forecast, step.totals)
        is_settled = not (is_idle.any() and step.cost) and not look
        reason = (  # 4. Stop
            (None if settings.max_iter else "maxIter")
            or stop.requested(step.extent, step.cost, index.centers, step.after)
            or ("fixedPoint" if is_settled and step.is_fixed_point else None)
            or ("relTol" if is_settled and step.promise < settings.rel_tol * step.cost else None)
            or ("maxIter" if len(history.rounds) >= settings.max_iter else None)
        )
        if look and not reason and missed.take(look, forecast, step.totals, best.cost):  # 5. Look
            centers = solver.solve(missed.points, k, Sparse.of(index.centers))
            is_idle = np.zeros(len(centers), bool)
    assert best
    mean, std, _ = ColumnStatsPass().reduce(sample)[0].described(data.space.features)
    exact = best.index, best.cost, best.totals.size, best.is_fixed_point
    outcome = Outcome(*exact, best.cost, len(best.after), (mean, std), reason)

    def extended(index: Index, k: int) -> Index:
        centers = Sparse.of(index.centers)
        return solver.index(solver.completed(centers, np.zeros(len(centers), bool), sample, k))

    proposals = {j: extended(solver.index(solver.solve(missed.points, j)), j) for j in ks[:-1]}
    fits = {k: outcome.as_fit(data, history, settings.max_iter)}
    return measure_together(data, fits, proposals, extended, lambda _, cost: cost, context)


def _columns_in_use(data: Data, centers: int) -> int:
    """At least. A pass counts them only if they could be too many."""
    used = len(Sparse.of(data.sample.points.x).used())
    limits.check_columns(centers, used)
    if data.sample.rate < 1 and centers * data.space.features > limits.MAX_CENTER_VALUES:
        used = len(data.run(ColumnStatsPass())) - 1
        limits.check_columns(centers, used)
    return max(used, 1)


def _stepped(index: Index, totals: ClusterSums, solver: Solver) -> _Step:
    before, means, k = Sparse.of(index.centers), totals.means(solver.origin), len(totals.weight)
    pull = totals.weight * (np.sqrt(means.norms) if solver.context.spherical else 1)
    after = Sparse.concat([solver.projected(means), before])[np.arange(k) + k * (pull == 0)]
    move, radius = after - before, np.sqrt(ratio(totals.cost, totals.weight))
    is_at_rest = bool((move.peaks() <= _AT_REST * radius + _ROUNDING * after.peaks()).all())
    return _Step(index, totals, after, float(pull @ move.norms), is_at_rest)
