"""From --input or --table to a DataFrame."""

import contextlib
import logging
import re
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StringType

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.delimited import read_delimited, read_head
from bwkm_spark.job.dialect import FALLBACK_ENCODING, detect_encoding
from bwkm_spark.job.numbers import TextColumns
from bwkm_spark.job.storage import locate
from bwkm_spark.spark.paths import list_files, literal_path
from bwkm_spark.spark.session import root_cause

logger = logging.getLogger("bwkm_spark")

_FORMATS = {
    **dict.fromkeys(["parquet", "parq", "pq"], "parquet"),
    **dict.fromkeys(["csv", "tsv", "tab", "psv", "txt", "dat"], "csv"),
    **dict.fromkeys(["json", "jsonl", "ndjson"], "json"),
    "orc": "orc",
}


@dataclass(frozen=True)
class Located:
    path: str  # as Spark's readers take it
    format: str
    files: list[str]


@dataclass(frozen=True)
class Table:
    df: DataFrame
    text: TextColumns | None = None  # for formats whose numbers may be strings
    separator: str = ","


@contextlib.contextmanager
def _reading(what: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Cannot read {what}: {root_cause(error)}. {remedy}") from None


def find_input(spark: SparkSession, job: Namespace) -> Located:
    """The input's files and format. No data is read."""
    if job.table:
        with _reading(f"--table {job.table}", "Check its name, and the session's catalog."):
            files = spark.table(job.table).inputFiles()
        return Located(job.table, "table", [unquote(file) for file in files])
    storage, path = locate(spark, job.input)
    name = job.format and _FORMATS.get(job.format.lower(), job.format)
    if name and name not in _FORMATS.values():
        return Located(path, name, [path])
    is_literal = storage is not None and storage.exists(path)
    if not name and storage and is_literal and storage.exists(f"{path}/_delta_log"):
        # Its Parquet files include deleted rows.
        return Located(path, "delta", [path])
    pattern = literal_path(path) if is_literal else path
    files = list_files(spark, pattern)
    if not files:
        raise InputError(
            f"--input {job.input} matches no file. Check the path. Spark passes over names that "
            "begin with . or _."
        )
    return Located(pattern, name or _format_of(files), files)


def _format_of(files: list[str]) -> str:
    by_format = {}
    for file in files:
        extension = re.sub(r"\.(gz|bz2|zst|deflate)$", "", file.lower()).rpartition(".")[2]
        by_format[_FORMATS.get(extension, "")] = file
    if "" in by_format:
        raise InputError(
            f"Cannot tell the format of {by_format['']} from its name. Pass --format, or a glob "
            "that matches the data files alone. Save a spreadsheet as CSV first."
        )
    if len(by_format) > 1:
        raise InputError(
            f"The input mixes formats: {' and '.join(by_format.values())}. Pass a glob that "
            "matches one of them."
        )
    return next(iter(by_format))


def read_input(spark: SparkSession, source: Located, job: Namespace) -> Table:
    reader = spark.read.options(**(job.option or {}))
    if source.format == "table":
        return Table(reader.table(source.path))
    if source.format == "csv":
        return _read_csv(spark, source, job, job.encoding)
    remedy = f"Check that it is whole and is {source.format}, and that Spark has that format."
    if source.format == "json":
        reader = reader.options(**{**_json_options(spark, source, job), **(job.option or {})})
        remedy = "Each line must be one JSON object; for one array, pass --option multiLine=true."
    with _reading(f"--input {job.input}", remedy):
        df = reader.format(source.format).load(source.path)
        strings = [field.name for field in df.schema if isinstance(field.dataType, StringType)]
    # One stray word turns a JSON column into strings.
    return Table(df, TextColumns.survey(df, strings) if source.format == "json" else None)


def _json_options(spark: SparkSession, source: Located, job: Namespace) -> dict[str, str]:
    encoding = detect_encoding(read_head(spark, source.files), job.encoding)
    if encoding != "utf-8":
        raise InputError(f"--input {job.input} is in {encoding}. Save JSON Lines as UTF-8.")
    return {"mode": "FAILFAST"}


def _read_csv(spark: SparkSession, source: Located, job: Namespace, encoding: str | None) -> Table:
    file = read_delimited(spark, source.path, source.files, job, encoding)
    text = TextColumns.survey(file.cells, file.cells.columns)
    undecided = encoding is None and file.encoding == "utf-8" and file.plain_ascii
    if text.garbled and undecided:
        logger.info("the text further down is not UTF-8")
        return _read_csv(spark, source, job, FALLBACK_ENCODING)
    return Table(file.cells, text, file.separator)
