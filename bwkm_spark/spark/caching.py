"""Whether to keep a copy of the input between passes."""

import contextlib
import logging
import re
import uuid
from collections.abc import Iterator

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.storagelevel import StorageLevel

logger = logging.getLogger("bwkm_spark")

_CHEAP_NODES = {
    "Project",
    "Filter",
    "Union",
    "Range",
    "LocalRelation",
    "Relation",
    "RelationV2",
    "HiveTableRelation",
    "InMemoryRelation",
}
# VectorAssembler, which shows as UDF(struct(...)), is quicker to rerun than to cache.
_COSTLY_TEXT = re.compile(r"JDBC|UDF\((?!struct\()|subquery|lambdafunction")


def _nodes(plan: str) -> Iterator[tuple[str, str]]:
    """Name and line of each node that would run: what lies under a cache does not."""
    cached_at = None
    for line in plan.splitlines():
        node = re.match(r"[\s:+|-]*(\w+)", line)
        if not node or (cached_at is not None and node.start(1) > cached_at):
            continue
        cached_at = node.start(1) if node[1] == "InMemoryRelation" else None
        yield node[1], line


def is_cheap(plan: str) -> bool:
    """Whether the plan only reads files or a cache, with simple expressions on top."""
    nodes = list(_nodes(plan))
    return bool(nodes) and all(
        name in _CHEAP_NODES and not _COSTLY_TEXT.search(line) for name, line in nodes
    )


def counts_from_metadata(plan: str) -> bool:
    """Whether a count reads only the footers of Parquet or ORC files."""
    nodes = list(_nodes(plan))
    return bool(nodes) and all(
        name == "Project" or (name == "Relation" and line.lower().endswith((" parquet", " orc")))
        for name, line in nodes
    )


@contextlib.contextmanager
def cached(df: DataFrame, level: str) -> Iterator[DataFrame]:
    """A cached copy for as long as the block runs; `df` itself if the platform refuses."""
    # Spark finds caches by plan. A plan of our own can never match, and so drop, another's.
    copy = df.withColumn("owner", F.lit(uuid.uuid4().int % 2**63))
    try:
        copy.persist(_storage_level(level))
    except Exception as error:
        logger.info("The input cannot be cached here, so each pass recomputes it: %s", error)
        copy = df
    try:
        yield copy
    finally:
        if copy is not df:
            copy.unpersist(blocking=True)


def _storage_level(name: str) -> StorageLevel:
    off_heap = name == "OFF_HEAP"
    return StorageLevel(
        useDisk=off_heap or "DISK" in name,
        useMemory=off_heap or "MEMORY" in name,
        useOffHeap=off_heap,
        deserialized="MEMORY" in name and "SER" not in name,
        replication=int(name[-1]) if name[-1].isdigit() else 1,
    )
