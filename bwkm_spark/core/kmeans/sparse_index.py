"""Distances from sparse rows to centres, which are dense over the columns in use."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, tiles
from bwkm_spark.core.kmeans.dense_index import DenseIndex
from bwkm_spark.core.kmeans.distance import Nearest, product_error
from bwkm_spark.core.kmeans.index import Bounds, Index, Probes
from bwkm_spark.core.kmeans.penalized_index import PenalizedIndex
from bwkm_spark.core.matrix import Matrix, Sparse

# |x|^2 - 2 x.c + |c|^2 cancels. Below this share of |x|^2, it is done again by differences.
_CANCELLED = 1e-6
# Those pairs are done so many cells at a time, which bounds their memory.
_PAIR_CELLS = 1 << 20


@dataclass(frozen=True)
class CenterTable:
    """Centres as a dense matrix over the columns in use, which `Sparse.within` numbers."""

    values: Floats  # (columns, k); in float32, distances are only rough
    spherical: bool  # each has length 1, so a row that shares no column with any is a true tie

    @cached_property
    def norms(self) -> Floats:
        if self.spherical:
            return np.ones(self.values.shape[1], self.values.dtype)
        norms: Floats = np.einsum("ij,ij->j", self.values, self.values)
        return norms

    def squared(self, x: Sparse) -> Floats:
        """Compute all (n, k) squared distances."""
        squared, own = x.times(self.values), x.norms.astype(self.values.dtype)[:, None]
        squared *= -2
        squared += self.norms
        squared += own
        if squared.dtype == np.float64:
            row, label = np.divmod(np.flatnonzero(squared < _CANCELLED * own), squared.shape[1])
            step = _PAIR_CELLS // int(x.lengths.max(initial=1)) + 1
            for start in range(0, len(row), step):
                pairs = row[start : start + step], label[start : start + step]
                squared[pairs] = self.squared_to(x[pairs[0]], pairs[1])
        return squared

    def nearest(self, x: Sparse) -> Ints:
        label = np.zeros(len(x), np.int64)
        for tile in tiles(len(x), self.values.shape[1] // 8, at_least=64):
            label[tile] = self.squared(x[tile]).argmin(axis=1)
        return label

    @cached_property
    def _totals(self) -> Floats:
        """Each centre's sums of `_parts`."""
        totals = np.zeros((3, self.values.shape[1]))
        for tile in tiles(*self.values.shape):
            totals += [part.sum(axis=0) for part in _parts(self.values[tile], self.norms)]
        return totals

    def squared_to(self, x: Sparse, label: Ints) -> Floats:
        """Compute each row's squared distance to one centre.

        It takes differences in the row's columns, and the centre's other squares.
        """
        center = label[x.row_ids]
        there = self.values[x.indices, center]
        coarse, fine, cells = (
            total[label] - x.row_sums(part)
            for total, part in zip(self._totals, _parts(there, self.norms[center]), strict=True)
        )
        rest = np.where(cells > 0, np.maximum(coarse + fine, 0), 0)
        return x.row_sums((x.values - there) ** 2) + rest


def _parts(values: Floats, norm: Floats) -> tuple[Floats, Floats, Any]:
    """Split squares into a coarse part, whose sums up to `norm` are exact, and the rest.

    A column of timestamps then takes no precision from the others.
    """
    squares = np.square(values, dtype=np.float64)
    coarse = (squares + 2 * norm) - 2 * norm
    return coarse, squares - coarse, values != 0


@dataclass(frozen=True)
class SparseIndex(Index):
    centers: Sparse
    spherical: bool = False
    origin: Sparse | None = None  # one row, of the columns that lie far from 0 in every row

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseIndex, (self.centers, None, self.spherical, self.origin)

    @cached_property
    def _used(self) -> Ints:
        return self.centers.used()

    @cached_property
    def _table(self) -> CenterTable:
        return center_table(self.centers.within(self._used), self.spherical)

    def _nearest(self, x: Sparse, bounds: Bounds) -> tuple[Nearest, int]:
        return Nearest.unbounded(self._table.nearest(x.within(self._used))), len(x) * len(self)

    def squared(self, x: Sparse) -> Floats:
        return self._table.squared(x.within(self._used))

    def squared_to(self, x: Sparse, label: Ints, for_ties: bool = False) -> Floats:
        return self._table.squared_to(x.within(self._used), label)

    def error_of_squared(self, x: Sparse, squared: Floats) -> Floats:
        error = product_error(int(x.lengths.max(initial=0)), np.float64)
        return np.asarray(error * (2 * x.norms + np.abs(squared)))

    def origins(self, label: Ints) -> Sparse:
        origin = self.origin or self.centers[:1].mapped(np.zeros_like)
        return origin[np.zeros_like(label)]


def center_table(centers: Sparse, spherical: bool) -> CenterTable:
    values = np.zeros((centers.width, len(centers)))
    values[centers.indices, centers.row_ids] = centers.values
    return CenterTable(values, spherical)


def index_of(
    centers: Matrix,
    probes: Probes | None = None,
    spherical: bool = False,
    penalties: Floats | None = None,
) -> Index:
    """Make the index for centres of this form."""
    if isinstance(centers, Sparse):
        return SparseIndex(centers, None, spherical)
    if penalties is not None:
        return PenalizedIndex(centers, penalties=penalties)
    return DenseIndex(centers, probes)
