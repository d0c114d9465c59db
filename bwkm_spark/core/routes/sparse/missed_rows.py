"""The points that the driver searches on: the sample, and what passes show it to have missed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import Ints, sum_by
from bwkm_spark.core.fitting import TINY, Data, Forecast, misses_far_rows
from bwkm_spark.core.kmeans import Context, Index
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.passes import ClusterTotals, TrainingSet, hash_share
from bwkm_spark.core.rows import Points, SparsePoints, distinct
from bwkm_spark.core.settings import Settings

# A look costs a new search here. So rows count as far only at this many times the usual squared
# distance for that, and may cost so many standard errors more than the drawn ones foretell.
_FURTHER, _ERRORS = 2, 5

FAR_ROWS, BUCKET_MEANS = "far rows", "bucket means"


class MissedRowSearch:
    """Takes two kinds of look for missed rows. One that has not paid at once is not taken again."""

    _forecast: Forecast
    _far_allowance: float

    def __init__(self, data: Data, context: Context, most_buckets: int, may_look: bool) -> None:
        self._data, self._context, self._most_buckets = data, context, most_buckets
        self._drawn, self._missed_rows = data.sample.points, data.sample.points[:0]
        self._chance = np.full(len(self._drawn), data.sample.rate)  # of each, to be drawn
        self._looks = {FAR_ROWS, BUCKET_MEANS} if may_look and data.sample.rate < 1 else set()
        self._last: tuple[str, float] | None = None  # the look just taken, and the cost to beat

    @property
    def points(self) -> SparsePoints:
        """The points, weighted to stand for all rows."""
        drawn = replace(self._drawn, weight=self._drawn.weight / self._chance)
        return Points.concat([drawn, self._missed_rows])

    def foretell(self, index: Index) -> TrainingSet | None:
        """Note what the points say of these centres, and give the training set for their pass.

        The driver holds the training rows, so to the pass all far rows are missed.
        """
        if not self._looks:
            return None
        points, sample, k = self.points, self._data.sample, len(index)
        found = index.search(points.x, self._context)
        cost = points.weight * found.squared
        typical = max(float(cost.sum() / points.weight.sum()), TINY)
        sampled = TrainingSet(np.full(k, sample.rate), _FURTHER * typical, by_distance=False)
        weights, costs = (sum_by(found.label, each, k) for each in (points.weight, cost))
        self._forecast = Forecast(index, sampled, weights, costs, len(sample.points))
        far = cost[sampled.is_far(found.squared)]
        self._far_allowance = float(far.sum() + _ERRORS * np.hypot.reduce(far))
        return replace(sampled, share=np.zeros(k))

    def due(self, exact: ClusterTotals) -> str | None:
        """Name the look that this pass calls for, if any."""
        rel_tol = Settings.rel_tol
        if self._last and exact.cost.sum() >= self._last[1] * (1 - rel_tol):
            self._looks.remove(self._last[0])
        self._last = None
        if FAR_ROWS in self._looks and misses_far_rows(exact, rel_tol, self._far_allowance):
            return FAR_ROWS
        return BUCKET_MEANS if BUCKET_MEANS in self._looks and len(self._doubtful(exact)) else None

    def take(self, look: str, exact: ClusterTotals, best_cost: float) -> bool:
        """Run a look's pass. Says whether that has added a point."""
        has_added = (self._add_far_rows if look == FAR_ROWS else self._add_bucket_means)(exact)
        self._last = look, best_cost if has_added else 0.0
        return has_added

    def _doubtful(self, exact: ClusterTotals) -> Ints:
        return self._forecast.doubtful(exact, Settings.rel_tol, self._most_buckets)

    def _add_bucket_means(self, exact: ClusterTotals) -> bool:
        found = self._forecast.missed_rows(
            self._data, self._doubtful(exact), self._missed_rows, self._context
        )
        if found:
            self._missed_rows = replace(found, x=self._context.as_centers(found.x))
        return bool(found)

    def _add_far_rows(self, exact: ClusterTotals) -> bool:
        """Draw again, with chances that grow with a row's squared distance to its centre."""
        forecast, earlier = self._forecast, self._chance
        typical = max(forecast.typical, float(rounded(exact.cost.sum() / exact.weight.sum(), 8)))
        training = TrainingSet(forecast.training.share, typical, by_distance=True)
        (far,) = self._data.shuffle(FarRowsPass(forecast.index, training), None)
        far = far.where(~np.isin(far.hashes, self._drawn.hashes))
        self._drawn = Points.concat([self._drawn, replace(far, weight=rounded(far.weight))])
        chance = training.shares(forecast.index.search(self._drawn.x, self._context))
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
