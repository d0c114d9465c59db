"""Delimited text as a DataFrame of strings, read in parallel wherever the file allows."""

from argparse import Namespace
from dataclasses import dataclass

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.log import logger
from bwkm_spark.job.input.cells import is_number
from bwkm_spark.job.input.dialect import Dialect, detect_dialect, detect_encoding
from bwkm_spark.job.input.locating import Located
from bwkm_spark.spark.platform.paths import load
from bwkm_spark.spark.platform.session import input_error

_HEAD_LINES, _HEAD_BYTES = 500, 2 << 20
_BLANKS = r"(?<![ \t])[ \t]++\x1f[ \t\x1f]*|\x1f[ \t\x1f]+"
_WIDE = {
    "utf-16-le": "UTF-16LE",
    "utf-16-be": "UTF-16BE",
    "utf-32-le": "UTF-32",
    "utf-32-be": "UTF-32",
}


@dataclass(frozen=True)
class Delimited:
    cells: DataFrame  # the file's own columns, and then any from KEY=VALUE folders
    dialect: Dialect
    is_assumed_utf8: bool  # the first lines are plain ASCII, and did not show the encoding


def read_head(spark: SparkSession, files: list[str]) -> bytes:
    """The first lines of the first file that has any, unzipped but not decoded."""
    for file in files:
        lines = load(spark, "text", file, {"lineSep": "\n"})
        # A cast to binary keeps the raw bytes, even where they are not UTF-8.
        raw = lines.select(F.substring(F.col("value").cast("binary"), 1, _HEAD_BYTES))
        if head := b"".join(bytes(row[0]) + b"\n" for row in raw.take(_HEAD_LINES)):
            return head[:_HEAD_BYTES]
    return b""


def read_delimited(
    spark: SparkSession, source: Located, job: Namespace, encoding: str | None
) -> Delimited:
    options = {key.lower(): value for key, value in (job.option or {}).items()}
    head = read_head(spark, source.files)
    encoding = detect_encoding(head, options.pop("encoding", encoding))
    # These are Spark's names for what the job also detects.
    separator = options.pop("sep", options.pop("delimiter", job.separator))
    header = options.pop("header").lower() == "true" if "header" in options else job.header
    text = head.decode(encoding, errors="ignore")
    dialect = detect_dialect(text, separator, header, job.skip_rows)
    logger.info(
        "reading text as %s%s, with %s",
        encoding,
        f", separated by {dialect.separator!r}" * (len(dialect.names) > 1),
        "a header" if dialect.has_header else "no header",
    )
    for row in dialect.preamble[: len(dialect.preamble) - dialect.has_header]:
        logger.info("skipping the line %r", " ".join(filter(None, row))[:80])

    width = len(dialect.names)
    detected = {
        "sep": dialect.separator,
        "escape": '"',
        "encoding": _WIDE.get(encoding, "UTF-8" if encoding == "utf-8" else "ISO-8859-1"),
        # Spark can split a file only at single-byte line ends outside quotes.
        "multiline": dialect.multiline or encoding in _WIDE,
        "header": _has_numeric_header(dialect),
        "ignoreleadingwhitespace": dialect.padded,
        "ignoretrailingwhitespace": dialect.padded,
        "maxcolumns": max(20480, 2 * width),
    }
    schema = ", ".join(f"c{i} string" for i in range(width + 1))
    raw = source.load(spark, {**detected, **options}, schema)
    own, partitions = raw.columns[: width + 1], raw.columns[width + 1 :]
    repeated = [name for name in partitions if name.lower() in map(str.lower, dialect.names)]
    cells = _data_rows(_decoded(raw.drop(*repeated), own, encoding), own, dialect)
    return Delimited(cells, dialect, encoding == "utf-8" and head.isascii())


def _decoded(raw: DataFrame, own: list[str], encoding: str) -> DataFrame:
    """Decode the cells of a file in a single-byte code page.

    Spark 4 knows few code pages, so they are read as Latin-1 and translated.
    """
    if encoding == "utf-8" or encoding in _WIDE:
        return raw
    high = bytes(range(128, 256))
    if any(len(high[i : i + 2].decode(encoding, "replace")) != 2 for i in range(127)):
        raise InputError(f"Spark cannot read the encoding {encoding}. Save the file as UTF-8.")
    letters = high.decode("latin-1"), high.decode(encoding, "replace")
    return raw.withColumns({name: F.translate(name, *letters) for name in own})


def _has_numeric_header(dialect: Dialect) -> bool:
    """Whether the header looks like data, so that Spark must drop it by position.

    Rows above the data are dropped by their content, unless data could look the same.
    """
    numeric = [row for row in dialect.preamble if all(is_number(c) for c in row if c)]
    if numeric and len(dialect.preamble) > 1:
        raise InputError(
            f"The line {', '.join(numeric[0][:12])!r} is above the data but looks like data. "
            "Remove the other lines above the data."
        )
    return bool(numeric)


def _data_rows(cells: DataFrame, own: list[str], dialect: Dialect) -> DataFrame:
    """Drop empty, title and header rows, in every file, and refuse rows that are too long."""
    kept, extra, partitions = len(own), own[-1], cells.columns[len(own) :]
    every = F.array(*own) if partitions else F.array("*")
    # The cells that are not blank, trimmed: one expression, however many columns there are.
    content = F.regexp_replace(F.concat_ws("\x1f", every), _BLANKS, "\x1f")
    content = F.btrim(content, F.lit(" \t\x1f"))
    dropped = ["\x1f".join(filter(None, row[:kept])) for row in dialect.preamble]
    dropped = [] if _has_numeric_header(dialect) else dropped
    too_long = input_error(
        F.lit("The row '"),
        F.substring(F.concat_ws(dialect.separator, every), 1, 200),
        F.lit(
            f"' has more than the {kept - 1} cells expected. Quote cells that hold the "
            "separator, or check --separator."
        ),
    )
    is_data = (
        F.when(F.btrim(content, F.lit("\ufeff\x1a")).isin("", *dropped), False)
        .when(F.btrim(extra, F.lit(" \t")) != "", too_long.isNull())
        .otherwise(True)
    )
    marked = cells.select("*", is_data.alias("is_data")).where("is_data")
    return marked.drop(extra, "is_data").toDF(*dialect.names, *partitions)
