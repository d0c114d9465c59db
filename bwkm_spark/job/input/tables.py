"""Folders whose log, and not their listing, decides which files count."""

import contextlib
from dataclasses import dataclass

from pyspark.sql import SparkSession

from bwkm_spark.job.storage import Storage, for_each, real_path
from bwkm_spark.spark.platform.paths import folders_above, list_files


@dataclass(frozen=True)
class TableKind:
    title: str
    format: str | None  # None where Spark's file readers obey the log, if given the whole folder
    log: str  # a folder in the table's own
    evidence: str = ""  # in the name of a file in the log, for a folder whose name proves nothing


STREAM = TableKind("the output of a Spark stream", None, "_spark_metadata")
KINDS = (
    TableKind("a Delta table", "delta", "_delta_log"),
    TableKind("a Hudi table", "hudi", ".hoodie"),
    TableKind("an Iceberg table", "iceberg", "metadata", ".metadata.json"),
    TableKind("a Paimon table", "paimon", "manifest", "manifest-list-"),
    STREAM,
)


def table_at(spark: SparkSession, storage: Storage | None, folder: str) -> TableKind | None:
    for kind in KINDS:
        log = f"{folder}/{kind.log}"
        # A folder above the input may be closed to this user.
        with contextlib.suppress(Exception):
            names = storage.names(log) if storage else list_files(spark, log)
            if names is not None and kind.evidence in " ".join(names):
                return kind
    return None


def tables_around(
    spark: SparkSession, storage: Storage | None, files: list[str]
) -> dict[str, TableKind]:
    """The tables that any of these files lie in, by folder."""
    paths = {real_path(file) for file in files} if storage else files
    folders = sorted({folder for path in paths for folder in folders_above(path)})
    kinds = for_each(lambda folder: table_at(spark, storage, folder), folders)
    return {folder: kind for folder, kind in zip(folders, kinds, strict=True) if kind}
