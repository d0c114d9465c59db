"""Delimited text as a DataFrame of strings, read in parallel wherever the file allows."""

import re
from argparse import Namespace

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.log import logger
from bwkm_spark.job.input.locating import Located
from bwkm_spark.job.input.text import lines
from bwkm_spark.job.input.text.cells import NOT_A_ROW, is_number
from bwkm_spark.job.input.text.dialect import Dialect, detect_dialect, detect_separator
from bwkm_spark.spark.platform.session import input_error

_BLANKS = r"(?<![ \t])[ \t]++\x1f[ \t\x1f]*|\x1f[ \t\x1f]+"
_LINE = "bwkm_line"  # the column in which Spark shows a row as it was written
_NAME_THE_ENCODING = (
    "Pass --encoding with the one that it was saved in, such as windows-1252 (Western Europe), "
    "windows-1250 (Central Europe), windows-1251 (Cyrillic) or shift_jis. Or save it as UTF-8."
)
# The codecs that Java knows by another name than Python does.
_JAVA_NAMES = {
    **{"utf-8-sig": "UTF-8", "utf-16-le": "UTF-16LE", "utf-16-be": "UTF-16BE"},
    **{"utf-32-le": "UTF-32LE", "utf-32-be": "UTF-32"},
    **{"cp874": "MS874", "cp932": "MS932", "cp949": "MS949", "cp950": "MS950"},
    **{"mac-roman": "MacRoman", "mac-cyrillic": "MacCyrillic", "mac-latin2": "MacCentralEurope"},
}


def read_delimited(
    spark: SparkSession, source: Located, job: Namespace
) -> tuple[DataFrame, Dialect]:
    """Read the file's own columns, and then any from KEY=VALUE folders."""
    options = {key.lower(): value for key, value in (job.option or {}).items()}
    # These are Spark's names for what the job also has flags for.
    encoding = options.pop("encoding", job.encoding)
    separator = options.pop("sep", options.pop("delimiter", job.separator))
    header = options.pop("header").lower() == "true" if "header" in options else job.header

    head, raw = lines.read_head(spark, source.files), lines.read_lines(spark, source, options)
    encoding = lines.encoding_of(head, encoding)
    text = head.decode(encoding, errors="ignore")  # the head may end inside a character
    separator = detect_separator(text, separator, job.skip_rows)
    # Spark can split a file only at single-byte line ends outside quotes.
    is_wide = encoding.startswith(("utf-16", "utf-32"))
    style = lines.Style() if is_wide else lines.style_of(raw, separator, source.files)
    if encoding.startswith("utf-8") and not style.is_utf8:
        lines.require_utf8(raw, _NAME_THE_ENCODING)
    if options.get("escape", style.escape) == "\\":
        text = re.sub(r'\\(["\\])', lambda found: '""' if found[1] == '"' else "\\", text)
    dialect = detect_dialect(text, separator, header, job.skip_rows)
    logger.info("reading text as %s, %s", encoding, dialect)
    for row in dialect.titles:
        logger.info("skipping the line %r", " ".join(filter(None, row))[:80])

    own = [f"c{i}" for i in range(len(dialect.names) + 1)]  # the last takes any cell too many
    detected = {
        "sep": separator,
        "escape": style.escape,
        "encoding": _JAVA_NAMES.get(encoding, encoding),
        "multiline": style.multiline,
        "header": _has_numeric_header(dialect),
        "ignoreleadingwhitespace": dialect.padded,
        "ignoretrailingwhitespace": dialect.padded,
        "maxcolumns": max(20480, 2 * len(own)),
        "columnnameofcorruptrecord": _LINE,
    }
    schema = ", ".join(f"{name} string" for name in [*own, _LINE])
    cells = source.load(spark, {**detected, **options}, schema)
    keys = cells.columns[len(own) + 1 :]
    keys = [name for name in keys if name.lower() not in map(str.lower, dialect.names)]
    is_data = _is_data(own, dialect, encoding, skips_invalid=job.handle_invalid == "skip")
    rows = cells.where(is_data).select(*own[:-1], *(f"`{key}`" for key in keys))
    return rows.toDF(*dialect.names, *keys), dialect


def _has_numeric_header(dialect: Dialect) -> bool:
    """Whether the header looks like data, so that Spark must drop it by position.

    Rows above the data are dropped by their content, unless data could look the same.
    """
    above = [*dialect.titles, *filter(None, [dialect.header])]
    numeric = [row for row in above if all(is_number(cell) for cell in row if cell)]
    if numeric and len(above) > 1:
        raise InputError(
            f"The line {', '.join(numeric[0][:12])!r} is above the data but looks like data. "
            "Remove the other lines above the data."
        )
    return bool(numeric)


def _is_data(own: list[str], dialect: Dialect, encoding: str, skips_invalid: bool) -> Column:
    """Test that a row is no title, header, footer or empty line. One in doubt fails the job."""
    # The cells that are not blank, trimmed: one expression, however many columns there are.
    content = F.regexp_replace(F.concat_ws("\x1f", F.array(*own)), _BLANKS, "\x1f")
    content = F.btrim(content, F.lit(" \t\x1f\ufeff\x1a"))
    above = [] if _has_numeric_header(dialect) else [*dialect.titles, dialect.header]
    dropped = ["\x1f".join(filter(None, row[: len(own)])) for row in above]
    faults = {
        f"has more than the {len(own) - 1} cells expected. Quote cells that hold the separator, or "
        "check --separator.": F.btrim(own[-1], F.lit(" \t")) != ""
    }
    if len(own) > 2 and not skips_invalid:
        faults[
            "has no separator, so it may be a note and no row. Remove it, or give it all its cells."
        ] = ~F.col(_LINE).contains(dialect.separator)
    if any(map(is_number, dialect.header)) and not is_number(dialect.header[0] or "0"):
        faults["looks like a header with other names. Give all files the same header."] = (
            F.col(own[0]) == dialect.header[0]
        )
    if not encoding.startswith("utf"):
        faults[f"has bytes that {encoding} lacks. Check --encoding."] = content.contains("\ufffd")
    shown = F.substring(F.concat_ws(dialect.separator, F.array(*own)), 1, 200)
    # Most rows end in a number that no line above the data has, and then need no more tests.
    last, known = F.col(own[-2]), "\x1f".join(dropped).split("\x1f")
    is_a_row = last.rlike(r"^-?[0-9][0-9.]*\z") & ~last.isin(known)
    is_no_row = content.isin("", *dropped) | content.rlike(NOT_A_ROW)
    test = F.when(F.when(is_a_row, False).otherwise(is_no_row), False)
    for message, fault in faults.items():
        error = input_error(F.lit("The row '"), shown, F.lit(f"' {message}"))
        test = test.when(fault, error.isNull())
    # Spark would restate this test for each subset of the renamed columns, which doubles the time
    # to plan a query with each column. It restates no test that it takes to be random.
    return test.otherwise(F.spark_partition_id() >= 0)
