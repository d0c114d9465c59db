"""Keeping a DataFrame's rows between queries."""

import contextlib
import uuid
from collections.abc import Iterator
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.storagelevel import StorageLevel

from bwkm_spark.core.log import logger
from bwkm_spark.spark.platform.errors import SPARK_ERRORS, is_unsupported
from bwkm_spark.spark.platform.interrupts import clean_up
from bwkm_spark.spark.platform.session import described_job, is_classic


@contextlib.contextmanager
def cached(df: DataFrame, level: str) -> Iterator[DataFrame]:
    """A cached copy for as long as the block runs; `df` itself for "NONE", or if it is refused."""
    copy, mark = df, uuid.uuid4()
    if level != "NONE":
        # Spark finds caches by plan. A plan of our own can never match, and so drop, another's.
        marked = df.withColumn(f"bwkm_{mark.hex}", F.lit(mark.int % 2**63))
        try:
            copy = marked.persist(_storage_level(level))
        except Exception as error:  # noqa: BLE001 - no job runs here, so it can only be a refusal
            logger.info("This platform does not cache, so rows are computed again: %s", error)
    try:
        yield df if copy is df else copy.drop(f"bwkm_{mark.hex}")
    finally:
        if copy is not df:
            clean_up(lambda: copy.unpersist(blocking=True))


@contextlib.contextmanager
def snapshot(df: DataFrame, level: str, is_repeatable: bool) -> Iterator[DataFrame]:
    """The same rows for every query in the block, by the best means that there is.

    A cache alone will not do: Spark rebuilds it when the application writes to a table under it.
    With `is_repeatable`, one plan of `df` gives the same rows each time, and needs no cache.
    """
    spark, held = df.sparkSession, df
    try:
        with described_job(spark, "hold the input still"):
            if is_classic(spark):
                held, level = _planned_once(df), "NONE" if is_repeatable else level
            elif level != "NONE":
                held, level = df.localCheckpoint(), "NONE"
    except SPARK_ERRORS as error:
        if not is_unsupported(error):
            raise
        logger.info("This platform cannot hold the input still: %s", error)
    with cached(held, level) as copy:
        yield copy


def _planned_once(df: DataFrame) -> DataFrame:
    """Fix the query's plan, for all later passes.

    Spark reads the clock, and picks a table's version, when it plans a query.
    """
    frame: Any = df
    query = frame._jdf
    rows = query.queryExecution().toRdd()
    return DataFrame(
        query.sparkSession().internalCreateDataFrame(rows, query.schema(), False), df.sparkSession
    )


def _storage_level(name: str) -> StorageLevel:
    off_heap = name == "OFF_HEAP"
    return StorageLevel(
        useDisk=off_heap or "DISK" in name,
        useMemory=off_heap or "MEMORY" in name,
        useOffHeap=off_heap,
        deserialized="MEMORY" in name and "_SER" not in name,
        replication=int(name[-1]) if name[-1].isdigit() else 1,
    )
