"""Converters for param values. Each raises TypeError or ValueError, saying what it expects."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyspark.ml.linalg import SparseVector
from pyspark.ml.param import TypeConverters

from bwkm_spark.core.arrays import as_float32_if_exact
from bwkm_spark.core.limits import BLOCK_CENTER_VALUES, MAX_FEATURES
from bwkm_spark.core.matrix import Matrix, Sparse, rows_of
from bwkm_spark.core.rows import Encoding
from bwkm_spark.model.local_rows.tables import as_sparse


class Centers(list[Any]):
    """A list of centres that knows which category each of their values stands for."""

    def __init__(self, rows: Iterable[Any], encoding: Encoding) -> None:
        super().__init__(rows)
        self.encoding = encoding


def _is_real(value: Any) -> bool:
    return isinstance(value, (int, float, np.number)) and not isinstance(value, bool)


def integer(value: Any, least: float = 1) -> int:
    if not _is_real(value) or value % 1:
        raise TypeError("a whole number")
    if value < least:
        raise ValueError(f"at least {least}")
    return int(value)


def number(value: Any, positive: bool = False) -> float:
    if not _is_real(value):
        raise TypeError("a number")
    if not 0 <= value < math.inf or (positive and value == 0):
        raise ValueError("finite and " + ("above 0" if positive else "at least 0"))
    return float(value)


def one_of(choices: tuple[str, ...], value: Any) -> str:
    for choice in choices:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    raise ValueError("one of " + ", ".join(map(repr, choices)))


def flag(value: Any) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError("True or False")
    return bool(value)


def name(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError("a column name")
    return str(value)


def names(value: Any) -> list[str]:
    try:
        columns = TypeConverters.toListString(value.tolist() if hasattr(value, "tolist") else value)
    except TypeError:
        raise TypeError("a list of column names") from None
    if not columns or len(set(columns)) < len(columns):
        raise ValueError("a list of one or more different column names")
    return columns


def initial_centers(centers: Any, encoding: Encoding | None) -> Any:
    """Tag centres with any categories, so that a refit finds each one's place."""
    return Centers(centers, encoding) if encoding and encoding.categories else centers


def matrix(value: Any) -> Any:
    return initial_centers(_matrix(value), value.encoding if isinstance(value, Centers) else None)


def _matrix(value: Any) -> Any:
    """Convert to lists of floats; or to an array or SparseVectors, where lists take gigabytes."""
    expected = "a list of centres, all of one length, that hold finite numbers"
    try:
        rows = as_matrix(value if isinstance(value, Sparse) else list(value))
    except (TypeError, ValueError, IndexError):
        raise ValueError(expected) from None
    if 0 in rows.shape or not rows_of(rows).are_finite().all():
        raise ValueError(expected)
    if isinstance(rows, Sparse):
        each = (rows[i : i + 1] for i in range(len(rows)))
        return [SparseVector(rows.width, row.indices, row.values) for row in each]
    return as_float32_if_exact(rows) if rows.size > BLOCK_CENTER_VALUES else rows.tolist()


def as_matrix(rows: Any) -> Matrix:
    """Convert rows of one length, in any form. Those too long to be held dense become sparse."""
    if isinstance(rows, Sparse):
        return rows
    if len({len(row) for row in rows}) > 1:
        raise ValueError("their lengths differ")
    if len(rows[0]) > MAX_FEATURES:
        return Sparse.concat([as_sparse(row) for row in rows])
    if not isinstance(rows, np.ndarray):
        rows = np.array([r.toArray() if hasattr(r, "toArray") else r for r in rows], np.float64)
    if rows.ndim != 2:
        raise ValueError("they are not rows of numbers")
    return np.asarray(rows)
