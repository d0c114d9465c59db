"""The pass that describes each column of sparse rows."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bwkm_spark.core.blocks import Blocks, merge, summarize
from bwkm_spark.core.matrix import Sparse
from bwkm_spark.core.pass_result import Layout
from bwkm_spark.core.rows import AnyPoints, Points, Space


@dataclass(frozen=True)
class NonZerosPass:
    """The pass that gives each column's statistics, over the values that are not 0.

    They are those of a block in one dimension. Column j has the key j + 1; key 0 counts all rows.
    """

    title: ClassVar[str] = "non-zeros by column"
    merge = staticmethod(merge)

    def layout(self, space: Space) -> Layout[Blocks]:
        return Blocks.layout(1)

    def reduce(self, rows: AnyPoints) -> tuple[Blocks, int]:
        rows = rows.where(rows.weight > 0)
        x, zeros = Sparse.of(rows.x), np.zeros(len(rows), np.int64)
        row = np.r_[np.arange(len(x)), x.row_ids]
        cells = Points(np.r_[zeros, x.values][:, None], rows.weight[row], rows.count[row])
        return summarize(cells, np.r_[zeros, x.indices + 1]), 0


def column_moments(stats: Blocks, width: int) -> Sparse:
    """Turn column statistics into two sparse rows: the means and the standard deviations."""
    own, total = stats[1:], stats.weight[0]
    share = np.where(own.count < stats.count[0], np.minimum(own.weight / total, 1), 1)
    mean = own.mean[:, 0]
    std = np.sqrt(own.sse / total + share * (1 - share) * mean**2)
    row = np.repeat([0, 1], len(own))
    return Sparse.ordered(row, np.tile(own.key - 1, 2), np.r_[share * mean, std], (2, width))


def moments_of(rows: AnyPoints) -> Sparse:
    """Compute the columns' means and standard deviations, a row each, on the driver."""
    return column_moments(NonZerosPass().reduce(rows)[0], rows.x.shape[1])
