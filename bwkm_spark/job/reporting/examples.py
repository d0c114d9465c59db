"""The most typical and the most unusual input rows of the clusters that the report describes."""

import numpy as np
from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from bwkm_spark.core.arrays import Floats, groups_of
from bwkm_spark.core.scores import SampleEvaluator
from bwkm_spark.job.input.selection import Selection
from bwkm_spark.ml.training import Training
from bwkm_spark.report.content import Example, Examples
from bwkm_spark.spark.columns import is_number, is_numeric_list, quoted
from bwkm_spark.spark.extremes import first_rows

_ROWS, _CLUSTERS, _COLUMNS, _OTHER_COLUMNS, _LETTERS = 3, 50, 24, 12, 80
# Distances to the sampled rows are taken again on the executors, and may differ in the last bits.
_SLACK = 1e-6


def read_examples(training: Training, selection: Selection, first: list[str]) -> Examples:
    """Find the rows in one pass. Of many columns, those in `first` are the first to be shown."""
    clusters = np.sort(np.argsort(-training.fit.sizes, kind="stable")[:_CLUSTERS]).tolist()
    df, columns = selection.df, _shown(selection, first)
    model = training.make_model().setPredictionCol("bwkm_id").setDistanceCol("bwkm_far")
    cells = [_cell(df.schema[name]).alias(f"c{i}") for i, name in enumerate(columns)]
    cluster, distance = F.col("bwkm_id"), F.col("bwkm_far")
    # Only a row that is as near, or as far, as some sampled ones can be among the first.
    near, far = (
        F.when(cluster.isin(clusters), F.lit(bounds.tolist())[_place(cluster, clusters)])
        for bounds in _bounds(training, clusters)
    )
    sides = F.array(F.when(distance <= near, 1), F.when(distance >= far, -1))
    rows = model.transform(df).select(cluster, distance, F.explode(sides).alias("side"), *cells)
    rows = rows.where(F.col("side").isNotNull())
    found = first_rows(rows, ["bwkm_id", "side"], distance * F.col("side"), _ROWS).collect()
    by_cluster: dict[int, list[Example]] = {}
    for i, length, side, *values in sorted(found, key=lambda row: (row[0], -row[2])):
        own = by_cluster.setdefault(i, [])
        if side > 0 or all((e.distance, e.cells) != (length, values) for e in own):
            own.append(Example(side < 0, length, values))
    return Examples(columns, by_cluster)


def _place(cluster: Column, clusters: list[int]) -> Column:
    return (F.call_function("array_position", F.lit(clusters), cluster) - 1).cast("int")


def _shown(selection: Selection, first: list[str]) -> list[str]:
    """Choose the columns to show.

    In the input's order. Columns that are not features often say which row it is.
    """
    names = [f.name for f in selection.df.schema if not is_numeric_list(f.dataType)]
    others = [name for name in names if name in selection.left_out]
    ranked = dict.fromkeys([*others[:_OTHER_COLUMNS], *first, *selection.used, *others])
    chosen = set([name for name in ranked if name in names][:_COLUMNS])
    return [name for name in names if name in chosen]


def _cell(field: T.StructField) -> Column:
    column = quoted(field.name)
    if isinstance(field.dataType, T.BinaryType):
        column = F.hex(column)
    return column if is_number(field.dataType) else column.cast("string").substr(1, _LETTERS)


def _bounds(training: Training, clusters: list[int]) -> tuple[Floats, Floats]:
    found = training.geometry.index.search(SampleEvaluator(training.fit).rows.x)
    distance = training.fit.space.distance(found.squared)
    near, far = np.full(len(found.index), np.inf), np.zeros(len(found.index))
    for i, members in groups_of(found.label):
        if len(members) >= _ROWS:
            near[i], far[i] = np.sort(distance[members])[[_ROWS - 1, -_ROWS]]
    slack = _SLACK * distance.mean()
    return near[clusters] * (1 + _SLACK) + slack, far[clusters] * (1 - _SLACK) - slack
