"""Sparse centres on the driver: from the sample, in their order, and k different ones."""

import logging
from dataclasses import dataclass
from functools import cmp_to_key

import numpy as np

from bwkm_spark.core.arrays import Ints, Mask, groups_of, sum_by
from bwkm_spark.core.kmeans import Context, SparseIndex
from bwkm_spark.core.routes.sparse import search
from bwkm_spark.core.routes.sparse.partition import Partition, Rows
from bwkm_spark.core.rows import Points, repeated_rows
from bwkm_spark.core.settings import Settings
from bwkm_spark.core.sparse import Sparse

logger = logging.getLogger("bwkm_spark")

# A column is offset if its middle value lies this many of its usual deviations from 0.
_OFFSET = 1000


def origin_of(points: Points, spherical: bool) -> Sparse:
    """A middle value of each column that every row has, and that is offset. Sums start there."""
    x, columns, values = Sparse.of(points.x), [], []
    shortest = x[np.array([x.lengths.argmin()])].indices[: 0 if spherical else None]
    place = x.places(shortest)
    shared = np.flatnonzero(place < len(shortest))
    for j, cells in groups_of(place[shared]):
        if len(cells) == len(x):
            own = np.sort(x.values[shared[cells]])
            low, middle, high = own[[len(x) // 4, len(x) // 2, 3 * len(x) // 4]]
            columns.append(shortest[j])
            values.append(middle * (abs(middle) > _OFFSET * (high - low)))
    row = np.zeros(len(columns), np.int64)
    return Sparse.ordered(row, np.array(columns, np.int64), np.array(values), (1, x.width))


@dataclass(frozen=True)
class Solver:
    origin: Sparse
    settings: Settings
    context: Context

    def solve(self, points: Points, k: int, start: Sparse | None = None) -> Sparse:
        """Search for up to k centres, afresh or from `start`."""
        settings, x = self.settings, Sparse.of(points.x)
        if len(x) <= k:
            return self.projected(x)
        logger.info("searching for %s centres on %s rows", f"{k:,}", f"{len(x):,}")
        shifted, tolerance = x - self.origin, settings.rel_tol or Settings.rel_tol
        rows = Rows(shifted.within(shifted.used()), points.weight, self.context)
        if start is not None:
            label = SparseIndex(start, None, self.context.spherical).search(x).label
            best = search.improved(Partition.of(rows, label), k, tolerance)
        elif settings.max_iter:
            starts = (search.started(rows, k, settings.forgy) for _ in range(settings.n_init))
            tries = (search.improved(first, k, tolerance) for first in starts)
            best = min(tries, key=lambda state: state.cost)
        else:
            best = Partition.of(rows, search.seeds(rows, k, settings.forgy))
        if settings.max_iter and not settings.rel_tol:
            best = search.at_rest(best)
        label, mass = best.label[shifted.row_ids], sum_by(best.label, points.weight)
        sums = Sparse.summed(label, shifted.indices, rows.weighted, (len(mass), x.width))
        return self.projected(sums.with_values(sums.values / mass[sums.row_ids]) + self.origin)

    def projected(self, means: Sparse) -> Sparse:
        """Turn means into centres. On the sphere, a mean of 0 takes the first axis."""
        if not self.context.spherical:
            return means
        lost = np.flatnonzero(means.lengths == 0)
        axis = Sparse.ordered(lost, 0 * lost, np.ones(len(lost)), means.shape)
        return (means + axis).unit()

    def full_index(
        self, centers: Sparse, points: Points, k: int, is_empty: Mask | None = None
    ) -> SparseIndex:
        """Index k different centres. The costliest points replace absent, empty or equal ones."""
        is_free = repeated_rows(centers) if is_empty is None else is_empty | repeated_rows(centers)
        free = np.r_[np.flatnonzero(is_free), len(centers) : k].astype(int)
        if not len(free):
            return self.index(centers)
        kept = np.setdiff1d(np.arange(len(centers)), free)
        index = SparseIndex(centers[kept], None, self.context.spherical)
        found = index.search(points.x)
        self.context.distances += found.distances
        cost = points.weight * index.squared_to(points.x, found.label)
        costliest = np.argsort(-cost, kind="stable")[: min(len(free), np.count_nonzero(cost))]
        place = np.r_[: len(centers), np.full(k - len(centers), -1)].astype(int)
        if self.settings.initial_centers is None:
            place[free] = -1
        place[free[: len(costliest)]] = len(centers) + np.arange(len(costliest))
        choices = Sparse.concat([centers, Sparse.of(points.x)[costliest]])
        return self.index(choices[place[place >= 0]])

    def index(self, centers: Sparse) -> SparseIndex:
        """Index the centres in their final order, which decides ties."""
        is_given = self.settings.initial_centers is not None
        centers = centers if is_given else centers[_lexicographic(centers)]
        return SparseIndex(centers, None, self.context.spherical)


def _lexicographic(centers: Sparse) -> Ints:
    rows = [centers[i : i + 1] for i in range(len(centers))]

    def compared(i: int, j: int) -> int:
        a, b = rows[i], rows[j]
        n = min(len(a.values), len(b.values))
        same = (a.indices[:n] == b.indices[:n]) & (a.values[:n] == b.values[:n])
        at = n if same.all() else int(same.argmin())
        (p, u), (q, v) = (
            (r.indices[at], r.values[at]) if at < len(r.values) else (r.width, 0.0) for r in (a, b)
        )
        return int(np.sign(u * (p <= q) - v * (q <= p)))

    return np.array(sorted(range(len(rows)), key=cmp_to_key(compared)), np.int64)
