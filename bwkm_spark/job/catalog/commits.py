"""Replacing the rows of a Delta or Iceberg table, in one commit of its connector."""

import re
import uuid

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from bwkm_spark.job.catalog.definition import Definition
from bwkm_spark.job.catalog.matching import Match, columns_sql
from bwkm_spark.job.progress import only_warning
from bwkm_spark.spark.columns import quoted
from bwkm_spark.spark.platform.errors import SPARK_ERRORS, with_causes
from bwkm_spark.spark.platform.interrupts import clean_up
from bwkm_spark.spark.platform.sql import identifier, identifiers

# Iceberg's overwrite drops whole files, by a filter of its own that counts null as unequal.
_NEEDS_MERGE = re.compile(
    r"Cannot delete file where some|[Cc]annot translate expression|Cannot convert Spark"
    r"|Cannot create expression literal|Invalid value for conversion"
)
_NEGATION = re.compile(r"(?i)!|<>|\bnot\b")
# A session's dynamic mode would keep the partitions that have no new rows.
_STATIC = {"partitionOverwriteMode": "static"}
_SLOTS = 1024  # keys that spread a MERGE's join over the tasks


def replace_all(table: Definition, match: Match) -> None:
    """Replace every row, and add the columns that the table lacks."""
    writer = match.rows.writeTo(table.name).options(**_STATIC)
    if table.format == "delta":  # it adds the columns in the same commit
        if table.is_clustered:  # a plain overwrite would drop CLUSTER BY
            writer = writer.option("replaceWhere", "true")
        writer.option("mergeSchema", bool(match.added)).overwrite(F.lit(True))
        return
    sql, alter = match.rows.sparkSession.sql, f"ALTER TABLE {table.name}"
    if match.added:
        sql(f"{alter} ADD COLUMNS ({columns_sql(match.added)})")
    try:
        writer.overwrite(F.lit(True))
    except BaseException:
        if added := identifiers(field.name for field in match.added):
            with only_warning(f"{table.name} keeps its rows, but has new, empty columns"):
                clean_up(lambda: sql(f"{alter} DROP COLUMNS ({added})"))
        raise


def replace_where(table: Definition, rows: DataFrame, condition: str) -> None:
    """Replace the rows that meet the condition."""
    # Spark plans saveAsTable as a REPLACE TABLE, through which Delta also drops its clustering.
    if table.format == "delta" and not table.is_clustered and _replaces_atomically(rows, table):
        writer = rows.write.format("delta").options(replaceWhere=condition, **_STATIC)
        writer.mode("overwrite").saveAsTable(table.name)
        return
    if table.format == "iceberg" and not _NEGATION.search(condition):
        try:
            rows.writeTo(table.name).overwrite(F.expr(condition))
            return
        except SPARK_ERRORS as error:
            if not _NEEDS_MERGE.search(with_causes(error)):
                raise
    _merge(table, rows, condition)


def _replaces_atomically(rows: DataFrame, table: Definition) -> bool:
    """Whether the catalog can stage a REPLACE TABLE. If not, Spark drops the table first."""
    query = f"EXPLAIN REPLACE TABLE {table.name} USING delta AS SELECT 1 AS a"
    return "AtomicReplaceTable" in rows.sparkSession.sql(query).collect()[0][0]


def _merge(table: Definition, rows: DataFrame, condition: str) -> None:
    """Delete and insert in one MERGE, which rewrites the files that hold other rows too.

    Each old row that meets the condition joins one empty source row, by a hash of its last
    column. The new rows have negative keys, and join nothing.
    """
    spark, key, view = rows.sparkSession, rows.columns[-1], f"bwkm_{uuid.uuid4().hex}"
    own = [f"bwkm_{i}" for i in range(len(rows.columns))]
    slot = (-1 - F.pmod(F.xxhash64(quoted(key).cast("string")), F.lit(_SLOTS))).alias("bwkm_slot")
    new = rows.select("*", slot).toDF(*own, "bwkm_slot")
    empty = spark.range(_SLOTS).toDF("bwkm_slot")
    new.unionByName(empty, allowMissingColumns=True).createTempView(view)
    try:
        spark.sql(
            f"MERGE INTO {table.name} USING {view} ON ({condition}\n) "
            f"AND pmod(xxhash64(cast({identifier(key)} AS string)), {_SLOTS}) = bwkm_slot "
            "WHEN MATCHED THEN DELETE WHEN NOT MATCHED AND bwkm_slot < 0 THEN "
            f"INSERT ({identifiers(rows.columns)}) VALUES ({', '.join(own)})"
        )
    finally:
        clean_up(lambda: spark.catalog.dropTempView(view))
