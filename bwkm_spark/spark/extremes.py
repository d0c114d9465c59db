"""The rows nearest to each centre, or farthest from it."""

import re
import uuid

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from bwkm_spark.spark.columns import quoted

_NOT_HASHABLE = re.compile(r"map<|variant|geometry|geography")


def first_rows(rows: DataFrame, groups: list[str], order: Column, n: int) -> DataFrame:
    """The first n of each group. A hash settles ties, so that a rerun gives the same rows.

    Each partition keeps its own first n, so that no task has to sort a whole group.
    """
    hashable = [
        quoted(field.name)
        for field in rows.schema
        if not _NOT_HASHABLE.search(field.dataType.simpleString())
        and rows.columns.count(field.name) == 1
    ]
    part, key, tie, rank = (f"bwkm_{uuid.uuid4().hex}" for _ in range(4))
    rows = rows.withColumns({part: F.spark_partition_id(), key: order, tie: F.xxhash64(*hashable)})
    for within in ([*groups, part], groups):
        window = Window.partitionBy(*map(quoted, within)).orderBy(key, tie)
        rows = rows.withColumn(rank, F.row_number().over(window)).where(F.col(rank) <= n).drop(rank)
    return rows.orderBy(*map(quoted, groups), key, tie).drop(part, key, tie)
