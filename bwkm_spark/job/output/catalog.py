"""Scored rows as a catalog table. A run that fails leaves the earlier table as it was."""

import contextlib
import logging
import re
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import unquote

from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import DataFrame, SparkSession

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.output.writing import writer_of
from bwkm_spark.job.storage import real_path
from bwkm_spark.spark.platform.interrupts import clean_up
from bwkm_spark.spark.platform.plans import QueryPlan
from bwkm_spark.spark.platform.session import root_cause, setting

logger = logging.getLogger("bwkm_spark")

# Spark drops a table of these formats before it writes the new one. Others replace it in one step.
_DROPPED_FIRST = ("parquet", "orc", "csv", "json", "avro", "text", "xml", "hive")


@dataclass(frozen=True)
class Target:
    spark: SparkSession
    name: str
    parts: tuple[str, ...] = ()  # of the full name of the table that is there now, if one is
    provider: str = ""
    location: str = ""

    @classmethod
    def of(cls, spark: SparkSession, name: str, overwrite: bool) -> "Target":
        """Refuse before any work what the write would refuse after it."""
        try:
            table = spark.catalog.getTable(name) if spark.catalog.tableExists(name) else None
        except (AnalysisException, ParseException) as error:
            raise InputError(
                f"--output-table {name} cannot be used: {root_cause(error)}. Give a name such as "
                "SCHEMA.TABLE, with backticks around a part that has other signs than _."
            ) from None
        if table is None:
            return cls(spark, name)
        if table.isTemporary or table.tableType == "VIEW":
            raise InputError(f"--output-table {name} is a view. Choose another name.")
        if not overwrite:
            raise InputError(
                f"--output-table {name} already exists. Pass --overwrite to replace it, or choose "
                "another name."
            )
        parts = tuple(filter(None, [table.catalog, *(table.namespace or []), table.name]))
        facts = {row[0]: row[1] for row in spark.sql(f"DESCRIBE EXTENDED {_sql(parts)}").collect()}
        return cls(spark, name, parts, facts.get("Provider", "").lower(), facts.get("Location", ""))

    def protect(self, rows: DataFrame, paths: list[str]) -> None:
        """Refuse to replace what the run reads: by its name, through a view, or by its files."""
        if not self.parts:
            return
        plan = QueryPlan.of(rows).analyzed.replace("`", "")
        is_named = re.search(rf"(?i)(?<![\w.]){re.escape('.'.join(self.parts))}(?![\w.])", plan)
        folder = real_path(unquote(self.location)).rstrip("/") + "/"
        read = (real_path(path) + "/" for path in [*paths, *map(unquote, rows.inputFiles())])
        if is_named or (self.location and any(path.startswith(folder) for path in read)):
            raise InputError(
                f"--output-table {self.name} holds this run's input or model, which would be "
                "deleted. Choose another table."
            )

    def write(self, rows: DataFrame, format: str | None) -> None:
        """With no format, a new table gets the platform's, and a replaced one keeps its own."""
        format = format or (self.provider if self.provider != "hive" else None)
        if not self.parts:
            try:
                writer_of(rows, format).saveAsTable(self.name)
            except AnalysisException as error:
                raise InputError(
                    f"Cannot create --output-table {self.name}: {root_cause(error)}. Check that "
                    "its schema exists, and that you may write to it."
                ) from None
        elif self.provider in _DROPPED_FIRST:
            self._swap_in(rows, format)
        else:
            writer = writer_of(rows, format).option("overwriteSchema", "true")
            writer.mode("overwrite").saveAsTable(self.name)
        is_fleeting = setting(self.spark, "spark.sql.catalogImplementation") == "in-memory"
        if is_fleeting and self.spark.catalog.getTable(self.name).catalog == "spark_catalog":
            logger.warning(
                "This session's catalog is in memory, and forgets %s when Spark stops. To keep it, "
                "start Spark with --conf spark.sql.catalogImplementation=hive.",
                self.name,
            )

    def _swap_in(self, rows: DataFrame, format: str | None) -> None:
        *schema, name = self.parts
        mark, sql = f"{name}_bwkm_{uuid.uuid4().hex[:8]}", self.spark.sql
        own, new, old = ([*schema, each] for each in (name, f"{mark}_new", f"{mark}_old"))

        def rename(source: list[str], target: list[str]) -> None:
            sql(f"ALTER TABLE {_sql(source)} RENAME TO {_sql(target[-2:])}")

        def undo() -> None:
            if not self.spark.catalog.tableExists(_sql(own)):
                rename(old, own)
            sql(f"DROP TABLE IF EXISTS {_sql(new)}")

        try:
            writer_of(rows, format).saveAsTable(_sql(new))
            rename(own, old)
            rename(new, own)
        except BaseException:
            with contextlib.suppress(Exception):
                clean_up(undo)
            raise
        sql(f"DROP TABLE {_sql(old)}")


def _sql(parts: Sequence[str]) -> str:
    return ".".join(f"`{part.replace('`', '``')}`" for part in parts)
