"""Arrow arrays as the core's arrays."""

from typing import Any

import numpy as np
import pyarrow as pa

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.matrix import Sparse
from bwkm_spark.core.rows import Space

_PLAIN = {pa.int32(): "i4", pa.int64(): "i8", pa.float32(): "f4", pa.float64(): "f8"}
# How Spark holds a Vector.
VECTOR_FIELDS = {
    "type": pa.int8(),
    "size": pa.int32(),
    "indices": pa.list_(pa.int32()),
    "values": pa.list_(pa.float64()),
}


def to_floats(values: pa.Array) -> Floats:
    """Convert numbers to float64, but float32 stay as they are. A null becomes NaN."""
    dtype = np.float32 if pa.types.is_float32(values.type) else np.float64
    return np.asarray(_as_numpy(values), dtype)


def to_ints(values: pa.Array) -> Ints:
    """Convert whole numbers, of which none is null."""
    return np.asarray(_as_numpy(values))


def _as_numpy(values: pa.Array) -> Any:
    kind = _PLAIN.get(values.type)
    if kind is None or values.null_count or not len(values):
        return values.to_numpy(zero_copy_only=False)
    # to_numpy would import pandas, which takes longer than all of LocalModel.load.
    return np.frombuffer(values.buffers()[1], kind, values.offset + len(values))[values.offset :]


def to_matrix(vectors: pa.Array, space: Space) -> Any:
    """Convert lists, or the structs of Vectors, to the space's rows. A null row holds NaN."""
    is_struct = pa.types.is_struct(vectors.type)
    return space.as_packed(
        _from_structs(vectors, space) if is_struct else _from_lists(vectors, space)
    )


def _from_structs(vectors: pa.StructArray, space: Space) -> Any:
    kind, size, indices, values = vectors.flatten()
    is_sparse, is_dense = (to_floats(kind) == code for code in (0, 1))
    lengths = np.nan_to_num(to_floats(values.value_lengths())).astype(np.int64)
    if space.skip_invalid:  # an empty vector is as good as none
        is_sparse, is_dense = is_sparse & (to_floats(size) > 0), is_dense & (lengths > 0)
    sizes = np.where(is_sparse, to_floats(size), lengths)[is_sparse | is_dense]
    if (sizes != space.features).any():
        raise InputError(space.wrong_length(int(sizes[sizes != space.features][0])))
    row, value = np.repeat(np.arange(len(lengths)), lengths), to_floats(values.flatten())
    column = indices.flatten().to_numpy(zero_copy_only=False)
    if is_dense.any():
        given, column = column, np.arange(len(row)) - (np.cumsum(lengths) - lengths)[row]
        column[is_sparse[row]] = given
    x = Sparse.ordered(row, column, value, (len(lengths), space.features))
    absent = np.flatnonzero(~(is_sparse | is_dense))
    return x + Sparse.ordered(absent, 0 * absent, np.full(len(absent), np.nan), x.shape)


def _from_lists(vectors: pa.Array, space: Space) -> Floats:
    present = vectors.is_valid().to_numpy(zero_copy_only=False)
    lengths = np.diff(vectors.offsets.to_numpy())
    if space.skip_invalid:  # an empty array is as good as none
        present = present & (lengths > 0)
    lengths = lengths[present]
    if (lengths != space.width).any():
        raise InputError(space.wrong_length(lengths[lengths != space.width][0]))
    rows = to_floats(vectors.flatten()).reshape(-1, space.width)
    if present.all():
        return rows
    x = np.full((len(vectors), space.width), np.nan, rows.dtype)
    x[present] = rows
    return x
