"""Opening a DataFrame as a source: whether to cache it, and how to hold it still."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

from pyspark.sql import DataFrame

from bwkm_spark.core.errors import ChangedInput, InputError, changed_input
from bwkm_spark.core.log import logger
from bwkm_spark.core.rows import Space
from bwkm_spark.model.input import Input
from bwkm_spark.spark.columns import number_column
from bwkm_spark.spark.feature_columns import FeatureColumns
from bwkm_spark.spark.platform import caching
from bwkm_spark.spark.platform.plans import QueryPlan, table_versions
from bwkm_spark.spark.platform.session import is_classic
from bwkm_spark.spark.platform.sizing import ScanSize
from bwkm_spark.spark.source import SparkSource

T = TypeVar("T")


def on_one_snapshot(
    action: Callable[[SparkSource], T],
    df: DataFrame,
    spec: Input,
    space: Space | None = None,
    always_cache: bool = False,
) -> T:
    """Run an action that reads `df` several times. If the rows change, hold them and run again."""
    level = spec.settings.intermediate_storage_level
    with open_source(df, spec, space, level, always_cache) as source:
        try:
            result = action(source)
            if source.has_moved_on():
                raise changed_input("the table has a new version")
            return result
        except ChangedInput as error:
            if source.is_held:
                raise
            logger.info("%s. Starting again on a snapshot.", str(error).partition(". ")[0])
    with open_source(df, spec, space, level, hold=True) as held:
        held.passes = source.passes
        return action(held)


@contextlib.contextmanager
def open_source(
    df: DataFrame,
    spec: Input,
    space: Space | None = None,
    level: str = "NONE",
    always_cache: bool = False,
    hold: bool = False,
) -> Iterator[SparkSource]:
    """Open the rows of `df`, in a model's space or else in one that is learnt from them.

    They are cached at `level` meanwhile, if they are costly or may change.
    """
    if df.isStreaming:
        raise InputError("The input is a streaming DataFrame. Fit on a batch; transform streams.")
    features = FeatureColumns.of(df, spec.features, spec.categorical)
    names = tuple(f"f{i}" for i in range(len(features.names)))
    weight = [number_column(df, spec.weight, "weightCol")[0]] if spec.weight else []
    rows = df.select(*features.columns, *weight).toDF(*names, *(["w"] if weight else []))
    features = replace(features, columns=names)
    plan, is_plannable = QueryPlan.of(rows), is_classic(df.sparkSession)
    scan = ScanSize.of(rows, plan)
    # No audit covers the column statistics, so they must be of the version that the passes read.
    learns_from_table = not space and spec.needs_column_stats and plan.reads_versioned_table
    hold = hold or (is_plannable and (plan.reads_clock or learns_from_table))
    versions = table_versions(rows) if learns_from_table and not hold else None
    is_costly = not plan.is_cheap or (
        level != "NONE" and plan.reads_files and scan.opens_tiny_files(rows)
    )
    needs_cache = always_cache or is_costly or plan.reads_clock
    is_repeatable = plan.reads_versioned_table and not needs_cache
    if hold:
        keeping = caching.snapshot(rows, level, is_repeatable)
    else:
        keeping = caching.cached(rows, level if needs_cache else "NONE")
    with keeping as kept:
        free_count = kept is rows and plan.counts_from_metadata
        reads_files = kept is rows or (is_plannable and hold and is_repeatable)
        source = SparkSource(kept, features, spec, space, free_count, scan if reads_files else None)
        source.is_held = hold
        if versions is not None:
            source.has_moved_on = lambda: table_versions(rows.select("*")) != versions
        yield source
