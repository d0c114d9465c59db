"""The argument of `predict`, as rows like those that executors get."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pyspark.ml.linalg import SparseVector
from pyspark.sql import Row

from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.rows import GAP, Categories, Space, SparseSpace
from bwkm_spark.ml.checks import as_sparse
from bwkm_spark.spark.source import Input


def local_rows(value: Any, spec: Input, space: Space) -> tuple[Any, bool]:
    """The rows, and whether one was given alone. With categories, they may be encoded already."""
    if not space.is_vector:
        value = _in_order(value, list(space.columns))
    if isinstance(space, SparseSpace) and isinstance(value, SparseVector) and not space.encoding:
        _check_shape((value.size,), space)
        return as_sparse(value), True
    value = value.toArray() if hasattr(value, "toArray") else value
    given = np.asarray(value, object if space.encoding else np.float64)
    _check_shape(given.shape, space)
    x = np.atleast_2d(given)
    if space.encoding and x.shape[1] == space.width:
        cells = x[:, : space.encoding.numbers]
        numbers = np.where(pd.isna(cells), GAP if spec.impute else np.nan, cells)
        columns = zip(x.T[space.encoding.numbers :], space.encoding.categories, strict=True)
        codes = [known.codes([_text(cell, known) for cell in own]) for own, known in columns]
        x = np.column_stack([numbers, *codes])
    return np.asarray(x, np.float64), given.ndim == 1


def _in_order(value: Any, columns: list[str]) -> Any:
    """A pandas DataFrame, a dict or a Row gives its columns by name."""
    if isinstance(value, Row) and set(columns) <= set(getattr(value, "__fields__", ())):
        value = value.asDict()
    if not (isinstance(value, Mapping) or hasattr(value, "columns")):
        return value
    if missing := [name for name in columns if name not in value]:
        raise InputError(f"predict needs the column(s) {listed(missing)}. Add them.")
    return [value[name] for name in columns] if isinstance(value, Mapping) else value[columns]


def _check_shape(shape: tuple[int, ...], space: Space) -> None:
    if len(shape) not in (1, 2) or shape[-1] not in (space.width, space.features):
        raise InputError(
            f"predict needs a vector of length {space.width}, or a 2-D array of such rows, but it "
            f"got shape {shape}."
        )


def _text(cell: Any, known: Categories) -> str | None:
    """As spark.categories.coded matches it. pandas holds integers with gaps as floats."""
    if pd.isna(cell):
        return None
    if isinstance(cell, (bool, np.bool_)):
        return known.spelling(bool(cell))
    if isinstance(cell, (float, np.floating)) and cell % 1 == 0:
        return str(int(cell))
    return str(cell) if known.kind == "text" else str(cell).strip().lower() or None
