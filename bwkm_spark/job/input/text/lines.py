"""A text input as raw lines: their encoding, and how they quote cells."""

import codecs
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.input.locating import Located
from bwkm_spark.spark.platform.paths import load

# The layout is judged from so many lines, which leaves room for titles above the rows.
_HEAD_LINES = 500
# Wide lines, or a file with no line ends, are cut to this size.
_HEAD_BYTES = 2 << 20
# What may stand between a cell's quotes, by the character that escapes a quote there.
_QUOTED = {'"': '(?:[^"]|"")*+', "\\": r'(?:[^"\\]|\\["\\])*+'}
_SPARK_FILE = re.compile(r"/part-\d{5}-[^/]*c\d{3}\.csv[^/]*$")


@dataclass(frozen=True)
class Style:
    escape: str = '"'  # most tools double a quote in a cell, and Spark puts a backslash before it
    multiline: bool = True  # whether a quoted cell may hold a line break
    is_utf8: bool = False


def read_head(spark: SparkSession, files: list[str]) -> bytes:
    """Read the first lines of the first file that has any, unzipped but not decoded."""
    for file in files:
        lines = load(spark, "text", file, {"lineSep": "\n"})
        # A cast to binary keeps the raw bytes, even where they are not UTF-8.
        raw = lines.select(F.substring(F.col("value").cast("binary"), 1, _HEAD_BYTES))
        if head := b"".join(bytes(row[0]) + b"\n" for row in raw.take(_HEAD_LINES)):
            return head[:_HEAD_BYTES]
    return b""


def encoding_of(head: bytes, given: str | None) -> str:
    """Name the Python codec: the form of Unicode that the first bytes show, or the one given."""
    found = json.detect_encoding(head)
    try:
        return codecs.lookup(given).name if given and found == "utf-8" else found
    except LookupError:
        raise InputError(f"--encoding {given} is unknown. Try utf-8 or windows-1252.") from None


def read_lines(spark: SparkSession, source: Located, options: Mapping[str, str]) -> DataFrame:
    lines = replace(source, format="text").load(spark, options, "bwkm_line string")
    return lines.select(F.col("bwkm_line").alias("line"))


def _is_garbled(line: Column) -> Column:
    # A regular expression gives the line back decoded. A file may hold U+FFFD in its own right.
    return line.rlike("\ufffd") & (F.regexp_extract(line, "(?s).*", 0) != line)


def require_utf8(lines: DataFrame, remedy: str) -> None:
    """Refuse the first line that is not UTF-8. Spark would put U+FFFD for its odd bytes."""
    line = F.col("line")
    if found := lines.where(_is_garbled(line)).select(line.cast("binary")).head():
        raw = bytes(found[0])
        start = max(len(raw.decode(errors="replace").partition("\ufffd")[0].encode()) - 100, 0)
        shown = raw[start : start + 200].decode(errors="backslashreplace")
        raise InputError(f"The input is not UTF-8: it has the line '{shown}'. {remedy}")


def style_of(lines: DataFrame, separator: str, files: list[str]) -> Style:
    """Find the escape by which more lines are well formed, and whether all are UTF-8."""
    line, inside = F.col("line"), f"[^{re.escape(separator)} ]"

    def fits(escape: str) -> Column:
        cell = f'(?<!{inside})"{_QUOTED[escape]}"(?!{inside})'
        return line.rlike(f'^(?:[^"]|{cell})*+$')

    doubled, backslashed = fits('"'), fits("\\")
    is_open = ~doubled & ~backslashed & line.rlike(f'(?<!{inside})"')
    signs = backslashed & ~doubled, doubled & ~backslashed, line.contains("\\"), is_open
    counts = (F.count_if(line.contains('"') & sign) for sign in signs)
    figures = lines.agg(*counts, F.count_if(_is_garbled(line))).collect()[0]
    only_backslashed, only_doubled, backslashes, left_open, garbled = figures
    # "a\\b" is well formed in both ways, and then the files' names show who wrote it.
    is_sparks = bool(backslashes) and all(map(_SPARK_FILE.search, files))
    escape = "\\" if only_backslashed + is_sparks > only_doubled else '"'
    return Style(escape, multiline=bool(left_open), is_utf8=not garbled)
