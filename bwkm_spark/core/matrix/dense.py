"""An array's rows, with the operations that sparse rows have."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask, row_norms, sequential_norms, sum_by, tiles
from bwkm_spark.core.matrix.sparse import Sparse

# So many features nearly always settle the order of rows.
_LEADING = 4


@dataclass(frozen=True)
class Dense:
    """A view of an (n, d) array. Each method is that of `Sparse`, where it is described."""

    x: Floats
    concat = staticmethod(np.concatenate)

    @property
    def norms(self) -> Floats:
        return row_norms(self.x)

    @property
    def row_values(self) -> int:
        return int(self.x.shape[1])

    def dense(self) -> Floats:
        return self.x

    def same_form(self, x: Floats | Sparse) -> Floats:
        return (x.dense() if isinstance(x, Sparse) else x).astype(self.x.dtype, copy=False)

    def peak(self) -> float:
        return max(-float(self.x.min(initial=0)), float(self.x.max(initial=0)))

    def peaks(self) -> Floats:
        peaks: Floats = np.abs(self.x).max(axis=1)
        return peaks

    def are_finite(self) -> Mask:
        return np.asarray(np.isfinite(self.x).all(axis=1))

    def differs(self, other: Floats) -> Mask:
        return np.asarray((self.x != other).any(axis=1))

    def mapped(self, function: Callable[[Floats], Floats]) -> Floats:
        return function(self.x)

    def divided(self, by: Floats) -> Floats:
        return np.asarray(np.divide(self.x, np.where(by, by, np.inf)[:, None], dtype=np.float64))

    def unit(self) -> Floats:
        length = np.sqrt(row_norms(self.x.astype(np.float64, copy=False)))
        unit = self.divided(length)
        unit[length == 0, 0] = 1
        return unit

    def directions(self) -> Floats:
        x = self.divided(self.peaks())
        return Dense(x).divided(np.sqrt(sequential_norms(x)))

    def sums_by(self, group: Ints, weight: Floats, origins: Floats) -> Floats:
        k, d = origins.shape
        total = np.zeros(k * d)
        for tile in tiles(len(self.x), d, at_least=k):
            offsets = np.subtract(self.x[tile], origins.take(group[tile], axis=0), dtype=np.float64)
            offsets *= weight[tile, None]
            cell = group[tile, None] * d + np.arange(d)
            total += sum_by(cell.reshape(-1), offsets.reshape(-1), k * d)
        return total.reshape(k, d)

    def diameter(self) -> float:
        return float(np.hypot.reduce(np.ptp(self.x, axis=0), dtype=np.float64))

    def order(self) -> Ints:
        order: Ints = np.lexsort(self.x.T[:_LEADING][::-1])
        leading = self.x[order, :_LEADING]
        is_decided = (leading[1:] != leading[:-1]).any(axis=1).all()
        return order if is_decided else np.lexsort(self.x.T[::-1])
