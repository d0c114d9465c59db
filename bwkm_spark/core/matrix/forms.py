"""Operations on dense or sparse rows, for callers that need not know which they have."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar, overload

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask
from bwkm_spark.core.matrix.dense import Dense
from bwkm_spark.core.matrix.sparse import Sparse

Matrix: TypeAlias = Floats | Sparse
M = TypeVar("M", Floats, Sparse)
R = TypeVar("R", bound="Records")


@overload
def rows_of(x: Sparse) -> Sparse: ...
@overload
def rows_of(x: Floats) -> Dense: ...
def rows_of(x: Matrix) -> Dense | Sparse:
    """Get the operations on a matrix's rows. Those that give rows give them in the form of x."""
    return x if isinstance(x, Sparse) else Dense(x)


def stacked(pieces: Sequence[Any]) -> Any:
    """Concatenate arrays, or sparse matrices."""
    return rows_of(pieces[0]).concat(pieces)


def shifts(before: M, after: M) -> Floats:
    """Compute how far each row has moved."""
    return np.sqrt(rows_of(after - before).norms)


@dataclass(frozen=True)
class Records:
    """Arrays that travel together.

    A subclass's fields are arrays or sparse matrices, with one row for each record. Its last
    fields may be None.
    """

    @classmethod
    def concat(cls: type[R], pieces: Sequence[R]) -> R:
        if len(pieces) == 1:
            return pieces[0]
        return cls(*map(stacked, zip(*(piece._columns for piece in pieces), strict=False)))

    @property
    def _columns(self) -> list[Any]:
        return [column for column in vars(self).values() if column is not None]

    def __len__(self) -> int:
        return len(self._columns[0])

    def __getitem__(self: R, rows: Ints | slice) -> R:
        """Select by positions, as a copy; or by a slice, as a view."""
        if isinstance(rows, slice):
            return type(self)(*(column[rows] for column in self._columns))
        return type(self)(*(column.take(rows, axis=0) for column in self._columns))

    def where(self: R, keep: Mask) -> R:
        return self if keep.all() else self[np.flatnonzero(keep)]
