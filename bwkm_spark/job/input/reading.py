"""From the input's files to a DataFrame."""

from argparse import Namespace
from dataclasses import dataclass
from functools import partial

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StringType

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.input.keys import partition_keys
from bwkm_spark.job.input.locating import Located, reading, refuse_catalog_only
from bwkm_spark.job.input.parquet import Unreadable, read_parquet
from bwkm_spark.job.input.text import lines
from bwkm_spark.job.input.text.delimited import read_delimited
from bwkm_spark.job.input.text.numbers import TextColumns
from bwkm_spark.spark.platform.plans import QueryPlan, analyze
from bwkm_spark.spark.platform.sql import literal

_TIME_TRAVEL = {"versionasof": "VERSION AS OF", "timestampasof": "TIMESTAMP AS OF"}


@dataclass(frozen=True)
class InputTable:
    df: DataFrame
    text: TextColumns  # the columns whose numbers may be strings
    roles: dict[str, str]  # of the columns that the format shows to be no features
    unreadable: list[Unreadable]  # columns that `df` lacks


def read_input(
    spark: SparkSession, source: Located, job: Namespace, length: int | None = None
) -> InputTable:
    """Open the input. `length` is that of the rows of a model which it must suit."""
    options, separator = job.option or {}, ","
    strings: list[str] = []
    roles: dict[str, str] = {}
    unreadable: list[Unreadable] = []
    remedy = f"Check that it is whole and is {source.format}, and that Spark has that format."
    if source.format.lower() == "libsvm":
        df, roles = _read_libsvm(spark, source, job, length), {"label": "a label"}
    elif source.format == "table":
        with reading(f"--table {job.table}", "Check each --option."):
            df = _read_table(spark, source.path, options)
    elif source.format == "csv":
        df, dialect = read_delimited(spark, source, job)
        strings, separator = dialect.names, dialect.separator
        roles = dict.fromkeys(dialect.nameless, "a saved index")
    elif source.format == "json":
        df = _read_json(spark, source, job)
        # One stray word turns a column into strings.
        strings = [own.name for own in df.schema if isinstance(own.dataType, StringType)]
    elif source.format == "parquet":
        with reading(f"--input {job.input}", remedy):
            df, unreadable = read_parquet(spark, source, options, partial(is_passed_on, job))
    else:
        if source.format.lower() == "iceberg":
            refuse_catalog_only(spark, source, job.input)
        with reading(f"--input {job.input}", remedy):
            df = source.load(spark, options)
            analyze(df)
    roles |= dict.fromkeys(partition_keys(df, source), "a partition key")
    text = TextColumns(df, job.decimal, separator).counted(df, strings)
    return InputTable(df, text, roles, unreadable)


def is_passed_on(job: Namespace, column: str) -> bool:
    """Whether the command writes this column of the input to its output."""
    return job.command == "predict" and column.lower() not in map(str.lower, job.drop_columns or [])


def _read_table(spark: SparkSession, name: str, options: dict[str, str]) -> DataFrame:
    """Read a catalog table, at the version that the options ask for.

    Spark 3.5 leaves the options of time travel to the connector, and Iceberg ignores them.
    """
    travel = {key: value for key, value in options.items() if key.lower() in _TIME_TRAVEL}
    if len(travel) == len(options) == 1 and spark.version.startswith("3"):
        [(key, value)] = travel.items()
        return spark.sql(f"SELECT * FROM {name} {_TIME_TRAVEL[key.lower()]} {literal(value)}")
    df = spark.read.options(**options).table(name)
    analyze(df)
    if travel and spark.version.startswith("3") and "RelationV2" in QueryPlan.of(df).analyzed:
        raise InputError(
            f"Spark 3.5 would ignore --option {next(iter(travel))} beside other options for "
            f"--table {name}. Pass it alone, or use the connector's own, such as snapshot-id."
        )
    return df


def _read_libsvm(
    spark: SparkSession, source: Located, job: Namespace, length: int | None
) -> DataFrame:
    """A file does not state its rows' length, so Spark takes the largest index in it."""
    options = job.option or {}
    remedy = "Each line must be a label, and then INDEX:VALUE pairs that ascend from 1."
    with reading(f"--input {job.input}", remedy):
        df = source.load(spark, options)
        found = df.schema["features"].metadata["numFeatures"]
        if length and found > length:
            raise InputError(
                f"--input {job.input} has features up to {found:,}, and the model has {length:,}. "
                "Fit with --option numFeatures=N, where N covers every index that may come."
            )
        if length and found < length:
            df = source.load(spark, {**options, "numFeatures": length})
    return df


def _read_json(spark: SparkSession, source: Located, job: Namespace) -> DataFrame:
    encoding = lines.encoding_of(lines.read_head(spark, source.files), job.encoding)
    if not encoding.startswith("utf-8"):
        raise InputError(f"--input {job.input} is in {encoding}. Save JSON Lines as UTF-8.")
    options = job.option or {}
    if "encoding" not in map(str.lower, options):
        lines.require_utf8(lines.read_lines(spark, source, options), "Save JSON Lines as UTF-8.")
    remedy = "Each line must be one JSON object; for one array, pass --option multiLine=true."
    with reading(f"--input {job.input}", remedy):
        df = source.load(spark, {"mode": "FAILFAST", **options})
        analyze(df)
    return df
