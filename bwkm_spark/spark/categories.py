"""Categorical columns as text, and then as the codes that a packed row holds."""

import re
import uuid

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from bwkm_spark.core.features import RESPELT, Categories, canonical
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
    text, written = as_text(column, kind), dict(known.written)
    null_code = written.pop(None, None)
    values = [value for value in written if value is not None]
    if kind_of(kind) == "text" and "" not in values:
        text = F.when((text if known.kind == "text" else F.trim(text)) != "", text)
    place = _place(text, values)
    if "text" in (known.kind, kind_of(kind)) and any(re.match(RESPELT, value) for value in values):
        alike = _place(as_canonical(text), [*map(canonical, values)])
        place = F.when(place == 0, alike).otherwise(place)
    codes = F.split(F.lit(",".join(map(str, [*written.values(), 0]))), ",").cast("array<int>")
    unseen = F.lit(known.features)
    if refused_in is not None and known.is_complete:
        before, after = map(F.lit, known.refusal(refused_in))
        shown = F.concat(F.lit("'"), F.translate(text.substr(1, 80), "\r\n", "  "), F.lit("'"))
        unseen = input_error(before, F.coalesce(shown, F.lit("null")), after)
    of_null = [] if null_code is None else [F.when(text.isNull(), null_code)]
    return F.coalesce(F.get(codes, (place - 1).cast("int")), *of_null, unseen).cast("int")


def _place(text: Column, values: list[str]) -> Column:
    """The text's first position among the values, from 1; or 0 if it has none, or null for null."""
    # One literal that Spark splits while it plans is far quicker to build than an array of many.
    mark = uuid.uuid4().hex
    place = F.call_function("array_position", F.split(F.lit(mark.join(values)), mark), text)
    return place if values else place * 0
