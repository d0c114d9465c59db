"""Replacing the rows of a table of plain files, by replacing the files in its folder.

Spark's INSERT OVERWRITE deletes the old files before it writes. So a table of the same definition
is filled in a staging folder, and that is published as the job's output folders are.
"""

import contextlib
import re
from collections.abc import Iterator
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.catalog.definition import Definition
from bwkm_spark.job.catalog.matching import Match
from bwkm_spark.job.catalog.redefining import Redefinition
from bwkm_spark.job.catalog.renaming import check_rename, exchanged, temporary_table
from bwkm_spark.job.input.tables import table_at
from bwkm_spark.job.output.publishing import NEW, is_committed, publish, recover, staging_for
from bwkm_spark.job.output.staging import Staging
from bwkm_spark.job.progress import only_warning
from bwkm_spark.job.storage import for_each, locate
from bwkm_spark.spark.columns import quoted
from bwkm_spark.spark.platform.errors import STORAGE_ERRORS, is_denied, root_cause
from bwkm_spark.spark.platform.paths import list_files
from bwkm_spark.spark.platform.session import is_classic, setting
from bwkm_spark.spark.platform.sql import identifier, literal

_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
# The first folder of a path that is hidden, a partition, or one of Hive's for a UNION.
_OWN_FOLDER = re.compile(r"[._]|[^/]*=|HIVE_UNION_SUBDIR_|[^/]*$")
_HIVE_MODE = "hive.exec.dynamic.partition.mode"


@contextlib.contextmanager
def staged_beside(spark: SparkSession, table: Definition) -> Iterator[Staging | None]:
    """A staging folder beside the table's, or None if this process cannot reach or write there."""
    storage, folder = locate(spark, table.location)
    if storage is None or not (is_classic(spark) or storage.exists(folder)):
        yield None
        return
    with staging_for(storage, folder) as staging:
        try:
            staging.begin()
            is_shared = is_classic(spark) or bool(list_files(spark, staging.path))
        except STORAGE_ERRORS as error:
            if not is_denied(error):
                raise
            is_shared = False
        if is_shared:
            with staging.turn():
                for dead in filter(staging.is_abandoned, staging.others()):
                    spark.sql(f"DROP TABLE IF EXISTS {identifier(*_staging_table(table, dead))}")
                recover(staging)
            _check_folder(spark, table, staging)
        yield staging if is_shared else None


def replace_files(table: Definition, match: Match, staging: Staging) -> None:
    """The definition stays, but for added columns."""
    spark = match.rows.sparkSession
    add_columns = f"ADD COLUMNS ({match.added_sql})"
    with temporary_table(spark, _staging_table(table, staging)) as parts:
        name = identifier(*parts)
        _create_like(spark, parts, table.parts, _new_files(staging))
        if match.added:
            spark.sql(f"ALTER TABLE {name} {add_columns}")
        _insert(match.rows, name)
        partitions = _partitions(spark, name) if table.tracks_partitions else []
    with _turn(staging):
        if match.added:
            spark.sql(f"ALTER TABLE {table.name} {add_columns}")
        _add_partitions(spark, table.name, partitions)
        _publish(staging)
    _refresh(spark, table.parts)


def redefine_external(table: Definition, redefinition: Redefinition, staging: Staging) -> None:
    """A new definition on the same folder. Renaming an external table moves no file."""
    spark = redefinition.rows.sparkSession
    check_rename(table, redefinition, "its columns or its format change")
    with temporary_table(spark, _staging_table(table, staging)) as new:
        name = identifier(*new)
        redefinition.run("CREATE", name, _new_files(staging))
        has_partitions = Definition.of(spark, new).tracks_partitions
        partitions = _partitions(spark, name) if has_partitions else []
        # Its partitions would go on pointing into the staging folder.
        spark.sql(f"DROP TABLE {name}")
        redefinition.run("CREATE", name, f"{staging.path}/empty", is_empty=True)
        spark.sql(f"ALTER TABLE {name} SET LOCATION {literal(table.location)}")
        with _turn(staging):
            _add_partitions(spark, name, partitions)
            arriving = staging.storage.paths_under(_new_files(staging))
            with exchanged(spark, table, new, is_final=lambda: _has_arrived(staging, arriving)):
                _publish(staging)
    _refresh(spark, table.parts)


def _create_like(
    spark: SparkSession, new: tuple[str, ...], model: tuple[str, ...], location: str
) -> None:
    if spark.version.startswith("3") and new[0] == "spark_catalog":  # its LIKE takes no catalog
        new, model = new[1:], model[1:]
    like = f"LIKE {identifier(*model)} LOCATION {literal(location)}"
    spark.sql(f"CREATE TABLE {identifier(*new)} {like}")


def _publish(staging: Staging) -> None:
    try:
        publish(staging)
    except STORAGE_ERRORS as error:
        if not is_committed(staging):
            raise
        raise RuntimeError(
            f"The store failed while the files in {staging.output} were being replaced: "
            f"{root_cause(error)}. No file is lost, but readers may see both the old rows and the "
            "new until you run the job again."
        ) from error


def _has_arrived(staging: Staging, files: list[str]) -> bool:
    """Whether these new files are in the table's folder, or bound to get there."""
    data = [file for file in files if not file.rpartition("/")[2].startswith(("_", "."))]
    is_there = bool(data) and staging.storage.exists(f"{staging.output}/{data[0]}")
    return is_there or is_committed(staging)


def _new_files(staging: Staging) -> str:
    return f"{staging.path}/{NEW}"


def _staging_table(table: Definition, staging: Staging) -> tuple[str, ...]:
    return table.sibling(f"{staging.path[-8:]}_new")


@contextlib.contextmanager
def _turn(staging: Staging) -> Iterator[None]:
    staging.storage.write(f"{_new_files(staging)}/_SUCCESS", b"")  # even if there are no rows
    with staging.turn():
        recover(staging)
        staging.confirm()
        yield


def _insert(rows: DataFrame, name: str) -> None:
    """Insert the rows into the table.

    insertInto goes by position, and a table keeps its partition columns last.
    """
    rows.select([*map(quoted, rows.sparkSession.table(name).columns)]).write.insertInto(name)


@contextlib.contextmanager
def dynamic_partitions(spark: SparkSession, table: Definition) -> Iterator[None]:
    """Let the rows choose their partitions while the block runs.

    Hive's default refuses to take partition values from the rows.
    """
    if table.format != "hive" or not table.partitioning:
        yield
        return
    before = setting(spark, _HIVE_MODE)
    spark.conf.set(_HIVE_MODE, "nonstrict")
    try:
        yield
    finally:
        if before:
            spark.conf.set(_HIVE_MODE, before)
        else:
            spark.conf.unset(_HIVE_MODE)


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


def _add_partitions(spark: SparkSession, name: str, partitions: list[str]) -> None:
    """Add the new partitions to the catalog.

    They are empty until the files arrive, and so all new rows show at once.
    """
    if partitions:
        terms = " ".join(map(_partition_sql, partitions))
        spark.sql(f"ALTER TABLE {name} ADD IF NOT EXISTS {terms}")


def _refresh(spark: SparkSession, parts: tuple[str, ...]) -> None:
    with only_warning("The table has its new rows, but may list old partitions or statistics"):
        table = Definition.of(spark, parts)
        spark.catalog.refreshTable(table.name)
        if table.tracks_partitions:
            spark.sql(f"MSCK REPAIR TABLE {table.name} SYNC PARTITIONS")
        if "Statistics" in table.details:
            spark.sql(f"ANALYZE TABLE {table.name} COMPUTE STATISTICS NOSCAN")


def _check_folder(spark: SparkSession, table: Definition, staging: Staging) -> None:
    """Refuse a folder that holds more than the table's rows, or not all of them."""
    storage, folder, shown = staging.storage, staging.output, ".".join(table.parts)
    if storage.names(folder) is None and (storage.exists(folder) or re.search(r"[*?{]", folder)):
        problem = f"its location {folder} is not a folder"
    elif kind := table_at(spark, storage, folder):
        problem = f"its folder {folder} is also {kind.title}"
    elif other := next((p for p in storage.sizes(folder) if not _OWN_FOLDER.match(p)), None):
        problem = f"its folder {folder} holds {other}, which is not one of its files"
    elif moved := _moved_partition(spark, table):
        problem = f"its partition {moved} has a location of its own"
    else:
        return
    raise InputError(
        f"--output-table {shown} cannot be replaced safely: {problem}. Choose another table, or "
        "give this one a folder that holds its files alone."
    )


def _moved_partition(spark: SparkSession, table: Definition) -> str | None:
    def is_moved(partition: str) -> bool:
        rows = spark.sql(f"DESCRIBE EXTENDED {table.name} {_partition_sql(partition)}").collect()
        details = rows[[row[0] for row in rows].index("# Detailed Partition Information") :]
        own, *_, whole = (unquote(row[1]).rstrip("/") for row in details if row[0] == "Location")
        return unquote(own).lower() != unquote(f"{whole}/{partition}").lower()

    partitions = _partitions(spark, table.name) if table.tracks_partitions else []
    found = zip(partitions, for_each(is_moved, partitions), strict=True)
    return next((partition for partition, moved in found if moved), None)
