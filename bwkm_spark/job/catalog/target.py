"""The table that --output-table names: what is refused, and which way its rows are replaced."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from urllib.parse import unquote

from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.log import logger
from bwkm_spark.job.catalog import commits, files, renaming
from bwkm_spark.job.catalog.definition import FILE_FORMATS, Definition
from bwkm_spark.job.catalog.matching import Match
from bwkm_spark.job.catalog.redefining import Redefinition
from bwkm_spark.job.connectors import format_of_catalog
from bwkm_spark.job.input.filtering import mentions, parse_condition
from bwkm_spark.job.output.writing import writer_of
from bwkm_spark.job.storage import real_path
from bwkm_spark.spark.columns import quoted
from bwkm_spark.spark.platform.errors import SPARK_ERRORS, root_cause, with_causes
from bwkm_spark.spark.platform.plans import QueryPlan
from bwkm_spark.spark.platform.session import input_error, setting

_REPLACE_WHERE_FORMATS = ("delta", "iceberg")
_ICEBERG_FILES = ("parquet", "orc", "avro")  # its catalogs take these for the files' format
_VIOLATION = re.compile(
    r"(NOT NULL constraint violated|CHECK constraint .* violated|Null value appeared in non-null"
    r"|NULL value appeared in non-null|Exceeds char/varchar type length).*"
)


@dataclass(frozen=True)
class Target:
    spark: SparkSession
    name: str
    table: Definition | None  # the one that is there now
    format: str | None  # None where a new table gets the platform's
    condition: str | None  # of the rows to replace; None for all

    @classmethod
    def of(
        cls,
        spark: SparkSession,
        name: str,
        overwrite: bool,
        format: str | None = None,
        condition: str | None = None,
    ) -> "Target":
        """Refuse before any work what the write would refuse after it."""
        table, format = _find(spark, name), format and format.lower()
        if table and not (overwrite or condition):
            raise InputError(
                f"--output-table {name} already exists. Pass --overwrite to replace its rows, or "
                "--replace-where to replace some of them, or choose another name."
            )
        if table:
            is_iceberg = table.format == "iceberg" and format in _ICEBERG_FILES
            format = table.format if is_iceberg or not format else format
        elif condition:
            own = format_of_catalog(spark, name)
            format = format or own
            format = "iceberg" if own == "iceberg" and format in _ICEBERG_FILES else format
        target = cls(spark, name, table, format, condition)
        if condition:
            target._check_replace_where()
        elif table:
            target._check_overwrite(table)
        return target

    def _check_replace_where(self) -> None:
        formats = {self.format, self.table.format if self.table else self.format}
        if len(formats) > 1:
            raise InputError(
                f"--replace-where cannot change the format of {self.name} to {self.format}. Leave "
                "out --output-format."
            )
        if self.format not in _REPLACE_WHERE_FORMATS:
            raise InputError(
                "--replace-where needs a Delta or Iceberg table, which can replace some rows in "
                f"one commit, and {self.name} {'is' if self.table else 'would be'} "
                f"{self.format or 'of neither format'}. Name such a table, or a new one with "
                "--output-format delta; or write each day to a folder of its own with --output."
            )

    def _check_overwrite(self, table: Definition) -> None:
        if table.is_transactional and self.format == table.format:
            return
        is_known = table.is_plain_files or table.format == "delta"
        is_own_folder = bool(table.location) and not table.is_external
        if table.is_transactional and not (is_known and is_own_folder):
            problem = f"it cannot change from {table.format} to {self.format} in one step"
        elif not is_known and (table.format in FILE_FORMATS or not is_own_folder):
            problem = "its catalog would delete the old rows before it has the new ones"
        elif table.is_external and self.format not in FILE_FORMATS:
            problem = f"its folder cannot change from {table.format} to {self.format} in one step"
        else:
            return
        raise InputError(
            f"--output-table {self.name} is left as it was, since {problem}, and a failed run "
            "would lose it. "
            + "Leave out --output-format, or drop" * (self.format != table.format)
            + "Use a Delta or Iceberg table, or drop" * (self.format == table.format)
            + " the table yourself, or choose another name."
        )

    def protect(self, rows: DataFrame, paths: list[str]) -> None:
        """Refuse to replace what the run reads: by its name, through a view, or by its files."""
        if not self.table:
            return
        plan = QueryPlan.of(rows).analyzed.replace("`", "")
        name, location = ".".join(self.table.parts), self.table.location
        is_named = re.search(rf"(?i)(?<![\w.]){re.escape(name)}(?![\w.])", plan)
        folder = real_path(location).rstrip("/") + "/"
        read = (real_path(path) + "/" for path in [*paths, *map(unquote, rows.inputFiles())])
        if is_named or (location and any(path.startswith(folder) for path in read)):
            raise InputError(
                f"--output-table {self.name} holds this run's input, model or --output, which "
                "would be deleted. Choose another table."
            )

    def write(self, rows: DataFrame, rounded: Collection[str] = ()) -> None:
        """The columns in `rounded` may be stored with fewer digits, where the table says so."""
        try:
            if not self.table:
                self._create(self._within_condition(rows))
            elif self.condition:
                self._replace_some(self.table, Match.of(rows, self.table.schema, rounded))
            elif changes := self._replace_all(
                self.table, Match.of(rows, self.table.schema, rounded)
            ):
                logger.warning(
                    "The definition of %s has changed: %s.", self.name, "; ".join(changes)
                )
        except SPARK_ERRORS as error:
            if not (violation := _VIOLATION.search(with_causes(error))):
                raise
            raise InputError(
                f"--output-table {self.name} refuses a row, and is left as it was: "
                f"{violation[0][:300].rstrip('. ')}. Correct the input, or leave the row out with "
                "--where."
            ) from None

    def written(self) -> DataFrame:
        rows = self.spark.table(self.name)
        return rows.where(self.condition) if self.condition else rows

    def _within_condition(self, rows: DataFrame) -> DataFrame:
        """A row outside the condition would be written again by every rerun."""
        if not self.condition:
            return rows
        condition = parse_condition(rows, self.condition, "--replace-where")
        named = [name for name in rows.columns if mentions(self.condition, name)]
        shown = F.to_json(F.struct(*map(quoted, named)), {"ignoreNullFields": "false"})
        error = input_error(
            F.lit("A scored row with "),
            F.substring(shown, 1, 200) if named else F.lit("any values"),
            F.lit(
                f" is outside --replace-where {' '.join(self.condition.split())}, so nothing is "
                "written. Pass the same condition as --where, or widen it."
            ),
        )
        return rows.where(F.when(condition, True).otherwise(error.isNull()))

    def _create(self, rows: DataFrame) -> None:
        try:
            writer_of(rows, self.format).saveAsTable(self.name)
        except AnalysisException as error:
            raise InputError(
                f"Cannot create --output-table {self.name}: {root_cause(error)}. Check that "
                "its schema exists, and that you may write to it."
            ) from None
        is_fleeting = setting(self.spark, "spark.sql.catalogImplementation") == "in-memory"
        if is_fleeting and self.spark.catalog.getTable(self.name).catalog == "spark_catalog":
            logger.warning(
                "This session's catalog is in memory, and forgets %s when Spark stops. To keep it, "
                "start Spark with --conf spark.sql.catalogImplementation=hive.",
                self.name,
            )

    def _replace_some(self, table: Definition, match: Match) -> None:
        if match.added or match.retyped:
            changes = Match(match.rows, match.added, [], match.retyped).changes()
            remedy = f"Run ALTER TABLE {self.name} ADD COLUMNS ({match.added_sql})"
            remedy = remedy if match.added and match.added_sql else "Alter the table"
            raise InputError(
                f"--replace-where keeps the definition of {self.name}, and these rows would fit "
                f"only if {listed(changes)}. {remedy}, or pass --table with a view that has the "
                "table's columns."
            )
        if match.missing:
            logger.warning(
                "The rows lack %s, which will be null in %s unless the table computes them.",
                listed([repr(field.name) for field in match.missing]),
                self.name,
            )
        checked = Match(self._within_condition(match.rows), [], match.missing, [])
        commits.replace_where(table, checked, self.condition or "")

    def _replace_all(self, table: Definition, match: Match) -> list[str]:
        """Replace all the table's rows, and return what has changed in its definition."""
        format = self.format or table.format
        if table.is_transactional and format == table.format:
            return commits.replace_all(table, match)
        with files.dynamic_partitions(self.spark, table):
            return self._replace_uncommitted(table, match, format)

    def _replace_uncommitted(self, table: Definition, match: Match, format: str) -> list[str]:
        """Replace a table that no connector commits: by its files, or else by its name."""
        keeps_definition = format == table.format and match.only_adds
        if table.is_plain_files and (keeps_definition or table.is_external):
            with files.staged_beside(self.spark, table) as staging:
                if staging and keeps_definition:
                    files.replace_files(table, match, staging)
                    return match.changes()
                if staging:
                    redefinition = Redefinition.of(table, match, format)
                    files.redefine_external(table, redefinition, staging)
                    return redefinition.changes
        unreachable = f"this process cannot write beside its folder {table.location}"
        if table.is_external:
            raise InputError(
                f"--output-table {self.name} is left as it was, since {unreachable}, and Spark "
                "would delete the old files first. Run the job where it can, as with "
                "spark-submit, or use a Delta or Iceberg table."
            )
        redefinition = Redefinition.of(table, match, format)
        reason = unreachable if keeps_definition else "its columns or its format change"
        renaming.replace_managed(table, redefinition, reason)
        return redefinition.changes


def _find(spark: SparkSession, name: str) -> Definition | None:
    try:
        table = spark.catalog.getTable(name) if spark.catalog.tableExists(name) else None
    except (AnalysisException, ParseException) as error:
        if "DELTA_MISSING_DELTA_TABLE" in str(error):  # of a name such as delta.`/a/path`
            return None
        raise InputError(
            f"--output-table {name} cannot be used: {root_cause(error)}. Give a name such as "
            "SCHEMA.TABLE, with backticks around a part that has other signs than _."
        ) from None
    if table is None:
        return None
    if table.isTemporary or table.tableType == "VIEW":
        raise InputError(f"--output-table {name} is a view. Choose another name.")
    parts = filter(None, [table.catalog, *(table.namespace or []), table.name])
    return Definition.of(spark, tuple(parts))
