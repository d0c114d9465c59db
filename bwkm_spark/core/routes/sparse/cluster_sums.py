"""One Lloyd step on all rows: the exact cost of some centres, and the means of their rows."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, sum_by
from bwkm_spark.core.fitting import Data
from bwkm_spark.core.kmeans import Index
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.rows import Points
from bwkm_spark.core.sparse import Sparse

# Costs are also added up by distance and by hash, so that a far or heavy row outweighs its bucket.
SHELLS, BUCKETS = 32, 64
# A merging task gets the sums of about so many of the input's cells, and adds up so many at once.
_GROUP_CELLS, _HELD_CELLS = 1 << 22, 1 << 21


@dataclass(frozen=True)
class ClusterSums:
    size: Ints  # (m,) rows
    weight: Floats  # (m,)
    cost: Floats  # (m,)
    sums: Sparse  # (m, d) of the rows, from the origin
    buckets: Floats  # (SHELLS x BUCKETS,) costs
    longest: float  # of the rows

    def means(self, origin: Sparse) -> Sparse:
        """Divide the sums by their weights. Where there is none, the mean is the origin."""
        return self.sums.with_values(self.sums.values / self.weight[self.sums.row_ids]) + origin


def _joined(pieces: list[ClusterSums], of_arrays: Any, of_sums: Any) -> ClusterSums:
    *figures, sums, buckets, longest = zip(*(vars(t).values() for t in pieces), strict=True)
    size, weight, cost = map(of_arrays, figures)
    return ClusterSums(size, weight, cost, of_sums(sums), np.asarray(sum(buckets)), max(longest))


def _added(pieces: list[ClusterSums]) -> ClusterSums:
    return _joined(pieces, sum, Sparse.total)


def _finished(pieces: Iterable[ClusterSums]) -> ClusterSums:
    held: list[ClusterSums] = []
    cells = 0
    for totals in pieces:
        held, cells = [*held, totals], cells + len(totals.sums.values) + len(totals.buckets)
        if cells > max(_HELD_CELLS, len(held[0].sums.values)):
            held, cells = [_added(held)], 0
    total = _added(held)
    sums = total.sums.with_values(rounded(total.sums.values))
    return replace(total, weight=rounded(total.weight), sums=sums)


@dataclass(frozen=True)
class ClusterSumsPass:
    """The pass that sums rows by cluster; or the rows of `wanted` buckets, by both."""

    title: ClassVar[str] = "cluster sums"
    index: Index
    origin: Sparse  # one row
    typical: float  # squared distance
    wanted: Ints | None = None  # ascending
    groups: int = 1

    def run(self, data: Data) -> ClusterSums:
        cells = len(Sparse.of(data.sample.points.x).values) / data.sample.rate
        job = replace(self, groups=min(int(cells / _GROUP_CELLS) + 1, self._keys))
        return _joined(data.shuffle(job, None), np.concatenate, Sparse.concat)

    @property
    def result_bytes(self) -> int:
        return self.index.centers.nbytes

    @property
    def finish(self) -> Callable[[Iterable[ClusterSums]], ClusterSums]:
        return _finished

    @property
    def _keys(self) -> int:
        return len(self.index.centers) * (1 if self.wanted is None else len(self.wanted))

    def shells(self, squared: Floats) -> Ints:
        with np.errstate(over="ignore"):
            times = np.maximum(squared / self.typical, 1)
        shell: Ints = np.minimum(np.log2(times) // 3, SHELLS - 1).astype(np.int64)
        return shell

    def setup_messages(self) -> Iterator[tuple[int, ClusterSums]]:
        nothing, no_key = Points.of(self.origin[:0]), np.zeros(0, np.int64)
        return self._split(nothing, no_key, np.zeros(0), no_key)

    def scatter(self, rows: Points) -> tuple[Iterable[tuple[int, ClusterSums]], int]:
        found = self.index.search(rows.x)
        key, squared = found.label, self.index.squared_to(rows.x, found.label)
        bucket = self.shells(squared) * BUCKETS + rows.hashes % BUCKETS
        if self.wanted is not None:
            at = np.flatnonzero(np.isin(bucket, self.wanted))
            key = key[at] + len(self.index.centers) * np.searchsorted(self.wanted, bucket[at])
            rows, squared, bucket = rows[at], squared[at], bucket[at]
        return list(self._split(rows, key, rows.weight * squared, bucket)), found.distances

    def _split(
        self, rows: Points, key: Ints, cost: Floats, bucket: Ints
    ) -> Iterator[tuple[int, ClusterSums]]:
        x, keys = Sparse.of(rows.x) - self.origin, self._keys
        weighted = x.values * rows.weight[x.row_ids]
        sums = Sparse.summed(key[x.row_ids], x.indices, weighted, (keys, x.width))
        size, weight, costs = (sum_by(key, each, keys) for each in (rows.count, rows.weight, cost))
        buckets = sum_by(bucket, cost, SHELLS * BUCKETS)
        longest = float(np.sqrt(Sparse.of(rows.x).norms.max(initial=0)))
        for group in range(self.groups):
            own = slice(keys * group // self.groups, keys * (group + 1) // self.groups)
            figures = size[own].astype(np.int64), weight[own], costs[own]
            own_buckets = np.zeros(1) if group else buckets  # the first group adds them up
            yield group, ClusterSums(*figures, sums[own], own_buckets, longest)
