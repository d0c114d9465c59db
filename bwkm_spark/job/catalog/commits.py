"""Replacing the rows of a Delta or Iceberg table, in one commit of its connector."""

import re
from dataclasses import replace

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.log import logger
from bwkm_spark.job.catalog.definition import Definition
from bwkm_spark.job.catalog.matching import Match
from bwkm_spark.job.catalog.redefining import Redefinition, temporary_view
from bwkm_spark.job.progress import only_warning
from bwkm_spark.spark.columns import quoted
from bwkm_spark.spark.platform.errors import SPARK_ERRORS, root_cause, with_causes
from bwkm_spark.spark.platform.interrupts import clean_up
from bwkm_spark.spark.platform.sql import identifier

# Iceberg's overwrite drops whole files, by a filter of its own that counts null as unequal.
_NEEDS_MERGE = re.compile(
    r"Cannot delete file where some|[Cc]annot translate expression|Cannot convert Spark"
    r"|Cannot create expression literal|Invalid value for conversion"
)
_NEGATION = re.compile(r"(?i)!|<>|\bnot\b")
# A session's dynamic mode would keep the partitions that have no new rows.
_STATIC = {"partitionOverwriteMode": "static"}
_SLOTS = 1024  # keys that spread a MERGE's join over the tasks


def replace_all(table: Definition, match: Match) -> list[str]:
    """Replace every row. Returns what has changed in the definition."""
    if table.format == "delta":
        return _replace_delta(table, match)
    partitions = {field.column for field in table.partitioning}
    can_drop = all(field.nullable and field.name not in partitions for field in match.missing)
    if can_drop and replace(match, missing=[]).only_adds:
        return _overwrite_and_alter(table, match)
    return _redefine(table, match)


def replace_where(table: Definition, match: Match, condition: str) -> None:
    """Replace the rows that meet the condition. `match` has no column that the table lacks."""
    spark = match.rows.sparkSession
    # Spark plans saveAsTable as a REPLACE TABLE, through which Delta also drops its clustering.
    if table.format == "delta" and not table.clustering and replaces_atomically(spark, table):
        writer = match.rows.write.format("delta").options(replaceWhere=condition, **_STATIC)
        writer.mode("overwrite").saveAsTable(table.name)
        return
    # Delta fills missing columns itself, and may compute them.
    rows = match.rows if table.format == "delta" else match.with_nulls()
    if table.format == "iceberg" and not _NEGATION.search(condition):
        try:
            rows.writeTo(table.name).overwrite(F.expr(condition))
            return
        except SPARK_ERRORS as error:
            if not _NEEDS_MERGE.search(with_causes(error)):
                raise
    _merge(table, rows, condition, key=match.rows.columns[-1])


def replaces_atomically(spark: SparkSession, table: Definition) -> bool:
    """Whether the catalog can stage a REPLACE TABLE. If not, Spark drops the table first."""
    query = f"EXPLAIN REPLACE TABLE {table.name} USING {identifier(table.format)} AS SELECT 1 AS a"
    return "AtomicReplaceTable" in spark.sql(query).collect()[0][0]


def _replace_delta(table: Definition, match: Match) -> list[str]:
    if match.retyped or (match.missing and not table.may_compute_columns):
        return _redefine(table, match)
    options = {"mergeSchema": str(bool(match.added)).lower(), **_STATIC}
    if table.clustering:  # a plain overwrite would drop it
        options["replaceWhere"] = "true"
    match.rows.writeTo(table.name).options(**options).overwrite(F.lit(True))
    return [
        *replace(match, missing=[]).changes(),
        *(
            f"column {f.name!r} stays, and is null unless the table computes it"
            for f in match.missing
        ),
    ]


def _redefine(table: Definition, match: Match) -> list[str]:
    if not replaces_atomically(match.rows.sparkSession, table):
        raise InputError(
            f"--output-table {'.'.join(table.parts)} is left as it was. These rows would fit only "
            f"if {listed(match.changes())}, and for that its catalog would drop it before it has "
            "the new rows. Alter or drop the table yourself, or choose another name."
        )
    redefinition = Redefinition.of(table, match, table.format)
    try:
        redefinition.run("REPLACE", table.name)
    except SPARK_ERRORS as error:
        # Delta commits first, and can then fail to copy the schema to the catalog.
        now = match.rows.sparkSession.table(table.name).schema
        if now.simpleString() != match.rows.schema.simpleString():
            raise
        logger.warning("%s is replaced, but its catalog failed: %s.", table.name, root_cause(error))
    return redefinition.changes


def _overwrite_and_alter(table: Definition, match: Match) -> list[str]:
    """Overwrite the table's rows, and alter its columns to match.

    Unlike REPLACE, this keeps Iceberg's line of snapshots, sort order and NOT NULL.
    """
    sql = match.rows.sparkSession.sql

    def drop(names: list[str]) -> None:
        sql(f"ALTER TABLE {table.name} DROP COLUMNS ({', '.join(map(identifier, names))})")

    if match.added:
        sql(f"ALTER TABLE {table.name} ADD COLUMNS ({match.added_sql})")
    try:
        match.with_nulls().writeTo(table.name).overwrite(F.lit(True))
    except BaseException:
        if match.added:
            with only_warning(f"{table.name} keeps its rows, but has new, empty columns"):
                clean_up(lambda: drop([field.name for field in match.added]))
        raise
    if match.missing:
        with only_warning("The columns that the rows lack stay, and are null"):
            drop([field.name for field in match.missing])
            return match.changes()
    return replace(match, missing=[]).changes()


def _merge(table: Definition, rows: DataFrame, condition: str, key: str) -> None:
    """Delete and insert in one MERGE, which rewrites the files that hold other rows too.

    Each old row that meets the condition joins one empty source row, by a hash of the column
    `key`. The new rows have negative keys, and join nothing.
    """
    own = [f"bwkm_{i}" for i in range(len(rows.columns))]
    slot = (-1 - F.pmod(F.xxhash64(quoted(key).cast("string")), F.lit(_SLOTS))).alias("bwkm_slot")
    new = rows.select("*", slot).toDF(*own, "bwkm_slot")
    empty = rows.sparkSession.range(_SLOTS).toDF("bwkm_slot")
    with temporary_view(new.unionByName(empty, allowMissingColumns=True)) as source:
        rows.sparkSession.sql(
            f"MERGE INTO {table.name} USING {source} ON ({condition}\n) "
            f"AND pmod(xxhash64(cast({identifier(key)} AS string)), {_SLOTS}) = bwkm_slot "
            "WHEN MATCHED THEN DELETE WHEN NOT MATCHED AND bwkm_slot < 0 THEN "
            f"INSERT ({', '.join(map(identifier, rows.columns))}) VALUES ({', '.join(own)})"
        )
