"""What a DataFrame's plan says about reading it again."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame

from bwkm_spark.spark.platform.errors import SPARK_ERRORS
from bwkm_spark.spark.platform.session import is_classic

_FILES = "(?i:parquet|orc|csv|json|text|avro|xml|libsvm)"
_INNER_NODES = ("Project", "Filter", "Union")
# Each kind of node that is cheap, with what its line must show. A relation must be known to be
# files: any other may send its query to a database again.
_CHEAP_NODES = {
    **dict.fromkeys([*_INNER_NODES, "Range", "LocalRelation", "InMemoryRelation"], ""),
    "Relation": rf"\] {_FILES}$",
    "RelationV2": rf"\] {_FILES} \w+:/",
    "HiveTableRelation": r"org\.apache\.hadoop\.hive\.(ql\.io|serde2)\.",
}
# VectorAssembler, which shows as UDF(struct(...)), is quicker to rerun than to cache.
_COSTLY_TEXT = re.compile(r"UDF\((?!struct\()|subquery|lambdafunction")
_CLOCK = re.compile(r"\b(current_(timestamp|date|time)|localtimestamp|curdate|now)\(")
_SIZE = re.compile(r"Statistics\(sizeInBytes=([\d.]+) ([KMGTP]?)i?B\b")
# In a physical plan. Iceberg names its scan from release 1.11, and before that only its fields.
_ICEBERG_SCAN = re.compile(r"BatchScan (.+?)\[.*(?:IcebergScan\(|\(branch=.*\) \[filters=)")
_DELTA_SCAN = re.compile(r"Location: (PreparedDelta|Tahoe\w+)FileIndex")
# A platform may refuse to show a plan, or lack the private method that does. If the query itself
# is at fault, running it raises the error again.
_HIDDEN: tuple[type[Exception], ...] = (*SPARK_ERRORS, AttributeError)


def analyze(df: DataFrame) -> None:
    """Raise now what classic Spark would have. Connect waits, and reuses a filter's schema."""
    _ = df.select("*").schema


def explained(df: DataFrame, mode: str) -> str:
    """What explain() would print, or "" if this platform hides it."""
    frame: Any = df
    try:
        if not is_classic(df.sparkSession):
            return str(frame._explain_string(mode=mode))
        return str(frame._sc._jvm.PythonSQLUtils.explainString(frame._jdf.queryExecution(), mode))
    except _HIDDEN:
        return ""


@dataclass(frozen=True)
class QueryPlan:
    """A query's plans as text, which is empty if this platform hides them."""

    analyzed: str = ""
    optimized: str = ""
    physical: str = ""

    @classmethod
    def of(cls, df: DataFrame) -> "QueryPlan":
        frame: Any = df  # the public explain() only prints
        try:
            if is_classic(df.sparkSession):
                query = frame._jdf.queryExecution()
                plans = query.analyzed(), query.optimizedPlan(), query.sparkPlan()
                return cls(*(plan.toString() for plan in plans))
            stages = re.split(r"(?m)^== [\w ]+ Plan ==$", frame._explain_string(mode="extended"))
            return cls(*stages[2:5])
        except _HIDDEN:
            return cls()

    @classmethod
    def bytes_read(cls, df: DataFrame) -> float:
        """Fetch Spark's estimate of the files and caches under a cheap plan; infinite if none."""
        nodes = cls(optimized=explained(df, "cost").partition("== Physical Plan")[0])._nodes()
        sizes = [_SIZE.search(line) for name, line in nodes if name not in _INNER_NODES]
        known = [float(size[1]) * 1024 ** " KMGTP".index(size[2] or " ") for size in sizes if size]
        return sum(known) if known and all(sizes) else math.inf

    def _nodes(self) -> Iterator[tuple[str, str]]:
        """Name and line of each node that would run: what lies under a cache does not."""
        cached_at = None
        for line in self.optimized.splitlines():
            node = re.match(r"[\s:+|-]*(\w+)", line)
            if not node or (cached_at is not None and node.start(1) > cached_at):
                continue
            cached_at = node.start(1) if node[1] == "InMemoryRelation" else None
            yield node[1], line

    @property
    def is_cheap(self) -> bool:
        """Whether it only reads files or a cache, with simple expressions on top."""
        nodes = list(self._nodes())
        return bool(nodes) and all(
            self._is_cheap_node(name, line) and not _COSTLY_TEXT.search(line)
            for name, line in nodes
        )

    def _is_cheap_node(self, name: str, line: str) -> bool:
        if name == "RelationV2" and line.rpartition("] ")[2] in self._iceberg_tables():
            return True
        return name in _CHEAP_NODES and bool(re.search(_CHEAP_NODES[name], line))

    def _iceberg_tables(self) -> list[str]:
        return _ICEBERG_SCAN.findall(self.physical)

    @property
    def reads_versioned_table(self) -> bool:
        """Whether it scans Delta or Iceberg, where each new query takes the latest version."""
        return bool(self._iceberg_tables() or _DELTA_SCAN.search(self.physical))

    @property
    def reads_files(self) -> bool:
        return any(name in ("Relation", "RelationV2") for name, _ in self._nodes())

    @property
    def counts_from_metadata(self) -> bool:
        """Whether a count reads only the footers of Parquet or ORC files."""
        nodes = list(self._nodes())
        return bool(nodes) and all(
            name == "Project" or (name == "Relation" and re.search("(?i) (parquet|orc)$", line))
            for name, line in nodes
        )

    @property
    def reads_clock(self) -> bool:
        """A hint, which saves a first attempt. Spark shortens long plans, so it can miss."""
        return bool(_CLOCK.search(self.analyzed)) and "InMemoryRelation" not in self.optimized


def holds_local_rows(df: DataFrame) -> bool:
    """Whether all the rows of a classic DataFrame lie in its plan."""
    frame: Any = df
    leaves = frame._jdf.queryExecution().analyzed().collectLeaves()
    return all(leaves.apply(i).nodeName() == "LocalRelation" for i in range(leaves.size()))


def table_versions(df: DataFrame) -> set[str]:
    """Fetch what shows the versions of the tables that `df` would read now, under Connect."""
    snapshots = re.findall(r"snapshotId=(-?\d+)", explained(df, "simple"))
    try:
        return {*snapshots, *df.inputFiles()}
    except SPARK_ERRORS:  # a platform may hide a table's files
        return set(snapshots)
