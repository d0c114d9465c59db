"""The most typical and the most unusual input rows of the clusters that the report describes."""

from collections.abc import Sequence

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
from bwkm_spark.spark.columns import is_number, resolve
from bwkm_spark.spark.extremes import first_rows

# Of each cluster, the report shows so many typical rows, and as many unusual ones.
_ROWS = 3
# It shows them for so many of the largest clusters, which keeps the page small.
_CLUSTERS = 50
# A row shows so many features, the most telling first.
_FEATURES = 24
# A text is cut to this length.
_LETTERS = 80
# Distances to the sampled rows are taken again on the executors, and may differ in the last bits.
_SLACK = 1e-6


def read_examples(
    scorer: Scorer, found: Description, df: DataFrame, others: Sequence[str], first: list[str]
) -> Examples:
    """Find the rows in one pass.

    They show the columns named in `others`, and the features: of many, those in `first`.
    """
    clusters = np.sort(np.argsort(-found.sizes, kind="stable")[:_CLUSTERS]).tolist()
    features = [] if found.space.vector_column else list(found.space.columns)
    columns = _shown(features, others, first)
    cells = [
        _cell(*resolve(df, name, "showColumns")).alias(f"c{i}") for i, name in enumerate(columns)
    ]
    cluster, distance = F.col("bwkm_id"), F.col("bwkm_far")
    # Only a row that is as near, or as far, as some sampled ones can be among the first.
    near, far = (
        F.when(cluster.isin(clusters), F.lit(bounds.tolist())[_place(cluster, clusters)])
        for bounds in _bounds(scorer.geometry.index, found, clusters)
    )
    sides = F.array(F.when(distance <= near, 1), F.when(distance >= far, -1))
    rows = scorer.labelled(df, "bwkm_id", "bwkm_far")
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


def _shown(features: list[str], others: Sequence[str], first: list[str]) -> list[str]:
    """Choose the columns to show. The others come first, as they often say which row it is."""
    ranked = list(dict.fromkeys(name for name in [*first, *features] if name in features))
    shown = [name for name in features if name in ranked[:_FEATURES]]
    return list(dict.fromkeys([*others, *shown]))


def _cell(name: str, field: T.StructField) -> Column:
    column = F.col(name)
    if isinstance(field.dataType, T.BinaryType):
        column = F.hex(column)
    return column if is_number(field.dataType) else column.cast("string").substr(1, _LETTERS)


def _bounds(index: Index, described: Description, clusters: list[int]) -> tuple[Floats, Floats]:
    found = index.search(SampleEvaluator(described).rows.x)
    distance = described.space.measure.distance(found.squared)
    near, far = np.full(len(found.index), np.inf), np.zeros(len(found.index))
    for i, members in groups_of(found.label):
        if len(members) >= _ROWS:
            near[i], far[i] = np.sort(distance[members])[[_ROWS - 1, -_ROWS]]
    slack = _SLACK * distance.mean()
    return near[clusters] * (1 + _SLACK) + slack, far[clusters] * (1 - _SLACK) - slack
