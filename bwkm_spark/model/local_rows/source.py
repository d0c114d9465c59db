"""Local rows as a source for a fit, which reads them as it would read a DataFrame."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from bwkm_spark.core.arrays import Floats, ratio
from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.features import (
    MISSING_VALUE,
    ColumnStats,
    ColumnSteps,
)
from bwkm_spark.core.limits import SPARSE_FEATURES, check_size
from bwkm_spark.core.matrix import Sparse, rows_of
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.passes import MemorySource
from bwkm_spark.core.rows import AnyPoints, Points, Space, SparseSpace, is_valid_weight
from bwkm_spark.model.arrow import to_floats, to_matrix
from bwkm_spark.model.input import Input
from bwkm_spark.model.local_rows import tables
from bwkm_spark.model.local_rows.names import ABSENT, find, names_of
from bwkm_spark.model.local_rows.texts import Texts


@dataclass(frozen=True)
class LocalTable:
    """The columns that a fit reads."""

    numbers: Any  # (n, p) dense or sparse, with NaN for a null
    weight: Floats | None
    texts: Sequence[Texts] = ()

    @classmethod
    def read(cls, rows: Any, spec: Input) -> "LocalTable":
        """Read a table by name, or an array by position."""
        if hasattr(type(rows), "sparkSession"):
            raise TypeError("fitLocal takes local rows. Give a Spark DataFrame to fit instead.")
        if isinstance(rows, list) and rows and names_of(rows[0]) is not None:
            raise TypeError(
                "fitLocal takes a table or an array. Make a pandas table of these rows."
            )
        if names_of(rows) is None:
            return cls._of_array(rows, spec)
        return cls.of_columns(cls.columns_in(rows, spec), spec)

    @staticmethod
    def columns_in(table: Any, spec: Input) -> list[Any]:
        """Find the features' columns, then the categorical ones, and then any of weights."""
        names = [spec.features] if isinstance(spec.features, str) else spec.features
        columns = columns_of(table, names, "featuresCol, or featuresCols for plain columns,")
        columns += columns_of(table, spec.categorical, "categoricalCols")
        columns += columns_of(table, [spec.weight] if spec.weight else [], "weightCol")
        if len(lengths := set(map(len, columns))) > 1:
            raise InputError(f"The columns have {sorted(lengths)} values. Give each the same.")
        return columns

    @classmethod
    def of_columns(cls, columns: list[Any], spec: Input, width: int | None = None) -> "LocalTable":
        """Convert those columns. Vectors must have this width, or else that of the first."""
        if isinstance(spec.features, str):
            count, numbers = 1, _vectors(columns[0], spec, width)
        else:
            count, names = len(spec.features), [f"Column {name!r}" for name in spec.features]
            numbers = _matrix(columns[:count], names, len(columns[0]))
        weight = tables.numbers_of(columns[-1], f"Column {spec.weight!r}") if spec.weight else None
        return cls(numbers, weight, [*map(Texts.of, columns[count:], spec.categorical)])

    @classmethod
    def of_arrays(
        cls, x: pa.Array, texts: list[pa.Array], weight: pa.Array | None, spec: Input, width: int
    ) -> "LocalTable":
        """Convert rows as Spark hands them over, with all their numbers in one column."""
        if isinstance(spec.features, str):
            numbers = _vectors(x, spec, width)
        else:
            numbers = to_floats(x.flatten()).reshape(len(x), width)
        weights = None if weight is None else to_floats(weight)
        return cls(numbers, weights, [*map(Texts.of, texts, spec.categorical)])

    @classmethod
    def _of_array(cls, rows: Any, spec: Input) -> "LocalTable":
        if spec.weight:
            raise InputError(
                f"weightCol is {spec.weight!r}, and an array has no names. Give a pandas or Arrow "
                "table, or clear weightCol."
            )
        if hasattr(rows, "tocoo") and isinstance(spec.features, str):  # SciPy's sparse matrices
            cells = rows.tocoo()
            return cls(Sparse.summed(cells.row, cells.col, cells.data * 1.0, cells.shape), None)
        x = tables.as_array(rows)
        names = None if isinstance(spec.features, str) else [*spec.features, *spec.categorical]
        if x.ndim != 2 or (names and x.shape[1] != len(names)):
            columns = f"the {len(names)} columns {listed(names)}" if names else "a row for each"
            raise InputError(
                f"fitLocal needs a 2-D array, with {columns}, but it got shape {x.shape}. For one "
                "feature, reshape it to (-1, 1)."
            )
        count = x.shape[1] - len(spec.categorical)
        texts = [*map(Texts.of, x.T[count:], spec.categorical)]
        if x.dtype.kind in "fiub":
            return cls(x[:, :count], None, texts)
        return cls(
            _matrix(x.T[:count], [f"Feature {j}" for j in range(count)], len(x)), None, texts
        )

    def __len__(self) -> int:
        return len(self.numbers)

    def source(self, spec: Input) -> MemorySource:
        """Learn the rows' space, and pack them."""
        x, count = self.numbers, self.numbers.shape[1]
        width = count + len(self.texts)
        may_be_sparse = isinstance(x, Sparse) and spec.may_be_sparse and not spec.needs_column_stats
        check_size(1, width, dense_features=0 if may_be_sparse else width)
        if may_be_sparse and width >= SPARSE_FEATURES:
            space = spec.vector_space(width, self._non_zeros())
            return MemorySource(
                rows_of(x).dense() if space.dense_features else x, self.weight, space
            )
        x = rows_of(x).dense()
        if not spec.needs_column_stats:
            return MemorySource(x, self.weight, spec.fit_space(width))
        x = tables.with_missing_marked(x) if spec.imputes else x
        stats = self._column_stats(Points.of(x, self.weight), spec)
        pairs = zip(stats.categories, self.texts, strict=True)
        codes = [np.take(known.codes(own.values), own.places) for known, own in pairs]
        source = MemorySource(
            np.column_stack([x, *codes]), self.weight, spec.fit_space(width, stats)
        )
        source.column_stats = stats
        return source

    def _non_zeros(self) -> float:
        weight = np.ones(len(self)) if self.weight is None else self.weight
        weight = np.where(is_valid_weight(weight), weight, 0)
        return float(self.numbers.lengths @ weight / (weight.sum() or 1))

    def _column_stats(self, rows: AnyPoints, spec: Input) -> ColumnStats:
        """Learn what the scan of spark/column_stats.py does."""
        space = spec.numbers_space(rows.x.shape[1])
        valid = space.valid(rows)
        x, weight = space.steps.apply(rows.x[valid].astype(np.float64)), rows.weight[valid]
        is_missing = x == MISSING_VALUE
        weights = np.where(is_missing, 0, weight[:, None])
        total = weights.sum(axis=0)
        low = np.where(total > 0, x.min(axis=0, where=weights > 0, initial=np.inf), 0)
        offset = ratio((weights * (x - low)).sum(axis=0), total)
        scatter = rounded((weights * (x - low - offset) ** 2).sum(axis=0))
        most, counted = spec.settings.max_categories, np.where(valid, rows.weight, 0)
        pairs = zip(self.texts, spec.categorical, strict=True)
        return ColumnStats(
            rows=len(rows),
            means=low + rounded(offset),
            std=rounded(np.sqrt(scatter / (weight.sum() or 1))),
            has_values=(total > 0) | (not weight.sum()),
            missing=int(is_missing.sum()),
            categories=tuple(own.commonest(counted, most, name) for own, name in pairs),
        )


def columns_of(table: Any, names: Sequence[str], param: str) -> list[Any]:
    """Find the columns that a param names."""
    found = find(table, names)
    for name in (name for name, own in zip(names, found, strict=True) if own is ABSENT):
        shown = listed([repr(str(own)) for own in names_of(table) or []], 20)
        raise InputError(
            f"The input has no column {name!r}. Its columns are {shown}. Set {param} to the right "
            "name."
        )
    return found


def _matrix(columns: Any, names: list[str], rows: int) -> Floats:
    x = np.empty((rows, len(names)))
    for j, (column, name) in enumerate(zip(columns, names, strict=True)):
        x[:, j] = tables.numbers_of(column, name)
    return x


def _vectors(column: Any, spec: Input, width: int | None) -> Any:
    """Convert a column of lists or Vectors."""
    if not tables.holds_vectors(column):
        raise InputError(
            f"Column {spec.features!r} in featuresCol holds no Vectors or arrays of numbers. Name "
            "number columns in featuresCols."
        )
    vectors = tables.as_vectors(column)
    steps, is_lenient = (
        ColumnSteps(width or _first_length(vectors)),
        spec.settings.handle_invalid != "error",
    )
    kind = SparseSpace if pa.types.is_struct(vectors.type) else Space
    x = to_matrix(vectors, kind(steps, str(spec.features), None, is_lenient))
    if not (spec.imputes and isinstance(x, Sparse)):
        return x
    # A sparse row has one NaN for a null Vector, and all its values are missing.
    is_present = to_floats(vectors.flatten()[3].value_lengths()) > 0
    is_present |= to_floats(vectors.flatten()[1]) > 0
    return np.where(is_present[:, None], x.dense(), np.nan)


def _first_length(vectors: pa.Array) -> int:
    """Find the length of the first vector that is not empty, if there is one."""
    if pa.types.is_struct(vectors.type):
        _, size, _, values = vectors.flatten()
        lengths = np.fmax(to_floats(size), to_floats(values.value_lengths()))
    else:
        lengths = to_floats(vectors.value_lengths())
    return int(next(iter(lengths[lengths > 0]), 1))
