"""Keeping a DataFrame's rows between queries."""

import contextlib
import logging
import uuid
from collections.abc import Iterator
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.storagelevel import StorageLevel

from bwkm_spark.spark.platform.interrupts import clean_up
from bwkm_spark.spark.platform.session import is_classic

logger = logging.getLogger("bwkm_spark")


@contextlib.contextmanager
def cached(df: DataFrame, level: str) -> Iterator[DataFrame]:
    """A cached copy for as long as the block runs; `df` itself for "NONE", or if it is refused."""
    copy, mark = df, uuid.uuid4()
    if level != "NONE":
        # Spark finds caches by plan. A plan of our own can never match, and so drop, another's.
        marked = df.withColumn(f"bwkm_{mark.hex}", F.lit(mark.int % 2**63))
        try:
            copy = marked.persist(_storage_level(level))
        except Exception as error:
            logger.info("This platform does not cache, so rows are computed again: %s", error)
    try:
        yield df if copy is df else copy.drop(f"bwkm_{mark.hex}")
    finally:
        if copy is not df:
            clean_up(lambda: copy.unpersist(blocking=True))


@contextlib.contextmanager
def snapshot(df: DataFrame, level: str) -> Iterator[DataFrame]:
    """The same rows for every query in the block, by the best means that there is."""
    with cached(df, level) as copy:
        if copy is df:
            try:
                copy = _planned_once(df, may_store=level != "NONE")
            except Exception as error:
                logger.info("This platform cannot hold the input still: %s", error)
        yield copy


def _planned_once(df: DataFrame, may_store: bool) -> DataFrame:
    """Spark reads the clock, and picks a table's version, when it plans a query."""
    frame: Any = df
    if not is_classic(df.sparkSession):
        return df.localCheckpoint() if may_store else df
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
        deserialized="MEMORY" in name and "SER" not in name,
        replication=int(name[-1]) if name[-1].isdigit() else 1,
    )
