"""What some columns hold in each of a model's clusters."""

import math
import uuid
from collections.abc import Sequence
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame

from bwkm_spark.core import checks
from bwkm_spark.ml.scoring import Scorer
from bwkm_spark.model.profile import ALL, Frequency, Profile
from bwkm_spark.report.naming import cluster_names
from bwkm_spark.report.profile import profile_table
from bwkm_spark.report.report import styled
from bwkm_spark.spark.columns import check_dataset
from bwkm_spark.spark.profiling import Profiled, profile_of

# A notebook shows so many of the largest, and the tables have them all.
_SHOWN_CLUSTERS = 30
_QUARTILES = "q1", "median", "q3"
_COLUMNS = {
    "clusters": ["cluster", "name", "size", "share"],
    "numbers": [
        *("cluster", "column", "count", *_QUARTILES, "share"),
        *(f"overall{name.title()}" for name in _QUARTILES),
    ],
    "categories": ["cluster", "column", "value", "count", "share", "overallShare"],
    "words": ["cluster", "column", "word", "count", "share", "overallShare"],
}


class BWKMeansProfile:
    """What BWKMeansModel.profile found, as pandas tables. A notebook shows them as one."""

    def __init__(self, _profile: Profile, _scorer: Scorer) -> None:
        self._profile, sizes = _profile, _profile.sizes.tolist()
        every, rows = range(len(sizes)), sum(sizes) or 1
        self._names = cluster_names(_scorer.geometry, _scorer.space(), sizes, every, _profile)
        self._rows = {
            "clusters": [[i, self._names[i], sizes[i], sizes[i] / rows] for i in every],
            "numbers": _number_rows(_profile),
            "categories": _frequency_rows(_profile.categories),
            "words": _frequency_rows(_profile.words),
        }
        tables = (pd.DataFrame(self._rows[name], columns=own) for name, own in _COLUMNS.items())
        self.clusters, self.numbers, self.categories, self.words = tables

    def _figures(self) -> dict[str, list[dict[str, Any]]]:
        """Give each table as records for JSON, which has no NaN."""

        def plain(cell: Any) -> Any:
            return None if isinstance(cell, float) and math.isnan(cell) else cell

        return {
            name: [dict(zip(columns, map(plain, row), strict=True)) for row in self._rows[name]]
            for name, columns in _COLUMNS.items()
        }

    def __repr__(self) -> str:
        clusters, columns = len(self.clusters), self._profile.columns
        return f"BWKMeansProfile: {clusters} clusters by {', '.join(columns)}"

    def _repr_html_(self) -> str:
        largest = self.clusters.nlargest(_SHOWN_CLUSTERS, "size")["cluster"]
        return styled(profile_table(self._profile, {i: self._names[i] for i in sorted(largest)}))


def _number_rows(profile: Profile) -> list[list[Any]]:
    return [
        [i, column, *vars(own).values(), *(getattr(found[ALL], name) for name in _QUARTILES)]
        for column, found in profile.numbers.items()
        for i, own in found.items()
        if i != ALL
    ]


def _frequency_rows(by_column: dict[str, dict[int, list[Frequency]]]) -> list[list[Any]]:
    return [
        [i, column, *vars(each).values()]
        for column, found in by_column.items()
        for i, own in found.items()
        for each in own
        if i != ALL
    ]


def profiled_columns(
    df: DataFrame, names: Sequence[str], param: str, categorical: Sequence[str]
) -> list[Profiled]:
    """Find the columns, and refuse those that cannot be profiled. No job runs."""
    check_dataset(df)
    try:
        names = checks.names(names)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{param} must be {error}, but it is {names!r}.") from None
    return [Profiled.of(df, name, param, categorical) for name in names]


def read_profile(scorer: Scorer, df: DataFrame, names: Sequence[str], param: str) -> Profile:
    """Profile these columns, in at most two passes."""
    columns = profiled_columns(df, names, param, scorer.params.getCategoricalCols() or [])
    cluster = f"bwkm_{uuid.uuid4().hex}"
    return profile_of(
        df, scorer.labelled(df, cluster), cluster, len(scorer.geometry.centers), columns
    )
