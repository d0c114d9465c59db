"""The columns of a pandas or Arrow table, as rows like those that executors get.

pandas takes long to import, so it is used only where the caller already has.
"""

import sys
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, cast

import numpy as np
import pyarrow as pa

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import MISSING_VALUE, ColumnSteps, Fill
from bwkm_spark.core.matrix import Sparse, rows_of
from bwkm_spark.core.rows import Space
from bwkm_spark.model.arrow import VECTOR_FIELDS, to_floats, to_matrix

# So few cells are converted one by one sooner than pandas finds the distinct ones.
_FEW_CELLS = 32


def is_pandas(value: Any, kind: str) -> bool:
    """Whether the value is of that class of pandas."""
    return isinstance(value, getattr(sys.modules.get("pandas"), kind, ()))


def is_table(value: Any) -> bool:
    return isinstance(value, (pa.Table, pa.RecordBatch)) or is_pandas(value, "DataFrame")


def column_at(table: Any, place: int) -> Any:
    if is_pandas(table, "DataFrame"):
        return table.iloc[:, place]
    column = table.column(place)
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def is_sparse_vector(value: Any) -> bool:
    return hasattr(value, "toArray") and hasattr(value, "indices")


def as_sparse(row: Any) -> Sparse:
    """Convert one row: a Vector of either kind, or any sequence of numbers."""
    if is_sparse_vector(row):
        return Sparse.ordered(0 * row.indices, row.indices, row.values, (1, row.size))
    values = row.toArray() if hasattr(row, "toArray") else row
    return Sparse.of(np.asarray(values, np.float64).reshape(1, len(row)))


def rows_of_columns(columns: Sequence[Any] | Floats, space: Space) -> Floats:
    """Convert a column for each value of a row: the numbers, and then any categories."""
    is_raw = len(columns) == space.width  # otherwise its categories are 0/1 features already
    known = space.steps.categories if is_raw else ()
    x, count = np.empty((len(columns), len(columns[0]))), len(columns) - len(known)
    for j, column in enumerate(columns):
        if len(column) != x.shape[1]:
            raise InputError(
                f"The columns have {x.shape[1]:,} and {len(column):,} values. Give each the same."
            )
        name = space.value_name(j) if is_raw else f"Feature {j}"
        x[j] = numbers_of(column, name) if j < count else _codes(column, space, j)
    return with_missing_marked(x.T) if is_raw and space.steps.find(Fill) else x.T


def as_vectors(column: Any) -> pa.Array:
    """Convert a column of lists, arrays or Vectors to Arrow's lists, or to Vectors' structs."""
    if not isinstance(column, pa.Array):
        return _as_arrow(list(column))
    if pa.types.is_fixed_size_list(column.type):
        return column.cast(pa.list_(column.type.value_type))
    return column


def rows_of_vectors(column: Any, space: Space) -> Any:
    """Convert a column of lists, arrays or Vectors."""
    column = as_vectors(column)
    if not space.steps.find(Fill):
        rows = to_matrix(column, space)
        return rows_of(rows).dense() if space.dense_features else rows
    lenient = Space(ColumnSteps(space.width), space.vector_column, skip_invalid=True)
    return with_missing_marked(rows_of(to_matrix(column, lenient)).dense())


def holds_vectors(value: Any) -> bool:
    """Whether a cell or a column has vectors or nulls, and not numbers or text."""
    if isinstance(value, pa.Array):
        return bool(pa.types.is_nested(value.type) or pa.types.is_null(value.type))
    if is_pandas(value, "Series"):
        value = next((cell for cell in value if not is_null(cell)), None)
    return value is None or (hasattr(value, "__len__") and not isinstance(value, str))


def as_array(value: Any) -> Any:
    """Convert to a NumPy array that changes no cell, but for a masked one, which becomes null."""
    if isinstance(value, np.ndarray) and hasattr(value, "mask"):
        is_number = value.dtype.kind in "fiub"
        cells = np.array(value, np.float64 if is_number else object)
        cells[np.ma.getmaskarray(value)] = np.nan if is_number else None
        return cells
    if hasattr(value, "dtype") or is_pandas(value, "DataFrame"):
        return np.asarray(value)
    return np.asarray(value, object)


def with_missing_marked(x: Floats) -> Floats:
    return np.where(np.isnan(x), MISSING_VALUE, x.astype(np.float64, copy=False))


def numbers_of(column: Any, name: str) -> Floats:
    """Convert to floats, with NaN for a null."""
    try:
        if isinstance(column, pa.Array):
            return to_floats(column.cast(pa.float64(), safe=False))
        cells = as_array(column)
        if cells.dtype.kind in "fiub":
            return cast("Floats", cells)
        if any(isinstance(cell, (np.timedelta64, np.datetime64)) for cell in cells):
            raise TypeError("it holds durations or times, whose unit a model cannot know")
        return np.array([np.nan if is_null(cell) else cell for cell in cells.tolist()], np.float64)
    except (TypeError, ValueError, pa.ArrowNotImplementedError) as error:
        raise InputError(f"{name} must hold numbers, but: {error}. Convert it first.") from None


def _as_arrow(cells: list[Any]) -> pa.Array:
    """Convert to lists or, if some are sparse Vectors, to the structs that Spark holds those as."""

    def as_struct(cell: Any) -> Any:
        if is_sparse_vector(cell):
            return {"type": 0, "size": cell.size, "indices": cell.indices, "values": cell.values}
        return cell if cell is None or isinstance(cell, dict) else {"type": 1, "values": cell}

    cells = [None if is_null(cell) else cell for cell in cells]
    cells = [c.toArray() if hasattr(c, "toArray") and not is_sparse_vector(c) else c for c in cells]
    if any(is_sparse_vector(cell) or isinstance(cell, dict) for cell in cells):
        return pa.array(list(map(as_struct, cells)), pa.struct(VECTOR_FIELDS))
    values = [None if cell is None else numbers_of(cell, "A vector") for cell in cells]
    floats = [own if own is None else np.asarray(own, np.float64) for own in values]
    return pa.array(floats, pa.list_(pa.float64()))


def distinct_values(column: Any) -> tuple[list[Any], Ints]:
    """List a column's values, nearly always without repeats, and each row's place among them.

    The last of them is a null.
    """
    if isinstance(column, pa.Array):
        column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
        encoded = column.dictionary_encode()
        values = encoded.dictionary.to_pylist()
        places = np.nan_to_num(to_floats(encoded.indices), nan=-1).astype(np.int64)
    elif is_pandas(column, "Series") and len(column) > _FEW_CELLS:
        places, values = column.factorize()
    else:
        places, values = np.arange(len(column)), column
    return [*values, None], places % (len(values) + 1)


def _codes(column: Any, space: Space, j: int) -> Ints:
    """Find the codes of the j-th of a row's values. Each distinct one is looked up once."""
    known = space.steps.categories[j - space.steps.numbers]
    values, places = distinct_values(column)
    texts = [*map(as_text, values)]
    codes: Ints = np.array(known.codes(texts, space.refuses_unseen)).take(places)
    if not codes.all():
        raise InputError(known.refusal_of(space.columns[j], texts[places[codes.argmin()]]))
    return codes


def is_null(cell: Any) -> bool:
    if isinstance(cell, (float, np.floating)):
        return bool(np.isnan(cell))
    return cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant")


def as_text(cell: Any) -> str | None:
    """Spell a category's value, as spark.categories.as_text does."""
    if is_null(cell):
        return None
    if isinstance(cell, (bool, np.bool_)):
        return str(cell).lower()
    if isinstance(cell, (float, np.floating)) and float(cell).is_integer():
        return str(int(cell))
    if isinstance(cell, Decimal):  # Python would write 0E-10 for a zero
        return None if cell.is_nan() else str(int(cell)) if cell == int(cell) else f"{cell:f}"
    return str(cell)
