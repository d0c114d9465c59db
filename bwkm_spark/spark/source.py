"""The Source protocol on a DataFrame."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from bwkm_spark.core.limits import SPARSE_FEATURES, check_size, stays_sparse
from bwkm_spark.core.log import logger
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.pass_result import K
from bwkm_spark.core.passes import ByPart, Draw, Pass, PassCounters, R, ShufflePass
from bwkm_spark.core.rows import AnyPoints, Encoding, Points, Space, SparseSpace
from bwkm_spark.spark import shuffling, wire
from bwkm_spark.spark.categories import as_text
from bwkm_spark.spark.columns import Features, is_vector, is_weight, row_hash
from bwkm_spark.spark.platform.collecting import collect_arrow
from bwkm_spark.spark.platform.plans import QueryPlan
from bwkm_spark.spark.platform.session import center_bytes_allowed, described_job
from bwkm_spark.spark.platform.sizing import Scan, in_tasks
from bwkm_spark.spark.survey import survey
from bwkm_spark.spark.tasks import MergeMessages, ReducePartition

# Up to this width, hashing a row in Python is quicker than handing its hash over.
_NARROW = 24
# A task should read ten times the statistics that it sends, and the sample foretells too few.
_INPUT_PER_OUTPUT = 15
# One process merges so few tasks' results sooner than many could, if they are this small.
_FEW_TASKS, _FEW_BYTES = 16, 32 << 20


@dataclass(frozen=True)
class Input:
    """Which columns to read, and what their rows mean."""

    features: str | Sequence[str]
    weight: str | None = None
    skip_invalid: bool = False
    cosine: bool = False
    sparse: bool | None = False  # whether the rows are held so; None lets their values decide
    categorical: Sequence[str] = ()
    impute: bool = False
    max_categories: int = 0  # of each column, in a fit; a model gives
    encoding: Encoding | None = None  # what it has learnt

    @property
    def is_surveyed(self) -> bool:
        """Whether a first scan must learn its categories or means."""
        return bool(self.max_categories and (self.impute or self.categorical))

    def space(self, length: int) -> Space:
        """Make the space of these columns, for so many features."""
        names = (self.features,) if isinstance(self.features, str) else tuple(self.features)
        space = Space(
            features=length,
            columns=(*names, *self.categorical),
            weight_column=self.weight,
            skip_invalid=self.skip_invalid,
            cosine=self.cosine,
            is_vector=isinstance(self.features, str),
            encoding=self.encoding,
        )
        if not self.sparse:
            return space
        return SparseSpace(**vars(space), filled=self.encoding.width if self.encoding else 1)


class SparkSource:
    def __init__(
        self, rows: DataFrame, features: Features, spec: Input, free_count: bool, scan: Scan | None
    ):
        """Find the rows' length and form, and learn their categories and means if need be.

        There is no `scan` of a cache that the first job must fill, with all its tasks.
        """
        self._rows, self._features, self._free_count, self._scan = rows, features, free_count, scan
        self._weight: list[Column] = [F.col("w").cast("double")] if spec.weight else []
        self.passes, self.is_held, self._count, self._is_counted = 0, False, 0, False
        self.center_bytes = center_bytes_allowed(rows.sparkSession)
        length = features.length or self._first_length()
        self.has_moved_on: Callable[[], bool] = lambda: False
        may_be_sparse = (
            spec.sparse is None and is_vector(features.kinds[0]) and not spec.is_surveyed
        )
        check_size(1, length, dense_features=0 if spec.sparse or may_be_sparse else length)
        if spec.impute:
            self._features = features = features.with_missing_marked(length)
        if spec.is_surveyed:
            encoding = self._surveyed(spec, length - features.categorical)
            is_thin = spec.sparse is None and stays_sparse(encoding.features, encoding.width)
            spec = replace(spec, encoding=encoding, sparse=is_thin)
        self.space = spec.space(spec.encoding.features if spec.encoding else length)
        if may_be_sparse and length >= SPARSE_FEATURES:
            filled = self._non_zeros()
            if stays_sparse(length, filled):
                power = 1 << max(math.ceil(filled) - 1, 0).bit_length()
                self.space = SparseSpace(**vars(self.space), filled=power)
        self._features = features.for_space(self.space)

    def _surveyed(self, spec: Input, numbers: int) -> Encoding:
        """Learn the means, the deviations, the top categories and the row count in one scan."""
        features = self._features
        x = [features.numbers().array().alias("x")] if numbers else []
        texts = {f"t{i}": as_text(*typed) for i, typed in enumerate(features.categories())}
        rows = self._rows.select(*x, *self._weight, *(c.alias(n) for n, c in texts.items()))
        kinds = dict(
            zip(spec.categorical, (kind for _, kind in features.categories()), strict=True)
        )
        unknown = Encoding(np.zeros(numbers))
        space = replace(spec, categorical=(), cosine=False, encoding=unknown).space(numbers)
        with self._job("categories and means"):
            encoding, self._count = survey(self._merged(rows), space, kinds, spec.max_categories)
        self._is_counted = True
        return encoding

    def _non_zeros(self) -> float:
        """Compute a row's weighted average of non-zeros, and the row count, in one scan."""
        weight = self._weight[0] if self._weight else F.lit(1.0)
        weight = F.when(is_weight(weight) & self._features.columns[0].isNotNull(), weight)
        sums = F.count("*"), F.sum(weight * self._features.non_zeros()), F.sum(weight)
        with self._job("count non-zeros"):
            self._count, cells, total = self._merged(self._rows).agg(*sums).collect()[0]
        self._is_counted = True
        return float(cells / total) if total and math.isfinite(cells) else 0.0

    def _first_length(self) -> int:
        """The length of the first vector that is not empty, if there is one."""
        present = self._rows.where(self._features.columns[0].isNotNull())
        lengths = present.select(self._features.size().alias("length"))
        with described_job(self._rows.sparkSession, "find the vector length"):
            first = lengths.where("length > 0").head() or lengths.head()
        return int(first[0]) if first else 1

    @property
    def tasks(self) -> int:
        return self._tasks() or _FEW_TASKS

    def _tasks(self, least: float = 0) -> int | None:
        if self._scan is None and self._count:
            self._scan = Scan.of(self._rows, QueryPlan.of(self._rows))
        row_bytes = self._bytes(self._count) if self._count else 0
        return self._scan.tasks(row_bytes, least) if self._scan else None

    def _merged(self, rows: DataFrame) -> DataFrame:
        return in_tasks(rows, self._tasks())

    @contextlib.contextmanager
    def _job(self, purpose: str, is_pass: bool = True) -> Iterator[None]:
        self.passes += is_pass
        started = time.monotonic()
        description = f"pass {self.passes}, {purpose}" if is_pass else purpose
        with described_job(self._rows.sparkSession, description):
            yield
        seconds = time.monotonic() - started
        logger.debug("%s: %.2f s", description, seconds, extra={"bwkm_job": (purpose, seconds)})

    def _points(self, batches: list[pa.RecordBatch]) -> AnyPoints:
        pieces = [wire.to_points(batch, self.space) for batch in batches]
        return Points.concat(pieces) if pieces else self.space.no_rows()

    def _selected(self, draw: Draw | None = None, within: Draw | None = None) -> DataFrame:
        """Select x, w if there are weights, and a wide row's hash if there is a draw."""
        rows = self._rows.select(self._features.array().alias("x"), *self._weight)
        rows = self._drawn(within).select(rows.columns) if within else rows
        if not draw or self._is_narrow:
            return rows
        return rows.select("*", self._features.hash(draw.seed, F.col("x")).alias("hash"))

    @property
    def _is_narrow(self) -> bool:
        return not self._features.sparse and self.space.width <= _NARROW

    def _bytes(self, rows: float) -> float:
        return rows * self.space.row_bytes(self._features.value_bytes)

    def count(self) -> int:
        if not self._is_counted:
            with self._job("count rows", is_pass=not self._free_count):
                self._count = self._merged(self._rows).count()
        return self._count

    def collect(self) -> AnyPoints:
        rows = self._merged(self._selected())

        def added_up() -> DataFrame:
            """Add up equal rows, so that no run of them can be too large for one piece."""
            counted = rows.groupBy(rows.columns).agg(F.count("*").alias("n"))
            weight = F.col("w") if self._weight else F.lit(1.0)
            return counted.select(
                F.xxhash64(*rows.columns), "x", "n", (weight * F.col("n")).alias("w")
            )

        with self._job("sample"):
            return self._points(collect_arrow(rows, self._bytes(self._count), added_up))

    def _drawn(self, draw: Draw) -> DataFrame:
        """The rows of positive weight whose hash is at most the threshold: x and w."""
        weight = self._weight[0] if self._weight else F.lit(1.0)
        columns = self._features.array().alias("x"), weight.alias("w")
        if self._features.plain:
            values = [column.cast("double") for column in self._features.columns]
            rows = self._rows.where(row_hash(draw.seed, values) <= draw.threshold).select(*columns)
        else:
            # Spark would push the filter below this step, and then compute the vector again for
            # each mention of it. It pushes nothing past a column that it takes to be random.
            rows = self._rows.select(*columns, F.spark_partition_id().alias("fence"))
            hashed = self._features.hash(draw.seed, F.col("x"))
            rows = rows.where((hashed <= draw.threshold) & (F.col("fence") >= 0))
        return rows.where(is_weight(F.col("w")) & (F.col("w") > 0))

    def sample(self, draw: Draw) -> AnyPoints:
        """Fetch the rows that the draw picks.

        Equal rows are added up before they reach the driver, however many there are.
        """
        x, features, tasks = F.col("x"), self._features, self._tasks()
        totals = F.sum("w").alias("w"), F.count("*").alias("n")
        drawn, size = in_tasks(self._drawn(draw), tasks), self._bytes(draw.rate * self._count)
        if tasks and tasks <= _FEW_TASKS and size <= _FEW_BYTES:
            # It cuts nothing, but gathers the rows. repartition(1) would undo the coalescing.
            drawn = drawn.limit(2**31 - 1)
        if self._is_narrow:
            rows = drawn.groupBy(x).agg(*totals)
            # Spark would test every row before it draws any, so finite ones are chosen here.
            rows = rows if features.plain else rows.where(F.size(x) == self.space.width)
        else:  # Spark must sort to keep a first array, but it compares long keys slowly
            hashed = features.hash(draw.seed, x).alias("hash")
            rows = drawn.groupBy(hashed).agg(F.first(x).alias("x"), *totals)
            rows = rows.where(features.is_sound(x, self.space.width))
        with self._job("sample"):
            points = self._points(collect_arrow(rows, size))
        return points.where(rows_of(points.x).are_finite()) if self._is_narrow else points

    def run(self, job: Pass[K], space: Space, draw: Draw | None = None) -> tuple[K, PassCounters]:
        """Reduce each partition, then merge by key in parallel, so that the driver gets little."""
        layout = job.layout(space)
        size = layout.record.itemsize * job.expected_parts if isinstance(job, ByPart) else 0
        tasks = self._tasks(_INPUT_PER_OUTPUT * size)
        is_small = bool(tasks and tasks <= _FEW_TASKS and 0 < tasks * size <= _FEW_BYTES)
        rows = in_tasks(self._selected(draw), tasks)
        reduced = rows.mapInArrow(ReducePartition(job, space, draw), wire.MESSAGE_SCHEMA)

        def merged(one_row: bool = False) -> DataFrame:
            task = MergeMessages(job.merge, layout, one_row)
            return reduced.repartition("key").mapInArrow(task, wire.MESSAGE_SCHEMA)

        with self._job(job.title):
            messages = collect_arrow(reduced if is_small else merged(True), divisible=merged)
        received = sum(batch.column("payload").nbytes for batch in messages)
        logger.debug("%d bytes reached the driver", received, extra={"bwkm_bytes": received})
        counters, pieces = PassCounters(), [layout.empty()]
        while messages:
            pieces.append(wire.read_messages(messages.pop(), layout, counters))
        return job.merge(pieces).without_noise(), counters

    def shuffle(
        self, job: ShufflePass[R], space: Space, draw: Draw | None, within: Draw | None
    ) -> tuple[list[R], PassCounters]:
        rows = self._merged(self._selected(draw, within)).withColumn(shuffling.IS_ROW, F.lit(True))
        schema = shuffling.SCHEMA
        # Append a sentinel row, whose task sends each group its set-up. So the centres travel once.
        nulls = [F.lit(None).cast(field.dataType) for field in rows.schema]
        rows = rows.union(rows.sparkSession.range(1, numPartitions=1).select(nulls))
        messages = rows.mapInArrow(shuffling.Scatter(job, space, draw), schema)
        messages = messages.repartition(job.groups, "slot").sortWithinPartitions("group")
        results = messages.mapInArrow(shuffling.Gather(job.finish), schema)
        with self._job(job.title):
            return shuffling.read_results(collect_arrow(results, job.index.centers.nbytes))
