"""The most typical and the most unusual input rows of the clusters that the report describes."""

from collections import Counter

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from bwkm_spark.core.arrays import Floats, groups_of
from bwkm_spark.core.kmeans import Index
from bwkm_spark.core.result import Description
from bwkm_spark.core.scores import SampleEvaluator
from bwkm_spark.ml.scoring import Scorer
from bwkm_spark.report.content import Example, Examples
from bwkm_spark.spark.columns import is_number, is_numeric_list, quoted
from bwkm_spark.spark.extremes import first_rows

_ROWS, _CLUSTERS, _COLUMNS, _OTHER_COLUMNS, _LETTERS = 3, 50, 24, 12, 80
# Distances to the sampled rows are taken again on the executors, and may differ in the last bits.
_SLACK = 1e-6


def read_examples(
    scorer: Scorer, found: Description, df: DataFrame, others: list[str], first: list[str]
) -> Examples:
    """Find the rows in one pass.

    `others` are the columns that are no features. Of many, those in `first` are shown first.
    """
    clusters = np.sort(np.argsort(-found.sizes, kind="stable")[:_CLUSTERS]).tolist()
    columns = _shown(df, others, first)
    outputs = {"predictionCol": "bwkm_id", "distanceCol": "bwkm_far"}
    params = scorer.params.copy()._assign({**outputs, "nearestCol": None, "outlierScoreCol": None})
    cells = [_cell(df.schema[name]).alias(f"c{i}") for i, name in enumerate(columns)]
    cluster, distance = F.col("bwkm_id"), F.col("bwkm_far")
    # Only a row that is as near, or as far, as some sampled ones can be among the first.
    near, far = (
        F.when(cluster.isin(clusters), F.lit(bounds.tolist())[_place(cluster, clusters)])
        for bounds in _bounds(scorer.geometry.index, found, clusters)
    )
    sides = F.array(F.when(distance <= near, 1), F.when(distance >= far, -1))
    rows = Scorer(params, scorer.geometry).transform(df)
    rows = rows.select(cluster, distance, F.explode(sides).alias("side"), *cells)
    rows = rows.where(F.col("side").isNotNull())
    chosen = first_rows(rows, ["bwkm_id", "side"], distance * F.col("side"), _ROWS).collect()
    by_cluster: dict[int, list[Example]] = {}
    for i, length, side, *values in sorted(chosen, key=lambda row: (row[0], -row[2])):
        own = by_cluster.setdefault(i, [])
        if side > 0 or all((e.distance, e.cells) != (length, values) for e in own):
            own.append(Example(side < 0, length, values))
    return Examples(columns, by_cluster)


def _place(cluster: Column, clusters: list[int]) -> Column:
    return (F.call_function("array_position", F.lit(clusters), cluster) - 1).cast("int")


def _shown(df: DataFrame, others: list[str], first: list[str]) -> list[str]:
    """Choose the columns to show.

    In the input's order. Columns that are not features often say which row it is.
    """
    names = [f.name for f in df.schema if not is_numeric_list(f.dataType)]
    names = [name for name, count in Counter(names).items() if count == 1]
    others = [name for name in names if name in others]
    used = [name for name in names if name not in others]
    ranked = dict.fromkeys([*others[:_OTHER_COLUMNS], *first, *used, *others])
    chosen = set([name for name in ranked if name in names][:_COLUMNS])
    return [name for name in names if name in chosen]


def _cell(field: T.StructField) -> Column:
    column = quoted(field.name)
    if isinstance(field.dataType, T.BinaryType):
        column = F.hex(column)
    return column if is_number(field.dataType) else column.cast("string").substr(1, _LETTERS)


def _bounds(index: Index, described: Description, clusters: list[int]) -> tuple[Floats, Floats]:
    found = index.search(SampleEvaluator(described).rows.x)
    distance = described.space.distance(found.squared)
    near, far = np.full(len(found.index), np.inf), np.zeros(len(found.index))
    for i, members in groups_of(found.label):
        if len(members) >= _ROWS:
            near[i], far[i] = np.sort(distance[members])[[_ROWS - 1, -_ROWS]]
    slack = _SLACK * distance.mean()
    return near[clusters] * (1 + _SLACK) + slack, far[clusters] * (1 - _SLACK) - slack
