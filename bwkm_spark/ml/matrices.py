"""A matrix of any size as Parquet rows of `cluster` and `center`."""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from bwkm_spark.core.arrays import Floats, narrowed, tiles
from bwkm_spark.core.limits import BLOCK_CENTER_VALUES
from bwkm_spark.spark.collecting import collect_arrow
from bwkm_spark.spark.paths import load

_SCHEMA = "cluster int, center array<double>"
# Python's lists will do for this many values. Past that, a worker unpacks them: so many in one
# Spark job, which Spark Connect must carry, and so many in one Arrow batch.
_LIST_VALUES, _JOB_VALUES, _BATCH_VALUES = 1 << 16, 1 << 23, 1 << 20


def fingerprint(matrix: Floats) -> dict[str, Any]:
    digest = hashlib.sha256()
    for tile in tiles(*matrix.shape):
        digest.update((matrix[tile] + 0.0).astype("<f8").tobytes())
    return {"shape": list(matrix.shape), "sha256": digest.hexdigest()}


def write_matrix(spark: SparkSession, path: str, matrix: Floats) -> None:
    step = _JOB_VALUES // matrix.shape[1]
    for first in range(0, len(matrix), step):
        frame = _frame(spark, first, matrix[first : first + step])
        writer = frame.write.mode("append" if first else "overwrite")
        # A dictionary of such numbers takes time, and is then thrown away.
        writer.option("parquet.enable.dictionary", "false").parquet(path)


def _frame(spark: SparkSession, first: int, rows: Floats) -> DataFrame:
    if rows.size <= _LIST_VALUES:
        return spark.createDataFrame(list(enumerate(rows.tolist(), first)), _SCHEMA).coalesce(1)
    step = max(_BATCH_VALUES // rows.shape[1], 1)

    def unpack(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        list(batches)
        for start in range(0, len(rows), step):
            some = rows[start : start + step].astype(np.float64)
            offsets = np.arange(len(some) + 1, dtype=np.int32) * some.shape[1]
            ids = first + start + np.arange(len(some), dtype=np.int32)
            centers = pa.ListArray.from_arrays(offsets, some.reshape(-1))
            yield pa.RecordBatch.from_pydict({"cluster": ids, "center": centers})

    return spark.range(1, numPartitions=1).mapInArrow(unpack, _SCHEMA)


def read_matrix(spark: SparkSession, path: str, shape: list[int]) -> Floats:
    """A large one comes as float32 where that is exact. Missing rows are NaN."""
    frame = load(spark, "parquet", path, schema=_SCHEMA)
    batches = collect_arrow(frame, 8 * shape[0] * shape[1])
    if (found := sum(map(len, batches))) != shape[0]:
        raise ValueError(f"there are {found:,} of {shape[0]:,}")
    matrix: Floats = np.full(shape, np.nan)
    while batches:
        batch = batches.pop()
        matrix[batch["cluster"].to_numpy()] = (
            batch["center"].flatten().to_numpy().reshape(-1, shape[1])
        )
    return narrowed(matrix) if matrix.size > BLOCK_CENTER_VALUES else matrix
