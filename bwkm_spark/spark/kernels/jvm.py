"""The kernel inside the executors' JVM, for dense rows on classic Spark.

What Java does not reduce itself, it packs for the Python kernel, whose products BLAS computes.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from bwkm_spark.core.blocks import Blocks
from bwkm_spark.core.kmeans import DenseIndex, Index
from bwkm_spark.core.limits import BLOCK_CENTER_VALUES, MAX_K
from bwkm_spark.core.log import logger
from bwkm_spark.core.pass_result import SUM_BITS, Layout
from bwkm_spark.core.passes import (
    BandPass,
    ByLeaf,
    ByPart,
    CostPass,
    Draw,
    HeavyRowsPass,
    Pass,
    SketchPass,
)
from bwkm_spark.core.rows import RESPELT, AnyPoints
from bwkm_spark.model.predict import Predict
from bwkm_spark.spark import survey, wire
from bwkm_spark.spark.columns import ColumnOrName, Features, as_column, behind_filters
from bwkm_spark.spark.kernels import arguments
from bwkm_spark.spark.kernels.arguments import Arguments
from bwkm_spark.spark.kernels.compiling import JavaClasses
from bwkm_spark.spark.kernels.python import Messages, PythonKernel, Rows, collect_sample
from bwkm_spark.spark.platform.plans import holds_local_rows
from bwkm_spark.spark.platform.session import ERROR_MARK, setting
from bwkm_spark.spark.platform.shipping import has_python, prepare_executors

# From so many centres and values on, BLAS gains more on a row than its trip to Python costs.
_BLAS_CENTERS, _BLAS_VALUES = 32, 1 << 15
# Spark counts an Arrow batch in rows, so a cell of packed rows gets that share of these bytes.
_BATCH_BYTES, _USUAL_BATCH_ROWS = 8 << 20, 10_000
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
class JvmKernel(PythonKernel):
    classes: JavaClasses
    avoids_python: bool  # even where BLAS would be quicker
    name = "jvm"

    def for_features(self, features: Features) -> PythonKernel:
        if not features.sparse:
            return self
        logger.debug("Sparse Vectors take the Python kernel.")
        return PythonKernel()

    def survey(self, rows: Rows, texts: list[Column], most: int) -> DataFrame:
        how = {
            **arguments.of_layout(Blocks.layout(1)),
            "texts": len(texts),
            "respelt": RESPELT,
            "held_values": survey.HELD_VALUES,
            "most": most,
            "sum_bits": SUM_BITS,
        }
        counted = self._scan(rows, "Survey$Count", how, survey.SCHEMA, texts)
        return self._run(counted.repartition(*survey.KEY), "Survey$Merge", how, survey.SCHEMA)

    def sample(self, rows: Rows, draw: Draw, size: float) -> AnyPoints:
        sent = self._messages(rows, "Scan$Sample", arguments.of_draw(draw), rows.packed)
        return collect_sample(sent, rows.packed, size)

    def handed_over(self, rows: Rows, draw: Draw | None, within: Draw | None = None) -> DataFrame:
        spark, layout = rows.frame.sparkSession, rows.packed
        prepare_executors(spark)
        cells = int(setting(spark, "spark.sql.execution.arrow.maxRecordsPerBatch") or 0)
        cell_bytes = _BATCH_BYTES // (cells if cells > 0 else _USUAL_BATCH_ROWS)
        how = {
            **arguments.of_draw(within or draw),
            **arguments.of_layout(layout),
            "takes_all": within is None,
            "cell_bytes": max(cell_bytes // layout.record.itemsize, 1) * layout.record.itemsize,
        }
        return self._scan(rows, "Scan$Pack", how, wire.MESSAGE_SCHEMA)

    def reduce(self, rows: Rows, job: Pass[Any], draw: Draw | None) -> Messages:
        spark, audit = rows.frame.sparkSession, arguments.of_draw(draw)
        if isinstance(job, ByLeaf):
            if not isinstance(job, ByPart) or self._searches(spark, [DenseIndex(job.centers)]):
                how = audit | arguments.of_parts(job)
                return self._messages(rows, "Parts", how, job.layout(rows.space))
        elif isinstance(job, CostPass) and not job.training and self._searches(spark, job.sets):
            how = audit | arguments.of_costs(job)
            return self._messages(rows, "Pass$Costs", how, job.layout(rows.space))
        elif isinstance(job, BandPass) and self._searches(spark, [job.index]):
            how = audit | arguments.of_band(job)
            return self._messages(rows, "Band", how, job.layout(rows.space))
        elif isinstance(job, (SketchPass, HeavyRowsPass)):
            how = audit | arguments.of_sketch(job)
            return self._messages(rows, "Sketch", how, job.layout(rows.space))
        return super().reduce(rows, job, draw)

    def score(self, df: DataFrame, features: Features, predict: Predict, name: str) -> DataFrame:
        space, index = predict.assigner.space, predict.assigner.index
        if not self._searches(df.sparkSession, [index]):
            return super().score(df, features, predict, name)
        how = {
            **arguments.of_space(space, features.transit_type[0] * space.width),
            **arguments.of_index(index),
            "is_vector": features.is_vector,
            "with_distance": predict.with_distance,
            "nearest": predict.nearest,
            "mark": ERROR_MARK,
        }
        digest = hashlib.sha256()
        for value in how.values():
            digest.update(value if isinstance(value, bytes) else ascii(value).encode())
        score = self.classes.new("Score", {**how, "name": f"bwkm_{digest.hexdigest()[:24]}"})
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

    def _messages(self, rows: Rows, step: str, how: Arguments, layout: Layout[Any]) -> Messages:
        table, schema = arguments.of_layout(layout), wire.MESSAGE_SCHEMA
        sent = self._scan(rows, step, how | table, schema)
        return Messages(
            sent, lambda _: self._run(sent.repartition("key"), "Pass$Merge", table, schema)
        )

    def _scan(
        self, rows: Rows, step: str, how: Arguments, schema: str, texts: Sequence[Column] = ()
    ) -> DataFrame:
        """Run a step on the rows' values, which are followed by any weight and texts."""
        features = rows.features
        values: list[ColumnOrName]
        if features.plain:
            pairs = zip(features.columns, features.kinds, strict=True)
            values = [
                own if kind in _LETTERS else as_column(own).cast("double") for own, kind in pairs
            ]
            types = "".join(_LETTERS.get(kind, "d") for kind in features.kinds)
        else:
            values = [features.columns[0] if features.is_vector else features.array]
            types = features.transit_type[0] * rows.space.width
        form = {"is_plain": features.plain, "is_vector": features.is_vector}
        how = (
            how | form | arguments.of_space(rows.space, types) | {"is_weighted": bool(rows.weight)}
        )
        frame = rows.frame.select(*values, *rows.weight, *texts)
        return self._run(frame, step, how, schema, rows.tasks)

    def _run(
        self, df: DataFrame, step: str, how: Arguments, schema: str, tasks: int | None = None
    ) -> DataFrame:
        """Run a step on each partition, as mapInArrow does."""
        frame: Any = df
        job = self.classes.new("Job", {**how, "class": self.classes.full_name(step)})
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
        flags = False, True, True  # it takes nulls, it may give null, and it is deterministic
        call = sql.catalyst.expressions.objects.Invoke(
            target, "apply", result, inputs, any_types, *flags
        )
        is_spark_3 = jvm.org.apache.spark.package.SPARK_VERSION().startswith("3.")
        return Column(sql.Column(call) if is_spark_3 else sql.classic.ExpressionUtils.column(call))
