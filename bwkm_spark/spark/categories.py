"""Categorical columns as text, and then as the codes that a packed row holds."""

import json
import re
import zlib
from typing import Any

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from bwkm_spark.core.features import RESPELT, Categories
from bwkm_spark.spark.platform.session import input_error


def kind_of(kind: T.DataType) -> str | None:
    """Name the kind of category that a type holds, or None. Floats may hold whole numbers."""
    if isinstance(kind, T.BooleanType):
        return "boolean"
    if isinstance(kind, T.NumericType):
        return "integer"
    return "text" if isinstance(kind, (T.StringType, T.CharType, T.VarcharType)) else None


def as_text(column: Column, kind: T.DataType) -> Column:
    """The values as strings: a whole number without a point or an exponent, and NaN as null."""
    if not isinstance(kind, T.FractionalType):
        return column.cast("string")
    is_whole = (column % 1 == 0) & (F.abs(column) < 1e18)
    text = F.when(is_whole, column.cast("long").cast("string"))
    return text.when(~F.isnan(column), column.cast("string"))


def as_canonical(text: Column) -> Column:
    """Spell a text as `canonical` does. Spark 4 takes seconds to get ready for a lower()."""
    respelt = F.translate(F.regexp_replace(text, RESPELT, "$1$2"), "TRUEFALS", "truefals")
    return F.when(text.rlike(RESPELT), respelt).otherwise(text)


def coded(
    column: Column, kind: T.DataType, known: Categories, refused_in: str | None = None
) -> Column:
    """Compute each value's code, as `Categories.codes` does.

    With the column's name as `refused_in`, a value that the fit never saw fails the job.
    """
    text, null_code = as_text(column, kind), known.written.get(None)
    written = {value: code for value, code in known.written.items() if value is not None}
    if kind_of(kind) == "text" and "" not in written:
        text = F.when((text if known.kind == "text" else F.trim(text)) != "", text)
    found = [_looked_up(text, written)]
    if "text" in (known.kind, kind_of(kind)) and any(re.match(RESPELT, value) for value in written):
        found.append(_looked_up(as_canonical(text), known.alike))
    unseen = F.lit(known.features)
    if refused_in is not None and known.is_complete:
        before, after = map(F.lit, known.refusal(refused_in))
        shown = F.concat(F.lit("'"), F.translate(text.substr(1, 80), "\r\n", "  "), F.lit("'"))
        unseen = input_error(before, F.coalesce(shown, F.lit("null")), after)
    of_null = [] if null_code is None else [F.when(text.isNull(), null_code)]
    return F.coalesce(*found, *of_null, unseen).cast("int")


def _looked_up(text: Column, codes: dict[str, int]) -> Column:
    """Look up the text's code, or null. Spark searches a map in order, so this is a hash table."""
    buckets: list[dict[str, int]] = [{} for _ in range(len(codes) + 1)]
    for value, code in codes.items():
        buckets[zlib.crc32(value.encode()) % len(buckets)][value] = code
    bucket = (F.crc32(text.cast("binary")) % len(buckets)).cast("int")

    def in_bucket(lists: list[list[Any]], kind: str) -> Column:
        # One literal that Spark parses while it plans is far quicker to build than many.
        table = F.from_json(F.lit(json.dumps(lists)), f"array<array<{kind}>>", {"mode": "FAILFAST"})
        return F.get(table, bucket)

    values = in_bucket([[*own] for own in buckets], "string")
    place = F.call_function("array_position", values, text).cast("int") - 1
    return F.get(in_bucket([[*own.values()] for own in buckets], "int"), place)
