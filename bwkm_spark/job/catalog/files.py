"""Replacing the rows of a table of plain files, by replacing the files in its folder.

Spark's INSERT OVERWRITE deletes the old files before it writes. So a table of the same definition
is filled in a staging folder, and that is published as the job's output folders are.
"""

import contextlib
import re
from urllib.parse import unquote

from pyspark.sql import SparkSession

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.catalog.definition import Definition
from bwkm_spark.job.catalog.matching import Match, columns_sql
from bwkm_spark.job.input.tables import table_at
from bwkm_spark.job.output.publishing import is_committed, publish, recover, staging_for
from bwkm_spark.job.output.staging import Staging
from bwkm_spark.job.progress import only_warning
from bwkm_spark.job.storage import for_each, locate
from bwkm_spark.spark.columns import quoted
from bwkm_spark.spark.platform.errors import STORAGE_ERRORS, is_denied, root_cause
from bwkm_spark.spark.platform.interrupts import clean_up
from bwkm_spark.spark.platform.paths import list_files
from bwkm_spark.spark.platform.session import is_classic, with_setting
from bwkm_spark.spark.platform.sql import identifier, literal

_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
# The first folder of a path that is hidden, a partition, or one of Hive's for a UNION.
_OWN_FOLDER = re.compile(r"[._]|[^/]*=|HIVE_UNION_SUBDIR_|[^/]*$")
# Hive's default refuses to take partition values from the rows.
_DYNAMIC_PARTITIONS = "hive.exec.dynamic.partition.mode", "nonstrict"


def replace_files(table: Definition, match: Match) -> None:
    """Replace every row, and add the columns that the table lacks."""
    spark = match.rows.sparkSession
    storage, folder = locate(spark, table.location)
    if storage is None or not (is_classic(spark) or storage.exists(folder)):
        raise _refusal(table, f"this process cannot write beside its folder {folder}")
    with staging_for(storage, folder) as staging:
        _begin(spark, table, staging)
        if problem := _problem_with_folder(spark, table, staging):
            raise _refusal(table, problem)
        partitions = _fill(table, match, staging)
        with staging.turn():
            recover(staging)
            staging.confirm()
            if match.added:
                spark.sql(f"ALTER TABLE {table.name} ADD COLUMNS ({columns_sql(match.added)})")
            if partitions:  # they are empty until the files arrive, so all new rows show at once
                terms = " ".join(map(_partition_sql, partitions))
                spark.sql(f"ALTER TABLE {table.name} ADD IF NOT EXISTS {terms}")
            _publish(staging)
    _refresh(spark, table)


def _refusal(table: Definition, problem: str) -> InputError:
    return InputError(
        f"--output-table {'.'.join(table.parts)} is left as it was, since {problem}. Use a Delta "
        "or Iceberg table, or write a folder with --output."
    )


def _begin(spark: SparkSession, table: Definition, staging: Staging) -> None:
    """Make the staging folder, and tidy up after any run that was killed."""
    try:
        staging.begin()
    except STORAGE_ERRORS as error:
        if not is_denied(error):
            raise
        raise _refusal(
            table, f"this user cannot write beside its folder {staging.output}"
        ) from None
    with staging.turn():
        for dead in filter(staging.is_abandoned, staging.others()):
            spark.sql(f"DROP TABLE IF EXISTS {identifier(*_staging_table(table, dead))}")
        recover(staging)


def _fill(table: Definition, match: Match, staging: Staging) -> list[str]:
    """Write the new files, through a temporary table like this one. Returns their partitions."""
    spark, new, old = match.rows.sparkSession, _staging_table(table, staging), table.parts
    if spark.version.startswith("3") and new[0] == "spark_catalog":  # its LIKE takes no catalog
        like = f"{identifier(*new[1:])} LIKE {identifier(*old[1:])}"
    else:
        like = f"{identifier(*new)} LIKE {identifier(*old)}"
    name = identifier(*new)
    with contextlib.ExitStack() as undo:
        undo.callback(clean_up, lambda: spark.sql(f"DROP TABLE IF EXISTS {name}"))
        spark.sql(f"CREATE TABLE {like} LOCATION {literal(staging.new_output)}")
        if match.added:
            spark.sql(f"ALTER TABLE {name} ADD COLUMNS ({columns_sql(match.added)})")
        if table.format == "hive":
            undo.enter_context(with_setting(spark, *_DYNAMIC_PARTITIONS))
        # insertInto goes by position, and a table keeps its partition columns last.
        match.rows.select([*map(quoted, spark.table(name).columns)]).write.insertInto(name)
        staging.storage.write(f"{staging.new_output}/_SUCCESS", b"")  # even if there are no rows
        return _partitions(spark, name) if table.tracks_partitions else []


def _publish(staging: Staging) -> None:
    try:
        publish(staging)
    except STORAGE_ERRORS as error:
        if not is_committed(staging):
            raise
        raise RuntimeError(
            f"The store failed while the files in {staging.output} were being replaced: "
            f"{root_cause(error)}. No file is lost, and Spark reads the old rows or the new. Other "
            "readers may see both until you run the job again."
        ) from error


def _staging_table(table: Definition, staging: Staging) -> tuple[str, ...]:
    return (*table.parts[:-1], f"{table.parts[-1]}_bwkm_{staging.path[-8:]}_new")


def _partitions(spark: SparkSession, name: str) -> list[str]:
    """List the partitions as their folders are named, such as day=1/hour=2."""
    return [row[0] for row in spark.sql(f"SHOW PARTITIONS {name}").collect()]


def _partition_sql(partition: str) -> str:
    pairs = [map(unquote, piece.split("=", 1)) for piece in partition.split("/")]
    terms = [
        f"{identifier(column)} = {'null' if value == _NULL_PARTITION else literal(value)}"
        for column, value in pairs
    ]
    return f"PARTITION ({', '.join(terms)})"


def _refresh(spark: SparkSession, table: Definition) -> None:
    spark.catalog.refreshTable(table.name)
    with only_warning(
        "The table has its new rows, but may list empty partitions or old statistics"
    ):
        if table.tracks_partitions:
            spark.sql(f"MSCK REPAIR TABLE {table.name} SYNC PARTITIONS")
        if "Statistics" in table.details:
            spark.sql(f"ANALYZE TABLE {table.name} COMPUTE STATISTICS NOSCAN")


def _problem_with_folder(spark: SparkSession, table: Definition, staging: Staging) -> str | None:
    """Say why the folder cannot be replaced safely, if it cannot."""
    storage, folder = staging.storage, staging.output
    if not (is_classic(spark) or list_files(spark, staging.path)):
        return f"Spark does not see what this process writes beside its folder {folder}"
    if storage.names(folder) is None and (storage.exists(folder) or re.search(r"[*?{]", folder)):
        return f"its location {folder} is not a folder"
    # While files move one by one, a log holds Spark to one set. These tables are read without it.
    if (table.partitioning or table.format == "hive") and not staging.can_swap():
        return (
            f"the store of {folder} cannot exchange two folders in one step, so a kill could leave "
            "it showing old and new rows together"
        )
    if kind := table_at(spark, storage, folder):
        return f"its folder {folder} is also {kind.title}"
    if other := next((p for p in storage.sizes(folder) if not _OWN_FOLDER.match(p)), None):
        return f"its folder {folder} holds {other}, which is not one of its files"
    moved = _moved_partition(spark, table)
    return moved and f"its partition {moved} has a location of its own"


def _moved_partition(spark: SparkSession, table: Definition) -> str | None:
    def is_moved(partition: str) -> bool:
        rows = spark.sql(f"DESCRIBE EXTENDED {table.name} {_partition_sql(partition)}").collect()
        details = rows[[row[0] for row in rows].index("# Detailed Partition Information") :]
        own, *_, whole = (unquote(row[1]).rstrip("/") for row in details if row[0] == "Location")
        return unquote(own).lower() != unquote(f"{whole}/{partition}").lower()

    partitions = _partitions(spark, table.name) if table.tracks_partitions else []
    found = zip(partitions, for_each(is_moved, partitions), strict=True)
    return next((partition for partition, moved in found if moved), None)
