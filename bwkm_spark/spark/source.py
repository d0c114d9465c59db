"""The Source protocol on a DataFrame."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from bwkm_spark.core.features import ColumnStats
from bwkm_spark.core.limits import SPARSE_FEATURES, check_size
from bwkm_spark.core.log import logger
from bwkm_spark.core.pass_result import K
from bwkm_spark.core.passes import ByPart, ByShell, Draw, Pass, PassCounters, R, ShufflePass
from bwkm_spark.core.rows import AnyPoints, Space
from bwkm_spark.model.input import Input
from bwkm_spark.spark import column_stats, shuffling, wire
from bwkm_spark.spark.categories import as_text
from bwkm_spark.spark.columns import is_weight
from bwkm_spark.spark.feature_columns import FeatureColumns
from bwkm_spark.spark.kernels.choice import choose_kernel, kernel_for, start_loading
from bwkm_spark.spark.kernels.protocol import Kernel, ScanInput
from bwkm_spark.spark.platform.collecting import collect_arrow
from bwkm_spark.spark.platform.plans import QueryPlan
from bwkm_spark.spark.platform.session import center_bytes_allowed, described_job
from bwkm_spark.spark.platform.sizing import (
    FEW_TASKS,
    ScanSize,
    cores_now,
    in_tasks,
    merges_on_driver,
)

# A task should read ten times the statistics that it sends, and the sample predicts too few.
_INPUT_PER_OUTPUT = 15


class SparkSource:
    """The rows of a DataFrame, as the engine reads them."""

    column_stats: ColumnStats | None = None

    def __init__(
        self,
        rows: DataFrame,
        features: FeatureColumns,
        spec: Input,
        space: Space | None,
        free_count: bool,
        scan: ScanSize | None,
    ):
        """Take a model's space, or learn one from the rows.

        There is no `scan` of a cache that the first job must fill, with all its tasks.
        """
        self._rows, self._features, self._free_count, self._scan = rows, features, free_count, scan
        self._weight: list[Column] = [F.col("w").cast("double")] if spec.weight else []
        self.passes, self.is_held, self._count, self._is_counted = 0, False, 0, False
        self.center_bytes = center_bytes_allowed(rows.sparkSession)
        self.has_moved_on: Callable[[], bool] = lambda: False
        self._wanted_kernel = wanted = spec.settings.kernel
        is_loading = start_loading(rows.sparkSession, wanted)
        self._kernel = None if is_loading else choose_kernel(rows.sparkSession, wanted)
        self.space = space or self._learn_space(spec)
        self._features = features.packed(self.space, spec.imputes)

    @property
    def kernel(self) -> Kernel:
        """The kernel for these rows. It may have to wait for the JVM's to be loaded."""
        if not self._kernel and self._free_count:
            self.count()  # a session's first job is slow, and can run meanwhile
        self._kernel = self._kernel or choose_kernel(self._rows.sparkSession, self._wanted_kernel)
        return kernel_for(self._features, self._kernel)

    def _learn_space(self, spec: Input) -> Space:
        """Find the rows' length and form, and their categories and means if a step needs them."""
        features = self._features
        width = len(features.names) if features.is_plain else features.first_length(self._rows)
        may_be_sparse = spec.may_be_sparse and features.is_vector and not spec.needs_column_stats
        check_size(1, width, dense_features=0 if may_be_sparse else width)
        if spec.needs_column_stats:
            self.column_stats = self._gather_column_stats(spec, width - features.categorical)
        elif may_be_sparse and width >= SPARSE_FEATURES:
            return spec.vector_space(width, self._non_zeros())
        return spec.fit_space(width, self.column_stats)

    def _gather_column_stats(self, spec: Input, numbers: int) -> ColumnStats:
        """Learn the means, the deviations, the commonest categories and the row count in a scan."""
        categories, most = self._features.categories(), spec.settings.max_categories
        texts = [F.nullif(as_text(*typed), F.lit("")) for typed in categories]
        kinds = dict(zip(spec.categorical, (kind for _, kind in categories), strict=True))
        space = spec.numbers_space(numbers)
        with self._job("categories and means"):
            features = self._features.numbers().packed(space, spec.imputes)
            rows = replace(self._to_scan(space), features=features)
            # One value more than is kept shows whether a column has any others.
            found = collect_arrow(self.kernel.column_stats(rows, texts, most + 1))
            stats = column_stats.learn(found, space, kinds, most)
        self._count, self._is_counted = stats.rows, True
        return stats

    def _non_zeros(self) -> float:
        """Compute a row's weighted average of non-zeros, and the row count, in one scan."""
        weight = self._weight[0] if self._weight else F.lit(1.0)
        weight = F.when(is_weight(weight) & self._features.is_present(), weight)
        sums = F.count("*"), F.sum(weight * self._features.non_zeros()), F.sum(weight)
        with self._job("count non-zeros"):
            self._count, cells, total = self._merged(self._rows).agg(*sums).collect()[0]
        self._is_counted = True
        return float(cells / total) if total and math.isfinite(cells) else 0.0

    @property
    def tasks(self) -> int:
        return self._tasks() or FEW_TASKS

    def _tasks(self, least: float = 0) -> int | None:
        if self._scan is None and self._count:
            self._scan = ScanSize.of(self._rows, QueryPlan.of(self._rows))
        row_bytes = self._bytes(self._count) if self._count else 0
        if not self._scan:
            return None
        return self._scan.tasks(cores_now(self._rows.sparkSession), row_bytes, least)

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

    def _to_scan(self, space: Space, least: float = 0) -> ScanInput:
        """Describe the next scan, each of whose tasks should get `least` bytes."""
        return ScanInput(self._rows, self._features, self._weight, space, self._tasks(least))

    def _bytes(self, rows: float) -> float:
        return rows * self.space.row_bytes(self._features.value_bytes)

    def count(self) -> int:
        if not self._is_counted:
            with self._job("count rows", is_pass=not self._free_count):
                # Footers give whole counts, which coalescing would turn back into rows.
                self._count = (self._rows if self._free_count else self._merged(self._rows)).count()
            self._is_counted = True
        return self._count

    def collect(self) -> AnyPoints:
        rows = self._to_scan(self.space).as_arrays()

        def added_up() -> DataFrame:
            """Add up equal rows, so that no run of them can be too large for one piece."""
            counted = rows.groupBy(rows.columns).agg(F.count("*").alias("n"))
            weight = F.col("w") if self._weight else F.lit(1.0)
            return counted.select(
                F.xxhash64(*rows.columns), "x", "n", (weight * F.col("n")).alias("w")
            )

        with self._job("sample"):
            return wire.all_points(
                collect_arrow(rows, self._bytes(self._count), added_up), self.space
            )

    def sample(self, draw: Draw) -> AnyPoints:
        with self._job("sample"):
            size = self._bytes(draw.rate * self._count)
            return self.kernel.sample(self._to_scan(self.space), draw, size)

    def run(self, job: Pass[K], space: Space, draw: Draw | None = None) -> tuple[K, PassCounters]:
        """Reduce each partition, then merge by key in parallel, so that the driver gets little."""
        layout = job.layout(space)
        parts = job.expected_parts if isinstance(job, (ByPart, ByShell)) else 0
        size = layout.record.itemsize * parts
        rows = self._to_scan(space, least=_INPUT_PER_OUTPUT * size)
        is_small = size > 0 and merges_on_driver(rows.tasks, (rows.tasks or 0) * size)
        with self._job(job.title):
            sent = self.kernel.reduce(rows, job, draw)
            whole = sent.of_tasks if is_small else sent.merged(True)
            messages = collect_arrow(whole, divisible=lambda: sent.merged(False))
        received = sum(batch.column("payload").nbytes for batch in messages)
        logger.debug("%d bytes reached the driver", received, extra={"bwkm_bytes": received})
        counters = PassCounters()
        result = job.merge(wire.read_all(messages, layout, counters)).without_noise()
        counters.problem = counters.problem and wire.worded(counters.problem, space)
        return result, counters

    def shuffle(
        self, job: ShufflePass[R], space: Space, draw: Draw | None, within: Draw | None
    ) -> tuple[list[R], PassCounters]:
        with self._job(job.title):
            rows = self.kernel.hand_over(self._to_scan(space), draw, within)
            return shuffling.run(rows, job, space, draw)
