"""The kernel inside the executors' JVM, for dense rows on classic Spark.

What Java does not reduce itself, it packs for the Python kernel, whose products BLAS computes.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from bwkm_spark.core.features import MISSING_VALUE
from bwkm_spark.core.kmeans import DenseIndex, Index
from bwkm_spark.core.limits import BLOCK_CENTER_VALUES, MAX_K
from bwkm_spark.core.pass_result import SUM_BITS, Layout
from bwkm_spark.core.passes import Draw, Pass
from bwkm_spark.core.rows import AnyPoints, Space
from bwkm_spark.model.predict import Predict
from bwkm_spark.spark import column_stats, wire
from bwkm_spark.spark.columns import behind_filters
from bwkm_spark.spark.feature_columns import ColumnOrName, FeatureColumns, as_column
from bwkm_spark.spark.kernels import recipes
from bwkm_spark.spark.kernels.compiling import JavaClasses
from bwkm_spark.spark.kernels.protocol import Messages, ScanInput
from bwkm_spark.spark.kernels.python import PythonKernel, reduce_in_python
from bwkm_spark.spark.kernels.recipes import Recipe, recipe
from bwkm_spark.spark.platform.plans import holds_local_rows
from bwkm_spark.spark.platform.session import setting
from bwkm_spark.spark.platform.shipping import has_python, prepare_executors

# With fewer centres than this, a product is too thin for BLAS to beat Java's loops.
_BLAS_CENTERS = 32
# Past this many values in the centres, BLAS gains more on a row than its trip to Python costs.
_BLAS_VALUES = 1 << 15
# Spark counts an Arrow batch in rows, so a cell of packed rows gets its share of these bytes.
_BATCH_BYTES = 8 << 20
# Spark's default number of rows in a batch, for a session that sets no limit.
_USUAL_BATCH_ROWS = 10_000
# The types that Reader.java reads as they are. Any other is cast to a double.
_LETTERS: dict[T.DataType, str] = {
    T.ByteType(): "b",
    T.ShortType(): "s",
    T.IntegerType(): "i",
    T.LongType(): "l",
    T.FloatType(): "f",
    T.DoubleType(): "d",
}
_ANY_NUMBER = 2**31 - 1  # of partitions


@dataclass(frozen=True)
class JvmKernel:
    """The Kernel that runs Java on Spark's own rows and column batches."""

    name: ClassVar[str] = "jvm"
    classes: JavaClasses
    avoids_python: bool  # even where BLAS would be quicker

    def column_stats(self, rows: ScanInput, texts: list[Column], most: int) -> DataFrame:
        shared = {"records": recipes.of_records(column_stats.LAYOUT), "texts": len(texts)}
        count = recipe(
            "ColumnStats$Count",
            space=recipes.of_space(rows.space),
            missing=MISSING_VALUE,
            held_values=column_stats.HELD_VALUES,
            **shared,
        )
        counted = self._scan(rows, count, column_stats.SCHEMA, texts)
        merge = recipe("ColumnStats$Merge", most=most, sum_bits=SUM_BITS, **shared)
        return self._run(column_stats.by_canonical_value(counted), merge, column_stats.SCHEMA)

    def sample(self, rows: ScanInput, draw: Draw, size: float) -> AnyPoints:
        sample = recipe("Scan$Sample", **recipes.draw_arguments(draw))
        return self._messages(rows, sample, rows.packed).as_sample(rows.packed, size)

    def hand_over(self, rows: ScanInput, draw: Draw | None, within: Draw | None) -> DataFrame:
        spark, row_bytes = rows.frame.sparkSession, rows.packed.record.itemsize
        prepare_executors(spark)
        cells = int(setting(spark, "spark.sql.execution.arrow.maxRecordsPerBatch") or 0)
        cell_bytes = _BATCH_BYTES // (cells if cells > 0 else _USUAL_BATCH_ROWS)
        pack = recipe(
            "Scan$Pack",
            takes_all=within is None,
            is_float32=rows.features.transit_type == "float",
            cell_bytes=max(cell_bytes // row_bytes, 1) * row_bytes,
            **recipes.draw_arguments(within or draw),
        )
        return self._scan(rows, pack, wire.MESSAGE_SCHEMA)

    def reduce(self, rows: ScanInput, job: Pass[Any], draw: Draw | None) -> Messages:
        java, layout = recipes.PASSES.get(type(job)), job.layout(rows.space)
        if not (
            java and layout.java and self._searches(rows.frame.sparkSession, java.indexes(job))
        ):
            return reduce_in_python(self.hand_over(rows, draw, None), job, rows.space, draw)
        shared = {"space": recipes.of_space(rows.space), "is_audited": draw is not None}
        return self._messages(
            rows, java.recipe(job, rows.space) | shared | recipes.draw_arguments(draw), layout
        )

    def score(
        self, df: DataFrame, features: FeatureColumns, predict: Predict, name: str
    ) -> DataFrame:
        space, index = predict.assigner.space, predict.assigner.index
        if not self._searches(df.sparkSession, [index]):
            return PythonKernel().score(df, features, predict, name)
        scorer = recipe(
            "Score$Scorer",
            reader=_reader(features, space, is_plain=False, is_weighted=False),
            space=recipes.of_space(space),
            centers=recipes.of_centers(index, space),
            refusals=recipes.of_refusals(space),
            with_distance=predict.with_distance,
            nearest=predict.nearest,
        )
        digest = _digest(json.dumps(scorer, default=_digest).encode())
        score = self.classes.new("Score", {"scorer": scorer, "name": f"bwkm_{digest}"})
        # Spark would score local rows while it plans, before a later filter drops the invalid ones.
        df = df.coalesce(_ANY_NUMBER) if holds_local_rows(df) else df
        x = f"{name}_x"
        result = self._call(score, x, predict.result_type)
        values = F.unwrap_udt(features.columns[0]) if features.is_vector else features.array
        return df.withColumn(x, values).withColumn(name, behind_filters(result)).drop(x)

    def _searches(self, spark: SparkSession, indexes: Sequence[Index]) -> bool:
        """Whether Java is to find the nearest of these centres, and not BLAS."""
        if not all(isinstance(index, DenseIndex) and not index.probes for index in indexes):
            return False
        values = sum(index.centers.size for index in indexes)
        if values > BLOCK_CENTER_VALUES or any(len(index) > MAX_K for index in indexes):
            return False
        suits_blas = any(
            len(index) >= _BLAS_CENTERS and index.centers.size > _BLAS_VALUES for index in indexes
        )
        return self.avoids_python or not (suits_blas and has_python(spark))

    def _messages(self, rows: ScanInput, operator: Recipe, layout: Layout[Any]) -> Messages:
        records, schema = recipes.of_records(layout), wire.MESSAGE_SCHEMA
        sent = self._scan(rows, {"records": records} | operator, schema)
        merge = recipe("Pass$Merge", records=records)
        return Messages(sent, lambda _: self._run(sent.repartition("key"), merge, schema))

    def _scan(
        self, rows: ScanInput, operator: Recipe, schema: str, texts: Sequence[Column] = ()
    ) -> DataFrame:
        """Run an operator on the rows' values, which are followed by any weight and texts."""
        features = rows.features
        values: list[ColumnOrName]
        if features.is_plain:
            pairs = zip(features.columns, features.kinds, strict=True)
            values = [
                own if kind in _LETTERS else as_column(own).cast("double") for own, kind in pairs
            ]
        else:
            values = [features.columns[0] if features.is_vector else features.array]
        reader = _reader(features, rows.space, features.is_plain, is_weighted=bool(rows.weight))
        frame = rows.frame.select(*values, *rows.weight, *texts)
        return self._run(frame, operator | {"reader": reader}, schema, rows.tasks)

    def _run(
        self, df: DataFrame, operator: Recipe, schema: str, tasks: int | None = None
    ) -> DataFrame:
        """Run an operator on each partition, as mapInArrow does."""
        frame: Any = df
        job = self.classes.new("Job", operator)
        sent = job.over(frame._jdf.queryExecution(), tasks or _ANY_NUMBER)
        fields = self.classes.jvm.org.apache.spark.sql.types.StructType.fromDDL(schema)
        result = frame._jdf.sparkSession().internalCreateDataFrame(sent, fields, False)
        return DataFrame(result, df.sparkSession)

    def _call(self, function: Any, column: str, kind: str) -> Column:
        """Call a Java function on a column as Spark holds it, and on whether it is null.

        A UDF would box each value first. The generated code names the JDK's interface
        alone, so the driver can compile it too.
        """
        jvm = self.classes.jvm
        sql = jvm.org.apache.spark.sql
        interface = jvm.java.lang.Class.forName("java.util.function.BiFunction")
        target = sql.catalyst.expressions.Literal(function, sql.types.ObjectType(interface))
        value = sql.catalyst.analysis.UnresolvedAttribute.quoted(column)
        inputs = jvm.PythonUtils.toSeq([value, sql.catalyst.expressions.IsNull(value)])
        result, any_types = sql.types.DataType.fromDDL(kind), jvm.PythonUtils.toSeq([])
        # Py4J passes no keywords.
        propagates_null, may_give_null, is_deterministic = False, True, True
        call = sql.catalyst.expressions.objects.Invoke(
            target,
            "apply",
            result,
            inputs,
            any_types,
            propagates_null,
            may_give_null,
            is_deterministic,
        )
        is_spark_3 = jvm.org.apache.spark.package.SPARK_VERSION().startswith("3.")
        return Column(sql.Column(call) if is_spark_3 else sql.classic.ExpressionUtils.column(call))


def _reader(features: FeatureColumns, space: Space, is_plain: bool, is_weighted: bool) -> Recipe:
    """Describe how a row's values come: as plain columns, or else as one array or Vector."""
    letters = (_LETTERS.get(kind, "d") for kind in features.kinds)
    return recipe(
        "Reader",
        types="".join(letters) if is_plain else features.transit_type[0] * space.width,
        is_plain=is_plain,
        is_vector=features.is_vector,
        is_weighted=is_weighted,
        skip_invalid=space.skip_invalid,
    )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]
