"""A matrix of any size as Parquet rows of `cluster` and `center`, and if sparse `indices`."""

import json
from collections.abc import Iterable, Iterator

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from bwkm_spark.core.matrix import Matrix, Sparse
from bwkm_spark.model.saving.reading import matrix_of
from bwkm_spark.model.saving.writing import matrix_batches
from bwkm_spark.spark.platform.collecting import collect_arrow
from bwkm_spark.spark.platform.paths import load
from bwkm_spark.spark.platform.shipping import prepare_executors

_SCHEMA = "cluster int, center array<double>"
_SPARSE_SCHEMA = f"{_SCHEMA}, indices array<int>"
# JSON will do for this many values, and needs no Python worker.
_LIST_VALUES = 1 << 16
# Past that, one Spark job writes so many, which Spark Connect can carry.
_JOB_VALUES = 1 << 23


def write_matrix(spark: SparkSession, path: str, matrix: Matrix) -> None:
    step = max(_JOB_VALUES // _widest(matrix), 1)
    for first in range(0, len(matrix), step):
        frame = _frame(spark, first, matrix[first : first + step])
        writer = frame.write.mode("append" if first else "overwrite")
        # A dictionary of such numbers takes time, and is then thrown away.
        writer.option("parquet.enable.dictionary", "false").parquet(path)


def _widest(matrix: Matrix) -> int:
    return int(matrix.lengths.max()) + 1 if isinstance(matrix, Sparse) else matrix.shape[1]


def _frame(spark: SparkSession, first: int, rows: Matrix) -> DataFrame:
    if not isinstance(rows, Sparse) and rows.size <= _LIST_VALUES:
        parsed = F.from_json(F.lit(json.dumps(rows.tolist())), "array<array<double>>")
        frame = spark.range(1, numPartitions=1).select(F.posexplode(parsed))
        return frame.select((F.col("pos") + first).alias("cluster"), F.col("col").alias("center"))

    def unpack(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        list(batches)
        yield from matrix_batches(rows, first)

    prepare_executors(spark)
    schema = _SPARSE_SCHEMA if isinstance(rows, Sparse) else _SCHEMA
    return spark.range(1, numPartitions=1).mapInArrow(unpack, schema)


def read_matrix(spark: SparkSession, path: str, shape: list[int], cells: int | None) -> Matrix:
    """Read a matrix, which is sparse if it has `cells`."""
    frame = load(spark, "parquet", path, schema=_SCHEMA if cells is None else _SPARSE_SCHEMA)
    batches = collect_arrow(frame, 8 * shape[0] * shape[1] if cells is None else 12 * cells)
    return matrix_of(batches, shape, is_sparse=cells is not None)
