"""From the input's files to a DataFrame."""

from argparse import Namespace
from dataclasses import dataclass, field

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StringType

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.log import logger
from bwkm_spark.job.input.delimited import read_delimited, read_head
from bwkm_spark.job.input.dialect import FALLBACK_ENCODING, detect_encoding
from bwkm_spark.job.input.locating import Located, reading, refuse_catalog_only
from bwkm_spark.job.input.numbers import TextColumns
from bwkm_spark.job.input.parquet import Unreadable, read_parquet
from bwkm_spark.spark.platform.plans import QueryPlan, analyze
from bwkm_spark.spark.platform.sql import literal

_TIME_TRAVEL = {"versionasof": "VERSION AS OF", "timestampasof": "TIMESTAMP AS OF"}


@dataclass(frozen=True)
class Table:
    df: DataFrame
    text: TextColumns | None = None  # for formats whose numbers may be strings
    separator: str = ","
    features: list[str] | None = None  # if the format says which they are
    decimal: str | None = None  # if rows that were left out showed the decimal mark
    nameless: list[str] = field(default_factory=list)  # columns that a header left without a name
    unreadable: list[Unreadable] = field(default_factory=list)  # columns that `df` lacks


def read_input(
    spark: SparkSession, source: Located, job: Namespace, length: int | None = None
) -> Table:
    """Open the input. `length` is that of the rows of a model which it must suit."""
    options = job.option or {}
    if source.format.lower() == "libsvm":
        return _read_libsvm(spark, source, job, length)
    if source.format == "table":
        with reading(f"--table {job.table}", "Check each --option."):
            return Table(_read_table(spark, source.path, options))
    if source.format.lower() == "iceberg":
        refuse_catalog_only(spark, source, job.input)
    if source.format == "csv":
        return _read_csv(spark, source, job, job.encoding)
    remedy = f"Check that it is whole and is {source.format}, and that Spark has that format."
    if source.format == "json":
        options = {**_json_options(spark, source, job), **options}
        remedy = "Each line must be one JSON object; for one array, pass --option multiLine=true."
    with reading(f"--input {job.input}", remedy):
        if source.format == "parquet":
            df, unreadable = read_parquet(spark, source, options)
            return Table(df, unreadable=unreadable)
        df = source.load(spark, options)
        strings = [own.name for own in df.schema if isinstance(own.dataType, StringType)]
    # One stray word turns a JSON column into strings.
    return Table(df, TextColumns.survey(df, strings) if source.format == "json" else None)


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


def _read_libsvm(spark: SparkSession, source: Located, job: Namespace, length: int | None) -> Table:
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
    return Table(df, features=["features"])


def _json_options(spark: SparkSession, source: Located, job: Namespace) -> dict[str, str]:
    encoding = detect_encoding(read_head(spark, source.files), job.encoding)
    if encoding != "utf-8":
        raise InputError(f"--input {job.input} is in {encoding}. Save JSON Lines as UTF-8.")
    return {"mode": "FAILFAST"}


def _read_csv(spark: SparkSession, source: Located, job: Namespace, encoding: str | None) -> Table:
    file = read_delimited(spark, source, job, encoding)
    text = TextColumns.survey(file.cells, file.dialect.names)
    if text.garbled and encoding is None and file.is_assumed_utf8:
        logger.info("the text further down is not UTF-8")
        return _read_csv(spark, source, job, FALLBACK_ENCODING)
    return Table(file.cells, text, file.dialect.separator, nameless=file.dialect.nameless)
