"""The pass that describes each column of sparse rows."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, run_starts
from bwkm_spark.core.pass_result import FLOAT, INT, Layout, PassResult, rounded
from bwkm_spark.core.rows import Points, Space
from bwkm_spark.core.sparse import Sparse

_ALL_ROWS = -1


@dataclass(frozen=True)
class ColumnStats(PassResult):
    """The moments of each column, over the rows where it is not 0. The first key is all rows."""

    count: Ints
    weight: Floats
    low: Floats
    offset: Floats  # of the mean, from `low`
    sse: Floats  # squared, and added up

    def without_noise(self) -> "ColumnStats":
        sums = {name: rounded(getattr(self, name)) for name in ("weight", "offset", "sse")}
        return replace(self, **sums)

    def described(self, width: int) -> tuple[Sparse, Sparse, Sparse]:
        """Compute the means, the standard deviations and the shares that are not 0, a row each."""
        own, total = self[np.arange(1, len(self))], self.weight[0]
        share = np.where(own.count < self.count[0], np.minimum(own.weight / total, 1), 1)
        mean, first = own.low + own.offset, np.zeros(len(own), np.int64)
        spread = np.sqrt(own.sse / total + share * (1 - share) * mean**2)

        def row(values: Floats) -> Sparse:
            return Sparse.ordered(first, own.key, values, (1, width))

        return row(share * mean), row(spread), row(share)


@dataclass(frozen=True)
class ColumnStatsPass:
    title: ClassVar[str] = "columns"

    def layout(self, space: Space) -> Layout[ColumnStats]:
        return Layout.of(ColumnStats, count=INT, weight=FLOAT, low=FLOAT, offset=FLOAT, sse=FLOAT)

    def reduce(self, rows: Points) -> tuple[ColumnStats, int]:
        rows = rows.where(rows.weight > 0)
        x = Sparse.of(rows.x)
        row = np.r_[np.arange(len(x)), x.row_ids]
        key, value = np.r_[np.full(len(x), _ALL_ROWS), x.indices], np.r_[np.zeros(len(x)), x.values]
        zeros = np.zeros(len(row))
        return self.merge(
            [ColumnStats(key, rows.count[row], rows.weight[row], value, zeros, zeros)]
        ), 0

    @staticmethod
    def merge(pieces: list[ColumnStats]) -> ColumnStats:
        parts = ColumnStats.concat(pieces)
        if not len(parts):
            return parts
        parts = parts[np.argsort(parts.key)]
        first = run_starts(parts.key)
        lengths = np.diff(np.r_[first, len(parts)])
        weight, low = np.add.reduceat(parts.weight, first), np.minimum.reduceat(parts.low, first)
        means = parts.low - np.repeat(low, lengths) + parts.offset
        offset = np.add.reduceat(parts.weight * means, first) / weight
        sse = parts.sse + parts.weight * (means - np.repeat(offset, lengths)) ** 2
        count, sse = (np.add.reduceat(each, first) for each in (parts.count, sse))
        return ColumnStats(parts.key[first], count, weight, low, offset, sse)
