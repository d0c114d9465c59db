"""Rows that hold only their non-zero values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask, row_norms, run_starts

# Columns are looked up in a table if the rows are at most this many times longer than their cells.
_TABLE_PER_CELL = 16


@dataclass(frozen=True, eq=False)
class Sparse:
    """A CSR matrix. A row's columns ascend, and no cell is 0, so equal rows are stored alike."""

    indptr: Ints  # (n + 1,) from 0
    indices: Ints  # (cells,) int32 columns
    values: Floats  # (cells,)
    width: int

    @classmethod
    def of(cls, x: "Matrix") -> "Sparse":
        if isinstance(x, Sparse):
            return x
        row, column = np.nonzero(x)
        return cls.ordered(row, column, x[row, column], x.shape)

    @classmethod
    def ordered(cls, row: Ints, column: Ints, value: Floats, shape: Sequence[int]) -> "Sparse":
        """Build from cells in order of row and column. Zeros are left out."""
        if not value.all():
            kept = np.flatnonzero(value)
            row, column, value = row[kept], column[kept], value[kept]
        indptr = np.searchsorted(row, np.arange(shape[0] + 1))
        return cls(indptr, column.astype(np.int32), np.asarray(value, np.float64), shape[1])

    @classmethod
    def summed(cls, row: Ints, column: Ints, value: Floats, shape: Sequence[int]) -> "Sparse":
        """Build from cells in any order. Those in one place are added up."""
        key = row.astype(np.int64) * shape[1] + column
        order = np.argsort(key)
        key = key[order]
        first = run_starts(key)
        total = np.add.reduceat(value[order], first) if len(first) else value
        return cls.ordered(*np.divmod(key[first], shape[1]), total, shape)

    @classmethod
    def concat(cls, pieces: Sequence["Sparse"]) -> "Sparse":
        indptr = np.cumsum(np.concatenate([[0], *(piece.lengths for piece in pieces)]))
        cells = zip(*((piece.indices, piece.values) for piece in pieces), strict=True)
        columns, values = map(np.concatenate, cells)
        return cls(indptr.astype(np.int64), columns, values, pieces[0].width)

    @classmethod
    def total(cls, pieces: Sequence["Sparse"]) -> "Sparse":
        cells = zip(*((p.row_ids, p.indices, p.values) for p in pieces), strict=True)
        row, column, value = map(np.concatenate, cells)
        return cls.summed(row, column, value, pieces[0].shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sparse, (self.indptr, self.indices, self.values, self.width)

    def __len__(self) -> int:
        return len(self.indptr) - 1

    def __getitem__(self, rows: Ints | slice) -> "Sparse":
        cells: Ints | slice
        if isinstance(rows, slice):
            first, last, _ = rows.indices(len(self))
            indptr = self.indptr[first : last + 1] - self.indptr[first]
            cells = slice(self.indptr[first], self.indptr[last])
        else:
            lengths = self.lengths[rows]
            indptr = np.r_[0, np.cumsum(lengths)].astype(np.int64)
            cells = np.repeat(self.indptr[rows] - indptr[:-1], lengths) + np.arange(indptr[-1])
        return Sparse(indptr, self.indices[cells], self.values[cells], self.width)

    def __add__(self, other: "Sparse") -> "Sparse":
        """Add a matrix of as many rows, or one row to all."""
        if not len(other.values):
            return self
        spread = other if len(other) == len(self) else other[np.zeros(len(self), np.int64)]
        return Sparse.total([self, spread])

    def __sub__(self, other: "Sparse") -> "Sparse":
        return self + replace(other, values=-other.values)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.width

    @property
    def nbytes(self) -> int:
        return self.indices.nbytes + self.values.nbytes

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.indptr)

    @cached_property
    def row_ids(self) -> Ints:
        """Each cell's row."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def norms(self) -> Floats:
        """The squared length of each row."""
        return self.row_sums(self.values**2)

    def row_sums(self, values: Floats) -> Floats:
        sums: Floats = self.per_row(np.add, values.astype(np.float64, copy=False))
        return sums

    def per_row(self, operation: np.ufunc, values: Any) -> Any:
        """A value for each cell, reduced over each row; 0 for an empty one."""
        result, filled = np.zeros(len(self), values.dtype), np.flatnonzero(self.lengths)
        result[filled] = operation.reduceat(values, self.indptr[filled]) if len(filled) else 0
        return result

    def peaks(self) -> Floats:
        """The largest size of a value in each row, or NaN if it has one."""
        peaks: Floats = self.per_row(np.maximum, np.abs(self.values))
        return peaks

    def with_values(self, values: Floats) -> "Sparse":
        if values.all():
            return replace(self, values=values)
        return Sparse.ordered(self.row_ids, self.indices, values, self.shape)

    def unit(self) -> "Sparse":
        """Scale each row to length 1, by its largest entry first so that squares stay in range."""
        x = self.with_values(self.values / np.repeat(self.peaks(), self.lengths))
        return x.with_values(x.values / np.sqrt(x.norms)[x.row_ids])

    def differs(self, other: "Sparse") -> Mask:
        return (self - other).lengths > 0

    def used(self) -> Ints:
        """The columns that have a cell."""
        ordered = np.sort(self.indices)
        used: Ints = ordered[run_starts(ordered)]
        return used

    def places(self, known: Ints) -> Ints:
        """Look each cell's column up among these ascending ones. An unknown one gets len(known)."""
        if self.width <= _TABLE_PER_CELL * len(self.indices):
            table = np.full(self.width, len(known), np.int32)
            table[known] = np.arange(len(known))
            return table.take(self.indices)
        place = np.searchsorted(known, self.indices).astype(np.int32)
        place[np.r_[known, -1][place] != self.indices] = len(known)
        return place

    def within(self, known: Ints) -> "Sparse":
        """Renumber the columns by `places`. All unknown ones share the last, in no order."""
        return Sparse(self.indptr, self.places(known), self.values, len(known) + 1)

    def at(self, cells: "Sparse", absent: float = 0.0) -> Floats:
        """Look up this one row's value in the column of each of those cells."""
        values: Floats = np.r_[self.values, absent].take(cells.places(self.indices))
        return values

    def dense(self, known: Ints | None = None) -> Floats:
        """Convert to an array of all columns, or of these ascending ones."""
        rows = self if known is None else self.within(known)
        x = np.zeros(rows.shape)
        x[self.row_ids, rows.indices] = self.values
        return x if known is None else x[:, :-1]

    def times(self, table: Floats) -> Floats:
        """The product, in the table's type. A row's result does not depend on the other rows."""
        values = self.values.astype(table.dtype, copy=False)
        try:
            from scipy.sparse import csr_matrix
        except ImportError:  # executors need not have SciPy
            return self._times_in_numpy(values, table)
        return np.asarray(csr_matrix((values, self.indices, self.indptr), self.shape) @ table)

    def _times_in_numpy(self, values: Floats, table: Floats) -> Floats:
        """Multiply without SciPy, but in its order: each row's first cell, then its second."""
        order = np.argsort(-self.lengths, kind="stable")
        product = np.zeros((len(self), table.shape[1]), table.dtype)
        starts, longer = self.indptr[order], len(self) - np.cumsum(np.bincount(self.lengths))
        for place, rows in enumerate(longer[:-1].tolist()):
            cells = starts[:rows] + place
            product[:rows] += table[self.indices[cells]] * values[cells, None]
        return product[np.argsort(order)]


Matrix: TypeAlias = Floats | Sparse


def stacked(pieces: Sequence[Any]) -> Any:
    """Concatenate arrays, or sparse matrices."""
    return Sparse.concat(pieces) if isinstance(pieces[0], Sparse) else np.concatenate(pieces)


def shifts(before: Matrix, after: Matrix) -> Floats:
    """How far each row has moved."""
    if isinstance(before, Sparse) or isinstance(after, Sparse):
        return np.sqrt((Sparse.of(after) - Sparse.of(before)).norms)
    return np.sqrt(row_norms(after - before))
