"""How good some centres are on some rows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, row_norms, sum_by, tiles
from bwkm_spark.core.errors import InputError, changed_input
from bwkm_spark.core.kmeans import Index, index_of
from bwkm_spark.core.passes import (
    ClusterStats,
    ClusterStatsPass,
    Draw,
    Pass,
    PassCounters,
    SilhouettePass,
    Source,
    run_on,
)
from bwkm_spark.core.result import Fit
from bwkm_spark.core.rows import Points, Space
from bwkm_spark.core.sparse import Matrix, Sparse

# A sample is scored on at most so many rows, or multiply-adds, but on at least so many rows.
_MOST_ROWS, _MOST_WORK, _LEAST_ROWS = 100_000, 2e9, 1000

Runner = Callable[[Pass[Any]], Any]


@dataclass(frozen=True)
class Scores:
    """Three measures of a clustering. Each is NaN unless two clusters have rows."""

    silhouette: float = math.nan
    davies_bouldin: float = math.nan
    calinski_harabasz: float = math.nan


@dataclass(frozen=True)
class ClusterSpread:
    """Each cluster's size, cost and radius, in the units that the user sees."""

    sizes: Ints
    costs: Floats
    radii: Floats
    mean_distance: float  # of a row, whatever its weight

    @classmethod
    def of(cls, totals: ClusterStats, k: int, space: Space) -> "ClusterSpread":
        own = totals[np.flatnonzero(totals.key < k)]
        sizes, costs, reach = (sum_by(own.key, v, k) for v in (own.size, own.cost, own.reach))
        mean = float(own.length.sum() / sizes.sum())
        return cls(sizes.astype(np.int64), space.cost_factor * costs, space.distance(reach), mean)


class SourceRunner:
    """Runs passes over a source, and checks that they all see the same rows."""

    def __init__(self, source: Source, space: Space) -> None:
        self._source, self._space = source, space
        self.counters: PassCounters | None = None

    def __call__(self, job: Pass[Any]) -> Any:
        result, counters = self._source.run(job, self._space, Draw.at(0, 0))
        if counters.problem:
            raise InputError(counters.problem)
        if counters.rows == counters.skipped:
            raise InputError("The input has no valid rows. Check its path and its filters.")
        first = self.counters = self.counters or counters
        if (first.rows, first.audit.checksum) != (counters.rows, counters.audit.checksum):
            raise changed_input("its values differ from one pass to the next")
        return result


@dataclass(frozen=True)
class SampleRunner:
    """Runs passes over as much of a fit's sample as is quick to score."""

    rows: Points
    space: Space
    is_whole: bool

    @classmethod
    def of(cls, fit: Fit, most: int = _MOST_ROWS) -> "SampleRunner":
        affordable = int(_MOST_WORK / (len(fit.centers) * fit.sample.row_values))
        rows = fit.sample[: min(max(affordable, _LEAST_ROWS), most)]
        return cls(rows, fit.space, int(rows.count.sum()) == int(fit.sizes.sum()))

    @property
    def name(self) -> str:
        return "all rows" if self.is_whole else "sample"

    def __call__(self, job: Pass[Any]) -> Any:
        return run_on(self.rows, job, self.space.mapped())[0]


def measure(run: Runner, index: Index, space: Space) -> tuple[ClusterSpread, ClusterStats]:
    """Measure each cluster, in one pass."""
    totals = run(ClusterStatsPass(index, space.cosine))
    return ClusterSpread.of(totals, len(index.centers), space), totals


def score_clustering(run: Runner, index: Index, space: Space) -> tuple[ClusterSpread, Scores]:
    """Measure and score the clusters, in two passes. The silhouette is by squared distance."""
    spread, totals = measure(run, index, space)
    k = len(index.centers)
    own = totals[np.flatnonzero((totals.key < k) & (totals.weight > 0))]
    if len(own) < 2:
        return spread, Scores()
    means, drift = _means(totals, own, index.centers)
    mean_index, place = index_of(means, None, False), np.searchsorted(own.key, np.arange(k))
    variance = np.maximum(own.cost / own.weight - drift, 0)
    job = SilhouettePass(index, np.minimum(place, len(own) - 1), mean_index, own.weight, variance)
    found, total = run(job), float(own.weight.sum())
    within, between = float(found.squared.sum()), _between(means, own.weight)
    harabasz = between * (total - len(own)) / (within * (len(own) - 1)) if within else 1.0
    return spread, Scores(
        float(found.silhouette.sum()) / total,
        _davies_bouldin(mean_index, found.length / own.weight),
        harabasz if total >= len(own) else math.nan,
    )


def _means(totals: ClusterStats, own: ClusterStats, centers: Matrix) -> tuple[Matrix, Floats]:
    """Compute the means of the clusters in `own`, and their squared distances to the centres."""
    if not isinstance(centers, Sparse):
        offsets = own.sums / own.weight[:, None]
        return centers[own.key] + offsets, row_norms(offsets)
    cells = totals[np.flatnonzero(totals.key >= len(centers))]
    row, column = np.divmod(cells.key - len(centers), centers.width)
    sums = Sparse.ordered(row, column, cells.sums[:, 0], centers.shape)[own.key]
    means = sums.with_values(sums.values / own.weight[sums.row_ids])
    return means, (means - centers[own.key]).norms


def _between(means: Matrix, weight: Floats) -> float:
    """The weighted squared distances from the means to their own mean."""
    share, first = weight / weight.sum(), np.zeros(len(weight), np.int64)
    middle: Matrix
    if isinstance(means, Sparse):
        values = means.values * share[means.row_ids]
        middle = Sparse.summed(0 * means.row_ids, means.indices, values, (1, means.width))
    else:
        middle = means[:1] + share @ (means - means[0])
    rows: Any = means
    return float(weight @ index_of(middle, None, False).squared_to(rows, first))


def _davies_bouldin(means: Index, scatter: Floats) -> float:
    worst = np.zeros(len(scatter), np.int64)
    for tile in tiles(len(scatter), len(scatter), at_least=64):
        apart = np.sqrt(np.maximum(means.squared(means.centers[tile]), 0))
        likeness = ratio(scatter[tile, None] + scatter, apart)
        likeness[np.arange(len(apart)), np.arange(len(scatter))[tile]] = -1
        worst[tile] = likeness.argmax(axis=1)
    apart = np.sqrt(means.squared_to(means.centers, worst))
    return float(ratio(scatter + scatter[worst], apart).mean())
