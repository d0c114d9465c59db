"""Categorical columns as text, and then as the codes of an Encoding."""

import uuid

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from bwkm_spark.core.rows import Categories


def kind_of(kind: T.DataType) -> str | None:
    """None if its values cannot be categories."""
    if isinstance(kind, T.BooleanType):
        return "boolean"
    if isinstance(kind, T.IntegralType) or (isinstance(kind, T.DecimalType) and not kind.scale):
        return "integer"
    return "text" if isinstance(kind, (T.StringType, T.CharType, T.VarcharType)) else None


def coded(column: Column, kind: T.DataType, known: Categories) -> Column:
    """Text, as from a CSV file, also matches what was fitted as integers or booleans."""
    text = column.cast("string")
    if known.kind != "text" and kind_of(kind) == "text":
        text = F.nullif(F.regexp_replace(F.lower(F.trim(text)), r"\.0*$", ""), F.lit(""))
    elif known.kind == "text" and kind_of(kind) == "boolean":
        text = F.when(column, known.spelling(True)).when(~column, known.spelling(False))
    # One literal that Spark splits while it plans is far quicker to build than an array of many.
    mark, values = uuid.uuid4().hex, [value for value in known.values if value is not None]
    place = F.call_function("array_position", F.split(F.lit(mark.join(values)), mark), text)
    place = place if values else place * 0
    # A place of 0, for an unknown value, wraps round to the last code.
    code = F.pmod(place - 1, F.lit(known.features)) + 1
    return F.coalesce(code, F.lit(known.codes([None])[0])).cast("int")
