"""The forms in which users give and get centres."""

from typing import Any

import numpy as np
from pyspark.ml.linalg import SparseVector

from bwkm_spark.core.arrays import as_float32_if_exact
from bwkm_spark.core.limits import BLOCK_CENTER_VALUES, MAX_FEATURES
from bwkm_spark.core.matrix import Matrix, Sparse, rows_of
from bwkm_spark.model.centers import Centers, with_categories
from bwkm_spark.model.local_rows.tables import as_sparse


def checked_centers(value: Any) -> Any:
    """Convert the value of initialCenters, and keep its categories."""
    return with_categories(_matrix(value), value.one_hot if isinstance(value, Centers) else None)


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
