"""Rows that hold only their non-zero values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, cmp_to_key
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask, ratio, run_starts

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
    def of(cls, x: "Floats | Sparse") -> "Sparse":
        """Convert a matrix, or a single row."""
        if isinstance(x, Sparse):
            return x
        x = np.atleast_2d(x)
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

    def take(self, rows: Ints, axis: int) -> "Sparse":
        """Select rows, as an array's `take` does along axis 0."""
        return self[rows]

    def __add__(self, other: "Sparse") -> "Sparse":
        """Add a matrix of as many rows, or one row to all."""
        if not (len(self) and len(other.values)):
            return self
        repeated = other if len(other) == len(self) else other[np.zeros(len(self), np.int64)]
        both = Sparse.concat([self, repeated])
        return Sparse.summed(both.row_ids % len(self), both.indices, both.values, self.shape)

    def __sub__(self, other: "Sparse") -> "Sparse":
        return self + replace(other, values=-other.values)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.width

    @property
    def nbytes(self) -> int:
        return self.indices.nbytes + self.values.nbytes

    @property
    def row_values(self) -> int:
        """What an average row takes to work on, in values. A cell needs a column and a row too."""
        return 1 + 2 * len(self.values) // max(len(self), 1)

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

    def peak(self) -> float:
        """Find the largest size of any value, or NaN if there is one."""
        return float(np.abs(self.values).max(initial=0))

    def peaks(self) -> Floats:
        """The largest size of a value in each row, or NaN if it has one."""
        peaks: Floats = self.per_row(np.maximum, np.abs(self.values))
        return peaks

    def with_values(self, values: Floats) -> "Sparse":
        if values.all():
            return replace(self, values=values)
        return Sparse.ordered(self.row_ids, self.indices, values, self.shape)

    def same_form(self, x: "Floats | Sparse") -> "Sparse":
        """Convert other rows to the form and type of these."""
        return Sparse.of(x)

    def are_finite(self) -> Mask:
        """Which rows hold no NaN and no infinity."""
        return np.isfinite(self.peaks())

    def differs(self, other: "Sparse") -> Mask:
        """Which rows differ from those of the other matrix."""
        return (self - other).lengths > 0

    def mapped(self, function: Callable[[Floats], Floats]) -> "Sparse":
        """Apply a function to each value. It must leave 0 as it is."""
        return self.with_values(function(self.values))

    def divided(self, by: Floats) -> "Sparse":
        """Divide each row by its own number, in float64. Where that is 0, the row becomes 0."""
        return self.with_values(ratio(self.values, by[self.row_ids]))

    def unit(self) -> "Sparse":
        """Scale each row to length 1. A row of length 0 takes the first axis."""
        lost = np.flatnonzero(self.norms == 0)
        axis = Sparse.ordered(lost, 0 * lost, np.ones(len(lost)), self.shape)
        return self.divided(np.sqrt(self.norms)) + axis

    def directions(self) -> "Sparse":
        """Scale rows of any size to length 1. Dividing by the peak first keeps squares in range."""
        return self.divided(self.peaks()).unit()

    def sums_by(self, group: Ints, weight: Floats, origins: "Sparse") -> "Sparse":
        """Add up weight x (row - origin) in each group. `origins` has a row for each group."""
        x = self - origins[group]
        weighted = x.values * weight[x.row_ids]
        return Sparse.summed(group[x.row_ids], x.indices, weighted, origins.shape)

    def diameter(self) -> float:
        """Bound the distance between any two rows from above."""
        return 2 * float(self.per_row(np.hypot, np.abs(self.values)).max())

    def order(self) -> Ints:
        """Find the lexicographic order of the rows."""
        rows = [self[i : i + 1] for i in range(len(self))]
        keys = [*map(cmp_to_key(_compared), rows)]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)

    def used(self) -> Ints:
        """The columns that have a cell."""
        ordered = np.sort(self.indices)
        return ordered[run_starts(ordered)]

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
        except ImportError:  # executors, and a server of a LocalModel, need not have SciPy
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


def _compared(a: Sparse, b: Sparse) -> int:
    """Give the sign of a - b in the first column where these two rows differ."""
    n = min(len(a.values), len(b.values))
    same = (a.indices[:n] == b.indices[:n]) & (a.values[:n] == b.values[:n])
    at = n if same.all() else int(same.argmin())
    (p, u), (q, v) = (
        (row.indices[at], row.values[at]) if at < len(row.values) else (row.width, 0.0)
        for row in (a, b)
    )
    return int(np.sign(u * (p <= q) - v * (q <= p)))
