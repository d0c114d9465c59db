"""The Source protocol on a DataFrame."""

import contextlib
import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from bwkm_spark.core.blocks import Blocks, merge, without_noise
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.limits import check_size
from bwkm_spark.core.points import Points
from bwkm_spark.core.scan import Ledger, Plan, Scan
from bwkm_spark.core.space import Space
from bwkm_spark.spark import caching, wire
from bwkm_spark.spark.columns import Features, is_finite, is_weight, number_column, row_hash
from bwkm_spark.spark.session import collect_arrow, described_job, optimized_plan
from bwkm_spark.spark.tasks import MergeMessages, ReducePartition

logger = logging.getLogger("bwkm_spark")


@dataclass(frozen=True)
class Input:
    """Which columns to read, and what their rows mean."""

    features: str | Sequence[str]
    weight: str | None = None
    skip_invalid: bool = False
    cosine: bool = False


@contextlib.contextmanager
def open_source(
    df: DataFrame, spec: Input, level: str = "NONE", always_cache: bool = False
) -> Iterator["SparkSource"]:
    """The rows of `df`, cached at `level` meanwhile if they are costly to compute."""
    if df.isStreaming:
        raise InputError("The input is a streaming DataFrame. Fit on a batch; transform streams.")
    features = Features.of(df, spec.features)
    columns = [column.alias(f"f{i}") for i, column in enumerate(features.columns)]
    if spec.weight:
        columns.append(number_column(df, spec.weight, "weightCol")[0].cast("double").alias("w"))
    rows = df.select(columns)
    features = replace(features, columns=tuple(F.col(f"f{i}") for i in range(len(features.names))))
    plan = optimized_plan(rows)
    with contextlib.ExitStack() as stack:
        free_count = caching.counts_from_metadata(plan)
        if level != "NONE" and (always_cache or not caching.is_cheap(plan)):
            rows, free_count = stack.enter_context(caching.cached(rows, level)), False
        yield SparkSource(rows, features, spec, free_count)


class SparkSource:
    def __init__(self, rows: DataFrame, features: Features, spec: Input, free_count: bool):
        self._rows, self._features, self._free_count = rows, features, free_count
        self._weight: list[Column] = [F.col("w")] if spec.weight else []
        self.passes = 0
        length = features.length or self._first_length()
        check_size(1, length)
        self.space = Space(length, features.names, spec.weight, spec.skip_invalid, spec.cosine)

    def _first_length(self) -> int:
        present = self._rows.where(self._features.columns[0].isNotNull())
        with described_job(self._rows.sparkSession, "find the vector length"):
            first = present.select(self._features.size()).head()
        return int(first[0]) if first else 1

    @contextlib.contextmanager
    def _job(self, purpose: str, is_pass: bool = True) -> Iterator[None]:
        self.passes += is_pass
        started = time.monotonic()
        description = f"pass {self.passes}, {purpose}" if is_pass else purpose
        with described_job(self._rows.sparkSession, description):
            yield
        seconds = time.monotonic() - started
        logger.debug("%s: %.2f s", description, seconds, extra={"bwkm_job": (purpose, seconds)})

    def _points(self, batches: list[pa.RecordBatch]) -> Points:
        nothing = Points.of(np.zeros((0, self.space.features)))
        return Points.concat([nothing, *(wire.to_points(b, self.space) for b in batches)])

    def _selected(self) -> DataFrame:
        return self._rows.select(self._features.array().alias("x"), *self._weight)

    def count(self) -> int:
        with self._job("count rows", is_pass=not self._free_count):
            return self._rows.count()

    def collect(self) -> Points:
        with self._job("sample"):
            return self._points(collect_arrow(self._selected()))

    def sample(self, seed: int, threshold: int) -> Points:
        """Drawn and grouped inside the JVM, so that only the sample itself reaches Python."""
        weight = (F.col("w") if self._weight else F.lit(1.0)).alias("w")
        if self._features.plain:
            rows, x = self._rows.withColumn("w", weight), self._features.array()
            drawn = row_hash(seed, [c.cast("double") for c in self._features.columns]) <= threshold
        else:
            # Spark would push the filter below this step, and then compute the vector again for
            # each mention of it. It pushes nothing past a column that it takes to be random.
            fence = F.spark_partition_id().alias("fence")
            rows, x = (
                self._rows.select(self._features.array().alias("x"), weight, fence),
                F.col("x"),
            )
            drawn = (row_hash(seed, [x.cast("array<double>")]) <= threshold) & (F.col("fence") >= 0)
        rows = rows.where(drawn & is_weight(F.col("w")) & (F.col("w") > 0)).select(
            x.alias("x"), "w"
        )
        x = F.col("x").cast("array<double>")
        totals = rows.groupBy(row_hash(seed, [x])).agg(
            F.first("x").alias("x"), F.sum("w").alias("w"), F.count("*").alias("n")
        )
        usable = totals.where(is_finite(x) & (F.size(x) == self.space.features))
        with self._job("sample"):
            return self._points(collect_arrow(usable.select("x", "w", "n")))

    def scan(self, plan: Plan) -> Scan:
        """Reduce each partition, then merge by key in parallel: the driver gets each key once."""
        features = self.space.features
        merged = (
            self._selected()
            .mapInArrow(ReducePartition(plan), wire.MESSAGE_SCHEMA)
            .repartition("key")
            .mapInArrow(MergeMessages(features), wire.MESSAGE_SCHEMA)
        )
        with self._job("block statistics"):
            rows = merged.collect()
        ledger, pieces = Ledger(), [Blocks.allocate(0, features)]
        received = sum(len(row.payload) for row in rows)
        logger.debug("%d bytes reached the driver", received, extra={"bwkm_bytes": received})
        while rows:
            key, payload = rows.pop()
            message = {"key": pa.array([key], pa.int64()), "payload": pa.array([bytes(payload)])}
            pieces.append(wire.read_messages(pa.RecordBatch.from_pydict(message), features, ledger))
        return Scan(without_noise(merge(pieces)), ledger)
