"""Measuring how some rows compare with a model's fitted ones."""

import uuid
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from bwkm_spark.core.arrays import Ints
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import MISSING_VALUE
from bwkm_spark.core.limits import MAX_WEIGHT
from bwkm_spark.core.passes import ByLeaf, NonZerosPass, column_moments
from bwkm_spark.ml.scoring import Scorer
from bwkm_spark.model.display import table
from bwkm_spark.model.drift import OUTLIER_SCORE, Drift, FeatureShift, feature_shifts
from bwkm_spark.spark.columns import is_weight, number_column, quoted
from bwkm_spark.spark.feature_columns import FeatureColumns, as_column
from bwkm_spark.spark.opening import open_source
from bwkm_spark.spark.platform.session import described_job

# A notebook shows so many clusters and features, and the tables have them all.
_SHOWN_ROWS = 30


class BWKMeansDrift:
    """What BWKMeansModel.drift found. A figure that needs what an old model lacks is None."""

    def __init__(self, _drift: Drift) -> None:
        figures = _drift.figures()
        self.psi: float | None = figures["psi"]
        self.numRows: int = figures["numRows"]
        self.numSkipped: int = figures["numSkipped"]
        self.numOutliers: int | None = figures["numOutliers"]
        self.numImputed: int = figures["numImputed"]
        self.numUnseen: int = figures["numUnseen"]
        self.meanDistance: float | None = figures["meanDistance"]
        self.fitMeanDistance: float | None = figures["fitMeanDistance"]
        self.imputed: dict[str, int] = figures["imputed"]
        self.unseen: dict[str, int | None] = figures["unseen"]
        self.clusters = pd.DataFrame(figures["clusters"])
        names = ["feature", "mean", "fitMean", "shift"]
        self.features = pd.DataFrame(figures["features"], columns=names)

    def _figures(self) -> dict[str, Any]:
        return {name: v for name, v in vars(self).items() if isinstance(v, (int, float))}

    def __repr__(self) -> str:
        shown = (f"{name}={value:.6g}" for name, value in self._figures().items())
        return f"BWKMeansDrift({', '.join(shown)})"

    def _repr_html_(self) -> str:
        tables = (
            table("", list(own), list(own.head(_SHOWN_ROWS).itertuples(index=False)))
            for own in (self.clusters, self.features)
        )
        return table("BWKMeansDrift", [], list(self._figures().items())) + "".join(tables)


def measure_drift(scorer: Scorer, df: DataFrame) -> Drift:
    """Score the rows, and compare them with the fitted ones."""
    cluster, distance = (f"bwkm_{uuid.uuid4().hex}" for _ in range(2))
    return drift_of(scorer, df, scorer.labelled(df, cluster, distance), cluster, distance)


def drift_of(
    scorer: Scorer, df: DataFrame, scored: DataFrame, cluster: str, distance: str
) -> Drift:
    """Compare the rows of `df` with the fitted ones. `scored` has their clusters and distances."""
    geometry = scorer.geometry
    # A table may store them as other types.
    label, far = quoted(cluster).cast("int"), quoted(distance).cast("double")
    has_scores = geometry.spreads is not None
    is_outlier = scorer.outlier_score(label, far) > OUTLIER_SCORE if has_scores else F.lit(False)
    totals = F.count("*"), F.sum(far), F.count(F.when(is_outlier, 1))
    with described_job(df.sparkSession, "drift"):
        found = scored.groupBy(label).agg(*totals).collect()
        imputed, unseen = _replaced_values(scorer, df)
    sizes, total = np.zeros(len(geometry.centers), np.int64), 0.0
    for i, size, length, _ in (row for row in found if row[0] is not None):
        sizes[i], total = size, total + length
    rows = int(sizes.sum())
    return Drift(
        sizes=sizes,
        skipped=sum(row[1] for row in found) - rows,
        mean_distance=total / rows if rows else None,
        outliers=sum(row[3] for row in found) if has_scores else None,
        shifts=_shifts(scorer, df, sizes) if rows else [],
        imputed=imputed,
        unseen=unseen,
        fitted=geometry.drift_baseline,
    )


def _replaced_values(scorer: Scorer, df: DataFrame) -> tuple[dict[str, int], dict[str, int | None]]:
    """Count each column's imputed cells and unseen categories. Where those are errors, none is."""
    spec, space = scorer.input_of(df)
    packed = FeatureColumns.of(df, spec.features, spec.categorical).packed(space, spec.imputes)
    columns = dict(zip(packed.names, map(as_column, packed.columns), strict=True))
    categories = dict(zip(spec.categorical, space.steps.categories, strict=True))
    counts = {}
    for name, column in columns.items():
        if name in categories:
            if categories[name].is_complete and not space.refuses_unseen:
                counts[name] = F.count_if(column == categories[name].features)
        elif spec.imputes and space.vector_column:
            counts[name] = F.sum(space.width - F.size(F.array_remove(column, MISSING_VALUE)))
        elif spec.imputes:
            counts[name] = F.count_if(column == MISSING_VALUE)
    row = df.agg(*counts.values()).collect()[0] if counts else []
    found = dict.fromkeys(columns, 0) | {name: n or 0 for name, n in zip(counts, row, strict=True)}
    return (
        {name: found[name] for name in counts if name not in categories},
        {name: found[name] if own.is_complete else None for name, own in categories.items()},
    )


def _shifts(scorer: Scorer, df: DataFrame, sizes: Ints) -> list[FeatureShift]:
    """Find the features' means in one pass, if they compare with the fit's, which were weighted."""
    spec, space = scorer.input_of(df)
    if scorer.geometry.baseline is None or (scorer.params.getWeightCol() and not spec.weight):
        return []
    if spec.weight:  # scoring takes a row whatever its weight
        weight = F.col(number_column(df, spec.weight, "weightCol")[0]).cast("double")
        spec = replace(spec, weight=f"bwkm_{uuid.uuid4().hex}")
        usable = F.when(is_weight(weight), F.least(weight, F.lit(MAX_WEIGHT))).otherwise(0.0)
        df = df.withColumn(str(spec.weight), usable)
    with open_source(df, spec, space) as source:
        blocks, counters = source.run(ByLeaf() if space.dense_features else NonZerosPass(), space)
    if counters.problem:
        raise InputError(counters.problem)
    if not blocks.weight.any():
        return []
    mean = (
        blocks.moments()[0] if space.dense_features else column_moments(blocks, space.features)[:1]
    )
    return feature_shifts(scorer.geometry, space, mean, sizes)
