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
    Review,
    RoundResult,
    StopRule,
    make_fit,
    measure_together,
    run_rounds,
    sample_moments,
)
from bwkm_spark.core.kmeans import Context, Index
from bwkm_spark.core.matrix import Sparse
from bwkm_spark.core.passes import ClusterTotals, NonZerosPass, SumsPass
from bwkm_spark.core.result import Fit
from bwkm_spark.core.routes.sparse.centers import SparseSolver, origin_of
from bwkm_spark.core.routes.sparse.missed_rows import MissedRowSearch
from bwkm_spark.core.settings import Settings

# The centres of a fixed point move by at most this share of their cluster's radius.
_AT_REST = 2.0**-36
# They may move by this share of a value on top, which is its last bits.
_ROUNDING = 2.0**-50


@dataclass(frozen=True, kw_only=True)
class SparseRound(RoundResult):
    index: Index
    totals: ClusterTotals
    means: Sparse  # where the centres go next
    is_empty: Mask  # (k,) and so to be placed anew
    promise: float  # the least that this move gains


class SparseRoute:
    """Searches on the sample, and then takes Lloyd's steps on all rows."""

    _base: SparseRound  # the round that the next step starts from

    def __init__(self, data: Data, solver: SparseSolver, missed: MissedRowSearch) -> None:
        self._data, self._solver, self._missed = data, solver, missed
        k, given = solver.settings.k, solver.settings.initial_centers
        centers = solver.solve(missed.points, k) if given is None else given  # 2. Search
        self._index = self._completed(centers)
        self._due_search: str | None = None

    def run_round(self) -> SparseRound:
        data, index = self._data, self._index
        limits.check_cells(index.centers.nbytes, data.source.center_bytes)
        job = SumsPass(
            index, data.source.tasks, data.space.measure, self._missed.predict_costs(index)
        )
        totals = ClusterTotals.concat(data.shuffle(job, None)).without_noise()  # 3. Step
        return _lloyd_step(index, totals, self._solver.context)

    def review(self, latest: SparseRound, earlier: SparseRound | None) -> Review:
        # If missed rows did not lower the cost, the best round still has its step to take.
        goes_back = self._due_search and not latest.beats(earlier)
        self._base = base = earlier if earlier and goes_back else latest
        self._due_search = self._missed.due(latest.totals)
        totals, converged = base.totals, None
        if not (self._due_search or (base.cost and base.is_empty.any())):  # 4. Stop
            if base.is_fixed_point:
                converged = "fixedPoint"
            elif base.promise < self._solver.settings.rel_tol * base.cost:
                converged = "relTol"
        return Review(
            extent=Extent(totals.weight.sum(), base.centers, 2 * np.sqrt(totals.reach.max())),
            before=base.centers,
            after=base.means,
            converged=converged,
        )

    def advance(self, latest: SparseRound, best: SparseRound) -> None:
        missed, solver = self._missed, self._solver
        if self._due_search and missed.run(
            self._due_search, latest.totals, best.cost
        ):  # 5. Find missed rows
            centers = solver.solve(missed.points, solver.settings.k, latest.centers)
            self._index = self._completed(centers)
        else:
            self._index = self._completed(self._base.means, self._base.is_empty)

    def _completed(self, centers: Sparse, is_empty: Mask | None = None) -> Index:
        solver = self._solver
        return solver.full_index(centers, self._data.sample.points, solver.settings.k, is_empty)


def fit_sparse(
    data: Data, settings: Settings, context: Context, history: History, ks: list[int]
) -> list[Fit]:
    """Fit the largest k in rounds, and search for any others on its sample."""
    used = _columns_in_use(data, sum(ks))
    sample = data.sample.points  # 1. Sample
    solver = SparseSolver(origin_of(sample, context.spherical), settings, context)
    most_buckets = limits.MAX_CENTER_VALUES // used
    missed = MissedRowSearch(
        data, context, most_buckets, may_search=settings.initial_centers is None
    )
    route = SparseRoute(data, solver, missed)
    best, reason = run_rounds(route, StopRule(settings, data.space, context), history)
    largest = make_fit(
        "sparse",
        data,
        history,
        index=best.index,
        cost=best.cost,
        sizes=best.totals.by_id(best.totals.size, len(best.index)),
        weights=best.totals.by_id(best.totals.weight, len(best.index)),
        spreads=best.totals.spreads(len(best.index)),
        reason=reason,
        is_fixed_point=best.is_fixed_point,
        assessment=best.assessment,
        moments=sample_moments(sample, data.space),
    )
    proposals = {k: solver.full_index(solver.solve(missed.points, k), sample, k) for k in ks[:-1]}
    return measure_together(data, {settings.k: largest}, proposals, context)


def _columns_in_use(data: Data, centers: int) -> int:
    """Count the columns in use on the sample; and on all rows, if they could be too many."""
    used = len(data.sample.points.x.used())
    limits.check_columns(centers, used)
    if data.sample.rate < 1 and centers * data.space.features > limits.MAX_CENTER_VALUES:
        used = len(data.run(NonZerosPass())) - 1
        limits.check_columns(centers, used)
    return max(used, 1)


def _lloyd_step(index: Index, totals: ClusterTotals, context: Context) -> SparseRound:
    """Move each centre that has rows to their mean."""
    k, cost = len(index), float(totals.cost.sum())
    means = totals.means(index.origins(totals.key))
    pull = totals.weight * (np.sqrt(means.norms) if context.spherical else 1)
    place = np.arange(k)
    place[totals.key[pull > 0]] = k + np.flatnonzero(pull > 0)
    after = Sparse.concat([index.centers, context.as_centers(means)])[place]
    move = after - index.centers
    radius = totals.by_id(np.sqrt(ratio(totals.cost, totals.weight)), k)
    return SparseRound(
        centers=index.centers,
        cost=cost,
        is_exact=True,
        is_fixed_point=bool((move.peaks() <= _AT_REST * radius + _ROUNDING * after.peaks()).all()),
        assessment=Assessment.of_clusters(k, cost),
        index=index,
        totals=totals,
        means=after,
        is_empty=(totals.by_id(totals.weight, k) == 0) & (not context.keeps_idle),
        promise=float(totals.by_id(pull, k) @ move.norms),
    )
