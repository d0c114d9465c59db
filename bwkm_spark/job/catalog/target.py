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
from bwkm_spark.job.catalog import commits, files
from bwkm_spark.job.catalog.definition import Definition
from bwkm_spark.job.catalog.matching import Match, columns_sql
from bwkm_spark.job.connectors import format_of_catalog
from bwkm_spark.job.input.filtering import mentions, parse_condition
from bwkm_spark.job.output.writing import writer_of
from bwkm_spark.job.storage import real_path
from bwkm_spark.spark.columns import quoted
from bwkm_spark.spark.platform.errors import SPARK_ERRORS, root_cause, with_causes
from bwkm_spark.spark.platform.plans import QueryPlan
from bwkm_spark.spark.platform.session import input_error, setting
from bwkm_spark.spark.platform.sql import identifiers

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
        own = table.format if table else condition and format_of_catalog(spark, name)
        if not format or (own == "iceberg" and format in _ICEBERG_FILES):
            format = own
        if table and format != table.format:
            raise InputError(
                f"--output-table {name} is left as it was, since it cannot change from "
                f"{table.format} to {format} in one step. Leave out --output-format, or "
                f"{_starting_anew(table)}"
            )
        if condition and format not in _REPLACE_WHERE_FORMATS:
            raise InputError(
                "--replace-where needs a Delta or Iceberg table, which can replace some rows in "
                f"one commit, and {name} {'is' if table else 'would be'} "
                f"{format or 'of neither format'}. Name such a table, or a new one with "
                "--output-format delta; or write each day to a folder of its own with --output."
            )
        if table and not (table.is_transactional or table.is_plain_files):
            raise InputError(
                f"--output-table {name} is left as it was, since its catalog would delete the old "
                "rows before it has the new ones, and a failed run would lose them. Use a Delta or "
                f"Iceberg table, or {_starting_anew(table)}"
            )
        return cls(spark, name, table, format, condition)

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
        """Write the rows. Those columns in `rounded` may be stored with fewer digits."""
        try:
            if self.table:
                self._replace(self.table, Match.of(rows, self.table.schema, rounded))
            else:
                self._create(self._within_condition(rows))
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
        """Fail on a row outside the condition, which every rerun would write again."""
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
                "This session's catalog is in memory, and forgets the name %s when Spark stops; "
                "the files stay. To keep it, start Spark with --conf "
                "spark.sql.catalogImplementation=hive.",
                self.name,
            )

    def _replace(self, table: Definition, match: Match) -> None:
        self._refuse_other_columns(table, match)
        if self.condition:
            commits.replace_where(table, self._within_condition(match.rows), self.condition)
        elif table.is_transactional:
            commits.replace_all(table, match)
        else:
            files.replace_files(table, match)
        for field in match.added:
            logger.info("column %r is added to %s", field.name, self.name)

    def _refuse_other_columns(self, table: Definition, match: Match) -> None:
        """Refuse rows that need any change to the table but the columns that --overwrite adds."""
        lacking = [name for name in match.missing if not table.computes(self.spark, name)]
        can_add = not self.condition and (table.format == "delta" or columns_sql(match.added))
        unadded = [] if can_add else match.added
        problems = [
            *(f"the rows lack its column {name!r}" for name in lacking),
            *(f"its column {name!r} {why}" for name, why in match.too_narrow.items()),
            *(f"it has no column {field.name!r}" for field in unadded),
        ]
        if not problems:
            return
        dropped = [*lacking, *match.too_narrow]
        if not dropped and (added := columns_sql(unadded)):
            remedy = f"run: ALTER TABLE {table.name} ADD COLUMNS ({added})"
        elif self.condition:  # dropping a column would lose the values of the rows that stay
            remedy = "alter the table yourself."
        elif dropped and table.is_transactional and not _is_partitioned_by(table, dropped):
            remedy = f"run: {_dropping(table, dropped)}"
        else:
            remedy = _starting_anew(table)
        raise InputError(
            f"--output-table {self.name} is left as it was, since {listed(problems)}. Make the "
            f"input suit it, as with --drop-columns or a view as --table; or {remedy}"
        )


def _is_partitioned_by(table: Definition, columns: list[str]) -> bool:
    return any(mentions(table.partitioning, column) for column in columns)


def _dropping(table: Definition, columns: list[str]) -> str:
    """Write the SQL that drops these columns. Delta can do that only with column mapping."""
    drop = f"ALTER TABLE {table.name} DROP COLUMNS ({identifiers(columns)})"
    if table.format != "delta" or table.properties.get("delta.columnMapping.mode") in (
        "name",
        "id",
    ):
        return drop
    mapping = "SET TBLPROPERTIES ('delta.columnMapping.mode' = 'name')"
    return f"ALTER TABLE {table.name} {mapping}; {drop}"


def _starting_anew(table: Definition) -> str:
    return f"name a new table. To give this one up, with its settings, run: DROP TABLE {table.name}"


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
