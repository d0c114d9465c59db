"""Columns that name rows, and say nothing of how alike they are."""

import re

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import IntegralType

from bwkm_spark.spark.columns import quoted

ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|index|idx|key|uuid|zip|postcode)$)|[a-z]I[dD]$|^level_\d+$"
    r"|^Unnamed: 0(\.\d+)*$|^__index_level_\d+__$"
)
# The names that pandas gives an index which had none, once it has been saved, or read and saved.
SAVED_INDEX = re.compile(r"^Unnamed: 0(\.\d+)*$|^__index_level_\d+__$")
# Measurements this close together would hold this many equal pairs by chance.
_EXPECTED_REPEATS = 10
# No count or amount spreads this widely, but hashes and generated keys do.
_KEY_SPAN = 2**32


def are_ids(df: DataFrame, names: list[str]) -> bool:
    """Whether all these columns are ids: by name, or as whole numbers that never repeat."""
    unnamed = [name for name in names if not ID_NAME.search(name)]
    if not all(isinstance(df.schema[name].dataType, IntegralType) for name in unnamed):
        return False
    return all(_never_repeats(df, name) for name in unnamed)


def _never_repeats(df: DataFrame, name: str) -> bool:
    column = quoted(name)
    figures = F.count("*"), F.count_distinct(column), F.min(column), F.max(column)
    rows, different, low, high = df.agg(*figures).collect()[0]
    if not rows or different < rows:
        return False
    span = high - low + 1
    return bool(span == rows or rows**2 > 2 * _EXPECTED_REPEATS * span or span > _KEY_SPAN)
