"""How good some centres are on some rows."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, tiles
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.kmeans import Index, index_of
from bwkm_spark.core.matrix import rows_of, shifts
from bwkm_spark.core.passes import (
    ClusterTotals,
    CostPass,
    Draw,
    MemorySource,
    PassCounters,
    SilhouettePass,
    Snapshot,
    Source,
    SumsPass,
)
from bwkm_spark.core.result import Description
from bwkm_spark.core.rows import Space

# A sample is scored on at most so many rows, which give the scores to about three digits.
_MOST_ROWS = 100_000
# With many centres it is cut to so many multiply-adds, about a second's work.
_MOST_WORK = 2e9
# It keeps so many rows all the same.
_LEAST_ROWS = 1000

T = TypeVar("T")


@dataclass(frozen=True)
class Scores:
    """Three measures of a clustering. Each is NaN unless two clusters have rows."""

    silhouette: float = math.nan
    davies_bouldin: float = math.nan
    calinski_harabasz: float = math.nan


@dataclass(frozen=True)
class ClusterFigures:
    """Each cluster's size, cost and radius, in the units that the user sees."""

    sizes: Ints
    costs: Floats
    radii: Floats
    mean_distance: float  # of a row, whatever its weight

    @classmethod
    def of(cls, totals: ClusterTotals, k: int, space: Space) -> "ClusterFigures":
        figures = totals.size, totals.costs(space.measure), totals.reach
        sizes, costs, reach = (totals.by_id(each, k) for each in figures)
        mean = float(totals.length.sum() / sizes.sum())
        return cls(sizes, costs, space.measure.distance(reach), mean)


class Evaluator:
    """Measures centres on a source, and checks that all its passes see the same rows."""

    _draw: Draw | None = Draw.at(0, 0)  # it picks no row, but has each pass audited

    def __init__(self, source: Source, space: Space, has_points: bool = False) -> None:
        self._source, self.space = source, space
        self._rows_space = space.of_points() if has_points else space
        self.snapshot = Snapshot(rows=0)  # until the first pass

    def measure(self, index: Index) -> ClusterFigures:
        """Measure each cluster, in one pass."""
        job = CostPass((index,), self.space.measure)
        totals = self._checked(*self._source.run(job, self._rows_space, self._draw))
        return ClusterFigures.of(totals, len(index), self.space)

    def score(self, index: Index) -> tuple[ClusterFigures, Scores]:
        """Measure and score the clusters, in two passes. The silhouette is by squared distance."""
        source, space, k = self._source, self._rows_space, len(index)
        sums = SumsPass(index, source.tasks, self.space.measure)
        totals = ClusterTotals.concat(self._checked(*source.shuffle(sums, space, self._draw, None)))
        figures, own = ClusterFigures.of(totals, k, self.space), totals.where(totals.weight > 0)
        if len(own) < 2:
            return figures, Scores()
        means = index_of(own.means(index.origins(own.key)))
        drift = shifts(index.centers[own.key], means.centers) ** 2
        variance = np.maximum(own.cost / own.weight - drift, 0)
        place = np.minimum(np.searchsorted(own.key, np.arange(k)), len(own) - 1)
        job = SilhouettePass(index, place, means, own.weight, variance)
        found = self._checked(*source.run(job, space, self._draw))
        total, within = float(own.weight.sum()), float(found.squared.sum())
        between = _between(means.centers, own.weight)
        harabasz = between * (total - len(own)) / (within * (len(own) - 1)) if within else 1.0
        return figures, Scores(
            float(found.silhouette.sum()) / total,
            _davies_bouldin(means, found.length / own.weight),
            harabasz if total >= len(own) else math.nan,
        )

    def _checked(self, result: T, counters: PassCounters) -> T:
        self.snapshot = self.snapshot if self.snapshot.rows else Snapshot(counters.rows)
        self.snapshot.check(counters)
        if counters.rows == counters.skipped:
            raise InputError("The input has no valid rows. Check its path and its filters.")
        return result


class SampleEvaluator(Evaluator):
    """Measures centres on as much of a fit's sample as is quick to score."""

    _draw = None

    def __init__(self, fit: Description, most: int = _MOST_ROWS) -> None:
        affordable = int(_MOST_WORK / (len(fit.centers) * rows_of(fit.sample.x).row_values))
        self.rows = fit.sample[: min(max(affordable, _LEAST_ROWS), most)]
        has_all = int(self.rows.count.sum()) == int(fit.sizes.sum())
        self.is_whole = has_all and not fit.is_estimate
        self.name = "digest" if fit.is_estimate else "all rows" if has_all else "sample"
        super().__init__(MemorySource(self.rows), fit.space, has_points=True)


def _between(means: Any, weight: Floats) -> float:
    """Add up the weighted squared distances from the means to their own mean."""
    first = np.zeros(len(weight), np.int64)
    origin = index_of(means).origins(first[:1])
    middle = rows_of(means).sums_by(first, weight / weight.sum(), origin) + origin
    return float(weight @ index_of(middle).squared_to(means, first))


def _davies_bouldin(means: Index, scatter: Floats) -> float:
    worst = np.zeros(len(scatter), np.int64)
    for tile in tiles(len(scatter), len(scatter), at_least=64):
        apart = np.sqrt(np.maximum(means.squared(means.centers[tile]), 0))
        likeness = ratio(scatter[tile, None] + scatter, apart)
        likeness[np.arange(len(apart)), np.arange(len(scatter))[tile]] = -1
        worst[tile] = likeness.argmax(axis=1)
    apart = np.sqrt(means.squared_to(means.centers, worst))
    return float(ratio(scatter + scatter[worst], apart).mean())
