"""The kernel in Python workers. It needs the DataFrame API alone, and takes rows of any form."""

from collections.abc import Callable
from typing import Any, ClassVar

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.pass_result import K, Layout
from bwkm_spark.core.passes import Draw, Pass
from bwkm_spark.core.rows import AnyPoints, PackedRows, Space
from bwkm_spark.model.predict import Predict
from bwkm_spark.spark import column_stats, wire
from bwkm_spark.spark.columns import behind_filters, is_weight
from bwkm_spark.spark.feature_columns import FeatureColumns, is_sound, row_hash
from bwkm_spark.spark.kernels.protocol import Messages, ScanInput
from bwkm_spark.spark.platform.collecting import collect_arrow
from bwkm_spark.spark.platform.shipping import prepare_executors
from bwkm_spark.spark.platform.sizing import in_tasks, merges_on_driver
from bwkm_spark.spark.predict import python_udf
from bwkm_spark.spark.tasks import MergeMessages, PackSample, ReducePartition

# Up to this width, hashing a row in Python is quicker than handing its hash over.
_NARROW = 24


class PythonKernel:
    """The Kernel that runs NumPy on Arrow batches."""

    name: ClassVar[str] = "python"

    def column_stats(self, rows: ScanInput, texts: list[Column], most: int) -> DataFrame:
        x = [rows.features.array.alias("x")] if rows.space.width else []
        named = (text.alias(f"t{i}") for i, text in enumerate(texts))
        prepare_executors(rows.frame.sparkSession)
        count, schema = column_stats.Count(rows.space, len(texts)), column_stats.SCHEMA
        counted = rows.select(*x, *rows.weight, *named).mapInArrow(count, schema)
        return column_stats.by_canonical_value(counted).mapInArrow(column_stats.Merge(most), schema)

    def sample(self, rows: ScanInput, draw: Draw, size: float) -> AnyPoints:
        if _is_narrow(rows) or rows.features.is_sparse:
            return _sample_by_sql(rows, draw, size)
        prepare_executors(rows.frame.sparkSession)
        layout, task = rows.packed, PackSample(rows.space, rows.packed)
        drawn = _drawn(rows, draw).where(F.size("x") == rows.space.width)
        sent = _messages(drawn.mapInArrow(task, wire.MESSAGE_SCHEMA), PackedRows.merge, layout)
        return sent.as_sample(layout, size)

    def hand_over(self, rows: ScanInput, draw: Draw | None, within: Draw | None) -> DataFrame:
        prepare_executors(rows.frame.sparkSession)
        if within:
            drawn = _drawn(rows, within)
            return drawn if rows.weight else drawn.drop("w")
        if not draw or _is_narrow(rows):
            return rows.as_arrays()
        hashed = rows.features.hash(draw.seed, F.col("x")).alias("hash")
        return rows.as_arrays().select("*", hashed)

    def reduce(self, rows: ScanInput, job: Pass[Any], draw: Draw | None) -> Messages:
        return reduce_in_python(self.hand_over(rows, draw, None), job, rows.space, draw)

    def score(
        self, df: DataFrame, features: FeatureColumns, predict: Predict, name: str
    ) -> DataFrame:
        prepare_executors(df.sparkSession)
        x = f"{name}_x"
        udf = python_udf(F.col(x), predict, features.is_sparse)
        return df.withColumn(x, features.array).withColumn(name, behind_filters(udf)).drop(x)


def reduce_in_python(rows: DataFrame, job: Pass[Any], space: Space, draw: Draw | None) -> Messages:
    """Run a pass on rows that either kernel has handed over."""
    reduced = rows.mapInArrow(ReducePartition(job, space, draw), wire.MESSAGE_SCHEMA)
    return _messages(reduced, job.merge, job.layout(space))


def _is_narrow(rows: ScanInput) -> bool:
    return not rows.features.is_sparse and rows.space.width <= _NARROW


def _messages(sent: DataFrame, merge: Callable[[list[K]], K], layout: Layout[K]) -> Messages:
    def merged(one_row: bool) -> DataFrame:
        task = MergeMessages(merge, layout, one_row)
        return sent.repartition("key").mapInArrow(task, wire.MESSAGE_SCHEMA)

    return Messages(sent, merged)


def _sample_by_sql(rows: ScanInput, draw: Draw, size: float) -> AnyPoints:
    """Let Spark add up equal rows, which starts no worker."""
    x, features, width = F.col("x"), rows.features, rows.space.width
    totals = F.sum("w").alias("w"), F.count("*").alias("n")
    drawn = _drawn(rows, draw)
    if merges_on_driver(rows.tasks, size):
        # It cuts nothing, but gathers the rows. repartition(1) would undo the coalescing.
        drawn = drawn.limit(2**31 - 1)
    if (
        features.is_sparse
    ):  # Spark must sort to keep a first Vector, but it compares long keys slowly
        added = drawn.groupBy("hash").agg(F.first(x).alias("x"), *totals)
        return wire.all_points(collect_arrow(added.where(is_sound(x, width)), size), rows.space)
    added = drawn.groupBy(x).agg(*totals)
    # Spark would test every row before it draws any, so finite ones are chosen here.
    added = added if features.is_plain else added.where(F.size(x) == width)
    points = wire.all_points(collect_arrow(added, size), rows.space)
    return points.where(rows_of(points.x).are_finite())


def _drawn(rows: ScanInput, draw: Draw) -> DataFrame:
    """Select the rows of positive weight whose hash is small enough: x, w and a wide row's hash."""
    features, weight = rows.features, rows.weight[0] if rows.weight else F.lit(1.0)
    columns = features.array.alias("x"), weight.alias("w")
    if features.is_plain and _is_narrow(rows):
        hashed = row_hash(draw.seed, features.cast("double"))
        drawn = rows.frame.where(hashed <= draw.threshold).select(*columns)
    else:
        # Spark would push the filter below these steps, and then compute the vector again for
        # each mention of it. It pushes nothing past a column that it takes to be random.
        fence, hashed = F.spark_partition_id().alias("fence"), features.hash(draw.seed, F.col("x"))
        drawn = rows.frame.select(*columns).select("*", hashed.alias("hash"), fence)
        drawn = drawn.where((F.col("hash") <= draw.threshold) & (F.col("fence") >= 0))
        drawn = drawn.drop("fence", "hash") if _is_narrow(rows) else drawn.drop("fence")
    return in_tasks(drawn.where(is_weight(F.col("w")) & (F.col("w") > 0)), rows.tasks)
