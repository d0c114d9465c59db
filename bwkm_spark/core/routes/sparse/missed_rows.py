"""The points that the driver searches on: the sample, and what passes show it to have missed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import Ints, sum_by
from bwkm_spark.core.fitting import TINY, CostEstimate, Data, misses_far_rows
from bwkm_spark.core.kmeans import Context, Index
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.passes import ClusterTotals, TrainingSet, hash_share
from bwkm_spark.core.rows import Points, SparsePoints, distinct
from bwkm_spark.core.settings import Settings

# Fetching far rows costs a new search here, so a row must be this many times further to be far.
_FURTHER = 2
# Far rows may cost so many standard errors more than the drawn ones predict.
_ERRORS = 5

# The two passes that find missed rows.
FAR_ROWS = "far rows"
BUCKET_MEANS = "bucket means"


class MissedRowSearch:
    """Searches for missed rows in two ways. One that does not lower the cost is not tried again."""

    _estimate: CostEstimate
    _far_allowance: float

    def __init__(self, data: Data, context: Context, most_buckets: int, may_search: bool) -> None:
        self._data, self._context, self._most_buckets = data, context, most_buckets
        self._drawn, self._missed_rows = data.sample.points, data.sample.points[:0]
        self._chance = np.full(len(self._drawn), data.sample.rate)  # of each, to be drawn
        self._kinds = {FAR_ROWS, BUCKET_MEANS} if may_search and data.sample.rate < 1 else set()
        self._last: tuple[str, float] | None = None  # the last search, and the cost to beat

    @property
    def points(self) -> SparsePoints:
        """The points, weighted to stand for all rows."""
        drawn = replace(self._drawn, weight=self._drawn.weight / self._chance)
        return Points.concat([drawn, self._missed_rows])

    def predict_costs(self, index: Index) -> TrainingSet | None:
        """Note what the points say of these centres, and give the training set for their pass.

        The driver holds the training rows, so to the pass all far rows are missed.
        """
        if not self._kinds:
            return None
        points, sample, k = self.points, self._data.sample, len(index)
        found = index.search(points.x, self._context)
        cost = points.weight * found.squared
        typical = max(float(cost.sum() / points.weight.sum()), TINY)
        sampled = TrainingSet(np.full(k, sample.rate), _FURTHER * typical, by_distance=False)
        weights, costs = (sum_by(found.label, each, k) for each in (points.weight, cost))
        self._estimate = CostEstimate(index, sampled, weights, costs, len(sample.points))
        far = cost[sampled.is_far(found.squared)]
        self._far_allowance = float(far.sum() + _ERRORS * np.hypot.reduce(far))
        return replace(sampled, share=np.zeros(k))

    def due(self, exact: ClusterTotals) -> str | None:
        """Name the search that this pass calls for, if any."""
        rel_tol = Settings.rel_tol
        if self._last and exact.cost.sum() >= self._last[1] * (1 - rel_tol):
            self._kinds.remove(self._last[0])
        self._last = None
        if FAR_ROWS in self._kinds and misses_far_rows(exact, rel_tol, self._far_allowance):
            return FAR_ROWS
        return BUCKET_MEANS if BUCKET_MEANS in self._kinds and len(self._doubtful(exact)) else None

    def run(self, kind: str, exact: ClusterTotals, best_cost: float) -> bool:
        """Run that search's pass. Says whether that has added a point."""
        has_added = (self._add_far_rows if kind == FAR_ROWS else self._add_bucket_means)(exact)
        self._last = kind, best_cost if has_added else 0.0
        return has_added

    def _doubtful(self, exact: ClusterTotals) -> Ints:
        return self._estimate.doubtful(exact, Settings.rel_tol, self._most_buckets)

    def _add_bucket_means(self, exact: ClusterTotals) -> bool:
        found = self._estimate.missed_rows(
            self._data, self._doubtful(exact), self._missed_rows, self._context
        )
        if found:
            self._missed_rows = replace(found, x=self._context.as_centers(found.x))
        return bool(found)

    def _add_far_rows(self, exact: ClusterTotals) -> bool:
        """Draw again, with chances that grow with a row's squared distance to its centre."""
        estimate, earlier = self._estimate, self._chance
        typical = max(estimate.typical, float(rounded(exact.cost.sum() / exact.weight.sum(), 8)))
        training = TrainingSet(estimate.training.share, typical, by_distance=True)
        (far,) = self._data.shuffle(FarRowsPass(estimate.index, training), None)
        far = far.where(~np.isin(far.hashes, self._drawn.hashes))
        self._drawn = Points.concat([self._drawn, replace(far, weight=rounded(far.weight))])
        chance = training.shares(estimate.index.search(self._drawn.x, self._context))
        self._chance = np.maximum(chance, np.pad(earlier, (0, len(far))))
        return len(far) > 0


@dataclass(frozen=True)
class FarRowsPass:
    """The pass that fetches the rows of a training set that are not in the sample."""

    title: ClassVar[str] = "far rows"
    groups: ClassVar[int] = 1
    index: Index
    training: TrainingSet

    @staticmethod
    def finish(pieces: Iterable[SparsePoints]) -> SparsePoints:
        return distinct(Points.concat(list(pieces)))

    def setup_messages(self) -> list[tuple[int, SparsePoints]]:
        return [(0, Points.of(self.index.centers[:0]).hashed(0))]

    def scatter(self, rows: SparsePoints) -> tuple[list[tuple[int, SparsePoints]], int]:
        found, rank = self.index.search(rows.x), hash_share(rows.hashes)
        is_new = (self.training.share[0] < rank) & (rank <= self.training.shares(found))
        return [(0, distinct(rows.where(is_new & (rows.weight > 0))))], found.distances
