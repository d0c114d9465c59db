"""Bringing a result to the driver, in pieces if it is over spark.driver.maxResultSize."""

import re
from collections.abc import Callable
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError
from bwkm_spark.spark.platform.caching import cached
from bwkm_spark.spark.platform.session import is_classic, setting
from bwkm_spark.spark.platform.shipping import prepare_executors
from bwkm_spark.spark.tasks import serialize_batches

_LIMIT = "spark.driver.maxResultSize"
# If so many pieces are each too large, the limit holds hardly a row.
_MAX_PIECES = 1 << 12
# Pieces are uneven, and each task's result has some overhead.
_FILL = 0.7


def collect_arrow(
    df: DataFrame, size: float = 0, divisible: Callable[[], DataFrame] | None = None
) -> list[pa.RecordBatch]:
    """Collect all rows of `df`, in any order. `size` is their bytes, where that is known.

    Pieces are told apart by their first column, whose values must be well spread and the same
    whenever they are computed. If those of `df` are not, `divisible` gives the same in such a form.
    """
    pieces = int(size / (_FILL * _limit(df))) + 1
    if pieces == 1 and (batches := _within_limit(df)) is not None:
        return batches
    with cached(divisible() if divisible else df, "MEMORY_AND_DISK") as held:
        number = F.xxhash64(held.columns[0])
        pieces = max(pieces, 2)
        waiting, batches = [(i, pieces) for i in range(pieces)], []
        while waiting:
            i, pieces = waiting.pop()
            piece = _within_limit(held.where(F.pmod(number, F.lit(pieces)) == i).repartition(1))
            if piece is not None:
                batches += piece
            elif pieces < _MAX_PIECES:
                waiting += [(i, 2 * pieces), (i + pieces, 2 * pieces)]
            else:
                raise InputError(
                    f"{_LIMIT} is {setting(df.sparkSession, _LIMIT)}, which is too small for "
                    "even a few rows of this width. Raise it."
                )
        return batches


def _limit(df: DataFrame) -> float:
    found = re.fullmatch(r"(\d+)([kmgtp]?)b?", setting(df.sparkSession, _LIMIT).strip().lower())
    size = int(found[1]) << 10 * " kmgtp".index(found[2] or " ") if found else 0
    return size or float("inf")


def _within_limit(df: DataFrame) -> list[pa.RecordBatch] | None:
    try:
        if hasattr(type(df), "toArrow"):
            return list(df.toArrow().to_batches())
        if is_classic(df.sparkSession):  # the same, before PySpark 4 made it public
            frame: Any = df
            return list(frame._collect_as_arrow())
        prepare_executors(df.sparkSession)
        cells = df.mapInArrow(serialize_batches, "stream binary").collect()
    except Exception as error:
        if _LIMIT in str(error):
            return None
        raise
    return [batch for cell in cells for batch in pa.ipc.open_stream(bytes(cell[0]))]
