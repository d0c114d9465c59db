"""The sparse route. The numbers are those of its steps in docs/algorithm.md."""

from dataclasses import dataclass

import numpy as np

from bwkm_spark.core import limits
from bwkm_spark.core.arrays import Mask, ratio
from bwkm_spark.core.blocks import Assessment
from bwkm_spark.core.fitting import (
    Data,
    Extent,
    History,
    Outcome,
    Review,
    RoundResult,
    StopRule,
    measure_together,
    run_rounds,
)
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


@dataclass(frozen=True, kw_only=True)
class SparseRound(RoundResult):
    index: Index
    forecast: Forecast
    totals: ClusterSums
    means: Sparse  # where the centres go next
    promise: float  # the least that this move gains

    @property
    def extent(self) -> Extent:
        """A ball around 0 that holds the rows and the centres."""
        longest = max(self.totals.longest, np.sqrt(Sparse.of(self.centers).norms.max()))
        return Extent(float(self.totals.weight.sum()), np.zeros((1, 1)), 2 * longest)


class SparseRoute:
    """Searches on the sample, and then takes Lloyd's steps on all rows."""

    def __init__(self, data: Data, solver: Solver, missed: MissedRowSearch) -> None:
        self._data, self._solver, self._missed = data, solver, missed
        k, given = solver.settings.k, solver.settings.initial_centers
        centers = solver.solve(missed.points, k) if given is None else Sparse.of(given)  # 2. Search
        self._index = self._completed(centers)
        self._look: str | None = None

    def run_round(self) -> SparseRound:
        limits.check_cells(self._index.centers.nbytes, self._data.source.center_bytes)
        forecast = Forecast.of(self._data, self._index, self._solver)
        return _lloyd_step(forecast, forecast.job.run(self._data), self._solver)  # 3. Step

    def review(self, latest: SparseRound, earlier: SparseRound | None) -> Review:
        self._look = self._missed.due(latest.forecast, latest.totals)
        has_empty_cluster = latest.cost and not latest.totals.weight.all()
        converged = None
        if not (has_empty_cluster or self._look):  # 4. Stop
            gains_little = latest.promise < self._solver.settings.rel_tol * latest.cost
            converged = (
                "fixedPoint" if latest.is_fixed_point else "relTol" if gains_little else None
            )
        return Review(
            extent=latest.extent,
            error_bound=latest.cost,
            before=latest.centers,
            after=latest.means,
            converged=converged,
        )

    def advance(self, latest: SparseRound, best: SparseRound) -> None:
        missed, solver = self._missed, self._solver
        if self._look and missed.take(self._look, latest.forecast, latest.totals, best.cost):  # 5.
            centers = solver.solve(missed.points, solver.settings.k, Sparse.of(latest.centers))
            self._index = self._completed(centers)
        else:
            self._index = self._completed(latest.means, is_empty=latest.totals.weight == 0)

    def _completed(self, centers: Sparse, is_empty: Mask | None = None) -> Index:
        return self._solver.full_index(
            centers, self._data.sample.points, self._solver.settings.k, is_empty
        )


def fit_sparse(
    data: Data, settings: Settings, context: Context, history: History, ks: list[int]
) -> list[Fit]:
    """Fit the largest k in rounds, and search for any others on its sample."""
    used = _columns_in_use(data, sum(ks))
    sample = data.sample.points  # 1. Sample
    solver = Solver(origin_of(sample, context.spherical), settings, context)
    most_buckets = max(limits.MAX_CENTER_VALUES // (settings.k * used), 1)
    missed = MissedRowSearch.of(data, solver, most_buckets)
    route = SparseRoute(data, solver, missed)
    best, reason = run_rounds(route, StopRule(settings, data.space, context), history)
    mean, std, _ = ColumnStatsPass().reduce(sample)[0].described(data.space.features)
    outcome = Outcome(
        index=best.index,
        cost=best.cost,
        sizes=best.totals.size,
        is_fixed_point=best.is_fixed_point,
        error_bound=best.cost,
        blocks=len(best.centers),
        moments=(mean, std),
        reason=reason,
    )

    def extended(index: Index, k: int) -> Index:
        return solver.full_index(Sparse.of(index.centers), sample, k)

    proposals = {k: extended(solver.index(solver.solve(missed.points, k)), k) for k in ks[:-1]}
    fits = {settings.k: outcome.as_fit("sparse", data, history, settings.max_iter)}
    return measure_together(data, fits, proposals, extended, lambda _, cost: cost, context)


def _columns_in_use(data: Data, centers: int) -> int:
    """Count the columns in use on the sample; and on all rows, if they could be too many."""
    used = len(Sparse.of(data.sample.points.x).used())
    limits.check_columns(centers, used)
    if data.sample.rate < 1 and centers * data.space.features > limits.MAX_CENTER_VALUES:
        used = len(data.run(ColumnStatsPass())) - 1
        limits.check_columns(centers, used)
    return max(used, 1)


def _lloyd_step(forecast: Forecast, totals: ClusterSums, solver: Solver) -> SparseRound:
    """Move each centre that has rows to their mean."""
    index, k = forecast.job.index, len(totals.weight)
    before, means = Sparse.of(index.centers), totals.means(solver.origin)
    pull = totals.weight * (np.sqrt(means.norms) if solver.context.spherical else 1)
    after = Sparse.concat([solver.projected(means), before])[np.arange(k) + k * (pull == 0)]
    move, radius = after - before, np.sqrt(ratio(totals.cost, totals.weight))
    cost = float(totals.cost.sum())
    return SparseRound(
        centers=index.centers,
        cost=cost,
        is_exact=True,
        is_fixed_point=bool((move.peaks() <= _AT_REST * radius + _ROUNDING * after.peaks()).all()),
        assessment=Assessment.of_clusters(k, cost),
        index=index,
        forecast=forecast,
        totals=totals,
        means=after,
        promise=float(pull @ move.norms),
    )
