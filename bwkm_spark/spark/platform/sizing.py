"""How many tasks a scan deserves. Each has a fixed price, above all if it runs Python."""

import math
import re
from dataclasses import dataclass

from pyspark.sql import DataFrame, SparkSession

from bwkm_spark.spark.platform.errors import SPARK_ERRORS
from bwkm_spark.spark.platform.plans import QueryPlan, explained
from bwkm_spark.spark.platform.session import is_classic

# Half of Spark's own split of a file, so that no task becomes long.
_TASK_BYTES = 64 << 20
# Merged partitions are uneven, which a second task for each core evens out.
_WAVES = 2
# Opening a file of this size takes longer than reading it, and than caching its rows.
_TINY_FILE = 256 << 10
# With fewer files, that time is too short to matter.
_MANY_FILES = 64
# The files of a larger input are not listed.
_LISTED_BYTES = 16 << 30
# One process merges so few tasks' results sooner than a shuffle could.
FEW_TASKS = 16
# That holds while the results are this small.
_FEW_BYTES = 32 << 20


@dataclass(frozen=True)
class ScanSize:
    read: float = math.inf  # bytes, before any filter; infinite if unknown, or if rows are costly

    @classmethod
    def of(cls, df: DataFrame, plan: QueryPlan) -> "ScanSize":
        return cls(QueryPlan.bytes_read(df)) if plan.is_cheap else cls()

    def tasks(self, cores: int, row_bytes: float = 0, least: float = 0) -> int | None:
        """Choose the most tasks for rows of that size in all. A task should get `least` bytes."""
        if self.read == math.inf or not cores:
            return None
        size = max(self.read, row_bytes, 1)
        parallel = min(_WAVES * cores, int(size // max(least, 1)))
        tasks = max(parallel, math.ceil(size / _TASK_BYTES))
        return tasks if tasks < 2**31 else None

    def opens_tiny_files(self, df: DataFrame) -> bool:
        try:
            files = len(df.inputFiles()) if self.read < _LISTED_BYTES else 0
        except SPARK_ERRORS:  # a platform may hide a table's files
            return False
        return files >= _MANY_FILES and self.read < _TINY_FILE * files


def cores_now(spark: SparkSession) -> int:
    """Fetch the parallelism as it is now, since executors come and go; 0 if it is hidden."""
    if is_classic(spark):
        return spark.sparkContext.defaultParallelism
    # Spark Connect tells it in no other way.
    splits = re.search(r"splits=(\d+)", explained(spark.range(1), "simple"))
    return int(splits[1]) if splits else 0


def merges_on_driver(tasks: int | None, size: float) -> bool:
    """Whether the results of so many tasks, of that size in all, are not worth a shuffle."""
    return bool(tasks and tasks <= FEW_TASKS and size <= _FEW_BYTES)


def in_tasks(df: DataFrame, tasks: int | None) -> DataFrame:
    """The same rows, with no shuffle, and never in more partitions than before."""
    return df.coalesce(tasks) if tasks else df
