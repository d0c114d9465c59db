"""Sparse centres on the driver: from the sample, in their order, and k different ones."""

from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Mask, sum_by
from bwkm_spark.core.fitting import ordered
from bwkm_spark.core.kmeans import Context, SparseIndex, spare_centers
from bwkm_spark.core.log import logger
from bwkm_spark.core.matrix import Sparse
from bwkm_spark.core.routes.sparse import search
from bwkm_spark.core.routes.sparse.clustering import SearchRows, SparseClustering
from bwkm_spark.core.rows import SparsePoints, repeated_rows
from bwkm_spark.core.settings import Settings

# A column is offset if its middle value lies this many of its usual deviations from 0.
_OFFSET = 1000


def origin_of(points: SparsePoints, spherical: bool) -> Sparse:
    """A middle value of each column that every row has, and that is offset. Sums start there."""
    x, n = points.x, len(points)
    shortest = x[np.array([x.lengths.argmin()])].indices[: 0 if spherical else None]
    values = np.sort(x.dense(shortest), axis=0)
    low, middle, high = values[[n // 4, n // 2, 3 * n // 4]]
    is_offset = values.all(axis=0) & (np.abs(middle) > _OFFSET * (high - low))
    return Sparse.ordered(0 * shortest, shortest, middle * is_offset, (1, x.width))


@dataclass(frozen=True)
class SparseSolver:
    origin: Sparse
    settings: Settings
    context: Context

    def solve(self, points: SparsePoints, k: int, start: Sparse | None = None) -> Sparse:
        """Search for up to k centres, afresh or from `start`."""
        settings, x = self.settings, points.x
        if len(x) <= k:
            return self.context.as_centers(x)
        logger.info("searching for %s centres on %s rows", f"{k:,}", f"{len(x):,}")
        shifted, tolerance = x - self.origin, settings.rel_tol or Settings.rel_tol
        rows = SearchRows(shifted.within(shifted.used()), points.weight, self.context)
        if start is not None:
            label = SparseIndex(start, None, self.context.spherical).search(x).label
            best = search.improved(SparseClustering.of(rows, label), k, tolerance)
        elif settings.max_iter:
            starts = (search.started(rows, k, settings.forgy) for _ in range(settings.n_init))
            tries = (search.improved(first, k, tolerance) for first in starts)
            best = min(tries, key=lambda state: state.cost)
        else:
            best = SparseClustering.of(rows, search.seeds(rows, k, settings.forgy))
        if settings.max_iter and not settings.rel_tol:
            best = search.at_rest(best)
        origins = self.origin[np.zeros(len(best), np.int64)]
        sums = x.sums_by(best.label, points.weight, origins)
        return self.context.as_centers(sums.divided(sum_by(best.label, points.weight)) + origins)

    def full_index(
        self, centers: Sparse, points: SparsePoints, k: int, is_empty: Mask | None = None
    ) -> SparseIndex:
        """Index k different centres. The costliest points replace absent, empty or equal ones."""
        is_free = repeated_rows(centers) if is_empty is None else is_empty | repeated_rows(centers)
        free = np.r_[np.flatnonzero(is_free), len(centers) : k].astype(int)
        spare = spare_centers(centers[np.flatnonzero(~is_free)], points, len(free), self.context)
        place = np.r_[: len(centers), np.full(k - len(centers), -1)].astype(int)
        if self.settings.initial_centers is None:  # with too few rows, a given centre stays
            place[free] = -1
        place[free[: len(spare)]] = len(centers) + np.arange(len(spare))
        centers = ordered(Sparse.concat([centers, spare])[place[place >= 0]], self.settings)
        return SparseIndex(centers, None, self.context.spherical, self.origin)
