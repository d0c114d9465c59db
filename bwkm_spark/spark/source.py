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
from bwkm_spark.spark.parquet import ParquetRows, direct_reader
from bwkm_spark.spark.session import collect_arrow, described_job, is_classic, optimized_plan
from bwkm_spark.spark.tasks import DrawFromFiles, MergeMessages, ReducePartition

logger = logging.getLogger("bwkm_spark")

# The driver can add up the samples of this many tasks itself, which saves a shuffle.
_FEW_TASKS = 8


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
        columns.append(number_column(df, spec.weight, "weightCol")[0].alias("w"))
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
        self._weight: list[Column] = [F.col("w").cast("double")] if spec.weight else []
        self.passes = 0
        direct = free_count and features.plain and is_classic(rows.sparkSession)
        self._files = direct_reader(rows, bool(spec.weight)) if direct else None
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

    def _shares(self, files: ParquetRows) -> DataFrame:
        return self._rows.sparkSession.range(len(files.shares), numPartitions=files.tasks)

    def _drawn(self, seed: int, threshold: int) -> DataFrame:
        """The rows of positive weight whose hash is at most the threshold: x, w and n."""
        if files := self._files:
            draw = DrawFromFiles(files, seed, threshold)
            return self._shares(files).mapInArrow(draw, "x array<double>, w double, n long")
        weight = self._weight[0] if self._weight else F.lit(1.0)
        columns = self._features.array().alias("x"), weight.alias("w"), F.lit(1).alias("n")
        if self._features.plain:
            values = [column.cast("double") for column in self._features.columns]
            rows = self._rows.where(row_hash(seed, values) <= threshold).select(*columns)
        else:
            # Spark would push the filter below this step, and then compute the vector again for
            # each mention of it. It pushes nothing past a column that it takes to be random.
            rows = self._rows.select(*columns, F.spark_partition_id().alias("fence"))
            hashed = row_hash(seed, [F.col("x").cast("array<double>")])
            rows = rows.where((hashed <= threshold) & (F.col("fence") >= 0))
        return rows.where(is_weight(F.col("w")) & (F.col("w") > 0))

    def sample(self, seed: int, threshold: int) -> Points:
        """Equal rows are added up before they reach the driver, however many there are."""
        rows = self._drawn(seed, threshold)
        if not self._files or self._files.tasks > _FEW_TASKS:
            x = F.col("x").cast("array<double>")
            totals = F.first("x").alias("x"), F.sum("w").alias("w"), F.sum("n").alias("n")
            rows = rows.groupBy(row_hash(seed, [x])).agg(*totals)
            rows = rows.where(is_finite(x) & (F.size(x) == self.space.features))
        with self._job("sample"):
            return self._points(collect_arrow(rows.select("x", "w", "n")))

    def scan(self, plan: Plan) -> Scan:
        """Reduce each partition, then merge by key in parallel: the driver gets each key once."""
        features = self.space.features
        rows = self._shares(self._files) if self._files else self._selected()
        merged = (
            rows.mapInArrow(ReducePartition(plan, self._files), wire.MESSAGE_SCHEMA)
            .repartition("key")
            .mapInArrow(MergeMessages(features), wire.MESSAGE_SCHEMA)
        )
        with self._job("block statistics"):
            messages = merged.collect()
        ledger, pieces = Ledger(), [Blocks.allocate(0, features)]
        received = sum(len(row.payload) for row in messages)
        logger.debug("%d bytes reached the driver", received, extra={"bwkm_bytes": received})
        while messages:
            key, payload = messages.pop()
            message = {"key": pa.array([key], pa.int64()), "payload": pa.array([bytes(payload)])}
            pieces.append(wire.read_messages(pa.RecordBatch.from_pydict(message), features, ledger))
        return Scan(without_noise(merge(pieces)), ledger)
