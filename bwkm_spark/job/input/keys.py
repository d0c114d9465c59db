"""Columns of numbers that name or file a row, and measure nothing: ids, dates, partition keys."""

import re
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from bwkm_spark.job.input.locating import Located
from bwkm_spark.job.input.text.numbers import TextColumns
from bwkm_spark.report.cautions import ID_NAME, SAVED_INDEX
from bwkm_spark.spark.columns import quoted
from bwkm_spark.spark.platform.sql import identifier

# Ids end so, and so do heat_index, mach_number and humid. Their values decide.
_MAYBE_ID = re.compile(
    r"(?i)(index|idx|key|number|num|n[or]\.?|#|code|ref|account|phone|(?<!pa)id|^level_\d+)$"
)
_DATE_NAME = re.compile(r"(?i:date|time|^[a-z]+ed$|(^|[\W_])(at|on|since|day|dt|ts)$)|[a-z]At$")
# A spreadsheet's serial days, 20260131, and seconds and milliseconds since 1970.
_DATE_RANGES = (2e4, 6e4), (1900_0101, 2100_0101), (5e8, 4e9), (5e11, 4e12)
# Measurements this close together would hold this many equal pairs by chance.
_EXPECTED_REPEATS = 10
# No count or amount spreads this widely, but hashes do.
_HASH_SPAN = 2**50
_FIRST_ROWS = 300  # they rule out most columns, which then need no scan


def key_columns(
    df: DataFrame, text: TextColumns, names: list[str], beside_vectors: bool
) -> dict[str, str]:
    """Find the ids and dates among these columns of numbers, and say which each is."""
    found = {name: "an id" for name in names if ID_NAME.search(name)}
    found |= {name: "a saved index" for name in names if SAVED_INDEX.match(name)}
    names = [name for name in names if name not in found]

    def number(name: str) -> Column:
        return text.as_number(name) if name in text.counts else quoted(name)

    first = df.select(*map(number, names)).take(_FIRST_ROWS) if names else []
    columns = zip(names, zip(*first, strict=True), strict=False)
    names = [name for name, values in columns if _may_be_key(name, values)]
    figures = df.agg(*(_figures(number(name)) for name in names)).collect()[0] if names else []
    for name, own in zip(names, figures, strict=True):
        if own.is_whole and _is_date(name, own):
            found[name] = "a date"
        elif own.is_whole and _is_id(name, own, beside_vectors):
            found[name] = "an id"
    return found


def _may_be_key(name: str, values: tuple[float | None, ...]) -> bool:
    known = [value for value in values if value is not None and value == value]
    may_repeat = bool(_DATE_NAME.search(name))
    return all(value % 1 == 0 for value in known) and (may_repeat or len({*known}) == len(known))


def _figures(number: Column) -> Column:
    value = F.when(~F.isnan(number), number)
    return F.struct(
        F.bool_and(value % 1 == 0).alias("is_whole"),
        F.count(value).alias("rows"),
        F.count_distinct(value).alias("different"),
        F.min(value).alias("least"),
        F.max(value).alias("most"),
    )


def _is_date(name: str, own: Row) -> bool:
    is_in_range = any(low <= own.least and own.most <= high for low, high in _DATE_RANGES)
    return is_in_range and bool(_DATE_NAME.search(name))


def _is_id(name: str, own: Row, beside_vectors: bool) -> bool:
    """Whether whole numbers never repeat, where chance or their name makes that telling."""
    span = own.most - own.least + 1
    is_dense = own.rows**2 > 2 * _EXPECTED_REPEATS * span or (beside_vectors and span == own.rows)
    return own.different == own.rows and bool(
        is_dense or span > _HASH_SPAN or _MAYBE_ID.search(name)
    )


def partition_keys(df: DataFrame, source: Located) -> set[str]:
    """Find the columns by which the input's folders, or its table, are partitioned."""
    folders = {unquote(file).rpartition("/")[0] for file in source.files}
    keys = {key for folder in folders for key in re.findall(r"/([^/=]+)=", folder)}
    name = {"table": source.path, "delta": identifier("delta", source.path)}.get(source.format)
    try:
        if name:
            keys |= {c.name for c in df.sparkSession.catalog.listColumns(name) if c.isPartition}
        elif source.format == "iceberg":
            keys |= set(df.select("_partition.*").columns)
    except AnalysisException:  # Delta's catalog is not set up, or the table has no partitions
        pass
    return {name for name in df.columns if name.lower() in map(str.lower, keys)}
