"""The kernel in Python workers. It needs the DataFrame API alone, and takes rows of any form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from bwkm_spark.core.limits import SAMPLE_BYTES
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.pass_result import K, Layout
from bwkm_spark.core.passes import Draw, Pass, PassCounters
from bwkm_spark.core.rows import AnyPoints, PackedRows, Space
from bwkm_spark.model.predict import Predict
from bwkm_spark.spark import survey, wire
from bwkm_spark.spark.columns import Features, behind_filters, is_sound, is_weight, row_hash
from bwkm_spark.spark.platform.collecting import collect_arrow
from bwkm_spark.spark.platform.shipping import prepare_executors
from bwkm_spark.spark.platform.sizing import in_tasks, merges_on_driver
from bwkm_spark.spark.predict import python_udf
from bwkm_spark.spark.tasks import MergeMessages, PackSample, ReducePartition

# Up to this width, hashing a row in Python is quicker than handing its hash over.
_NARROW = 24


@dataclass(frozen=True)
class Rows:
    """What one scan reads."""

    frame: DataFrame
    features: Features
    weight: Sequence[Column]  # one column w of doubles, or none
    space: Space
    tasks: int | None  # the most that it should have

    @property
    def is_narrow(self) -> bool:
        return not self.features.sparse and self.space.width <= _NARROW

    @property
    def packed(self) -> Layout[PackedRows]:
        return PackedRows.layout(self.space.width, self.features.transit_type == "float")

    def select(self, *columns: Column) -> DataFrame:
        return in_tasks(self.frame.select(*columns), self.tasks)

    def as_arrays(self) -> DataFrame:
        """Select x, and w if there are weights."""
        return self.select(self.features.array.alias("x"), *self.weight)


@dataclass(frozen=True)
class Messages:
    """A pass's results, as each task sends them and as a shuffle by key merges them."""

    of_tasks: DataFrame
    merged: Callable[[bool], DataFrame]  # with true, a row may hold many keys


class PythonKernel:
    name = "python"

    def for_features(self, features: Features) -> "PythonKernel":
        """Give the kernel that can read rows of this form."""
        return self

    def survey(self, rows: Rows, texts: list[Column], most: int) -> DataFrame:
        """Run both steps of the survey, on the rows' numbers and these texts."""
        x = [rows.features.array.alias("x")] if rows.space.width else []
        named = (text.alias(f"t{i}") for i, text in enumerate(texts))
        prepare_executors(rows.frame.sparkSession)
        count, merge = survey.Count(rows.space, len(texts)), survey.Merge(most)
        counted = rows.select(*x, *rows.weight, *named).mapInArrow(count, survey.SCHEMA)
        return counted.repartition(*survey.KEY).mapInArrow(merge, survey.SCHEMA)

    def sample(self, rows: Rows, draw: Draw, size: float) -> AnyPoints:
        """Fetch the rows that the draw picks, which should take about `size` bytes.

        Equal rows are added up before they reach the driver, however many there are.
        """
        if rows.is_narrow or rows.features.sparse:
            return _sample_by_sql(rows, draw, size)
        prepare_executors(rows.frame.sparkSession)
        layout, task = rows.packed, PackSample(rows.space, rows.packed)
        drawn = _drawn(rows, draw).where(F.size("x") == rows.space.width)
        sent = _messages(drawn.mapInArrow(task, wire.MESSAGE_SCHEMA), PackedRows.merge, layout)
        return collect_sample(sent, layout, size)

    def handed_over(self, rows: Rows, draw: Draw | None, within: Draw | None = None) -> DataFrame:
        """Select all rows, or those `within` a draw, in a form that wire.to_points reads."""
        prepare_executors(rows.frame.sparkSession)
        if within:
            return _drawn(rows, within).drop(*[] if rows.weight else ["w"])
        if not draw or rows.is_narrow:
            return rows.as_arrays()
        hashed = rows.features.hash(draw.seed, F.col("x")).alias("hash")
        return rows.as_arrays().select("*", hashed)

    def reduce(self, rows: Rows, job: Pass[Any], draw: Draw | None) -> Messages:
        """Reduce each partition's rows, audited if there is a draw."""
        task = ReducePartition(job, rows.space, draw)
        reduced = self.handed_over(rows, draw).mapInArrow(task, wire.MESSAGE_SCHEMA)
        return _messages(reduced, job.merge, job.layout(rows.space))

    def score(self, df: DataFrame, features: Features, predict: Predict, name: str) -> DataFrame:
        """Add a column with what `predict` gives for each row."""
        prepare_executors(df.sparkSession)
        x = f"{name}_x"
        udf = python_udf(F.col(x), predict, features.sparse)
        return df.withColumn(x, features.array).withColumn(name, behind_filters(udf)).drop(x)


def collect_sample(sent: Messages, layout: Layout[PackedRows], size: float) -> AnyPoints:
    # Each task has added up its equal rows, so a shuffle pays only if far more were drawn.
    frame = sent.of_tasks if size <= 2 * SAMPLE_BYTES else sent.merged(False)
    pieces = wire.read_all(collect_arrow(frame, size), layout, PassCounters())
    return PackedRows.concat(pieces).points()


def _messages(sent: DataFrame, merge: Callable[[list[K]], K], layout: Layout[K]) -> Messages:
    def merged(one_row: bool) -> DataFrame:
        task = MergeMessages(merge, layout, one_row)
        return sent.repartition("key").mapInArrow(task, wire.MESSAGE_SCHEMA)

    return Messages(sent, merged)


def _sample_by_sql(rows: Rows, draw: Draw, size: float) -> AnyPoints:
    """Let Spark add up equal rows, which starts no worker."""
    x, features, width = F.col("x"), rows.features, rows.space.width
    totals = F.sum("w").alias("w"), F.count("*").alias("n")
    drawn = _drawn(rows, draw)
    if merges_on_driver(rows.tasks, size):
        # It cuts nothing, but gathers the rows. repartition(1) would undo the coalescing.
        drawn = drawn.limit(2**31 - 1)
    if features.sparse:  # Spark must sort to keep a first Vector, but it compares long keys slowly
        added = drawn.groupBy("hash").agg(F.first(x).alias("x"), *totals)
        return wire.all_points(collect_arrow(added.where(is_sound(x, width)), size), rows.space)
    added = drawn.groupBy(x).agg(*totals)
    # Spark would test every row before it draws any, so finite ones are chosen here.
    added = added if features.plain else added.where(F.size(x) == width)
    points = wire.all_points(collect_arrow(added, size), rows.space)
    return points.where(rows_of(points.x).are_finite())


def _drawn(rows: Rows, draw: Draw) -> DataFrame:
    """Select the rows of positive weight whose hash is small enough: x, w and a wide row's hash."""
    features, weight = rows.features, rows.weight[0] if rows.weight else F.lit(1.0)
    columns = features.array.alias("x"), weight.alias("w")
    if features.plain and rows.is_narrow:
        hashed = row_hash(draw.seed, features.cast("double"))
        drawn = rows.frame.where(hashed <= draw.threshold).select(*columns)
    else:
        # Spark would push the filter below these steps, and then compute the vector again for
        # each mention of it. It pushes nothing past a column that it takes to be random.
        fence, hashed = F.spark_partition_id().alias("fence"), features.hash(draw.seed, F.col("x"))
        drawn = rows.frame.select(*columns).select("*", hashed.alias("hash"), fence)
        drawn = drawn.where((F.col("hash") <= draw.threshold) & (F.col("fence") >= 0))
        drawn = drawn.drop("fence", *["hash"] * rows.is_narrow)
    return in_tasks(drawn.where(is_weight(F.col("w")) & (F.col("w") > 0)), rows.tasks)
