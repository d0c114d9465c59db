"""Arrow tables of the driver as DataFrames, on any Spark."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StructType

from bwkm_spark.spark.platform.shipping import prepare_executors

# A worker sends so many rows on at a time.
_BATCH_ROWS = 1024


def spark_schema(schema: pa.Schema) -> StructType:
    converted: StructType = from_arrow_schema(schema)
    return converted


def frame_of(spark: SparkSession, table: pa.Table) -> DataFrame:
    """Make a DataFrame of one partition. The rows travel with its task, and not in its plan."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:  # a slice would be pickled whole
        writer.write_table(table, _BATCH_ROWS)
    content = sink.getvalue().to_pybytes()

    def unpack(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        list(batches)
        yield from pa.ipc.open_stream(content)

    prepare_executors(spark)
    return spark.range(1, numPartitions=1).mapInArrow(unpack, spark_schema(table.schema))
