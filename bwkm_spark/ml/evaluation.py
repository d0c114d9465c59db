"""How good a model's clusters are on some data."""

import math

import numpy as np
import pandas as pd

from bwkm_spark.core.scores import ClusterFigures, Scores
from bwkm_spark.core.settings import camel_case
from bwkm_spark.model.display import table

# A notebook shows so many, and `clusters` has them all.
_SHOWN_CLUSTERS = 30


def named_scores(scores: Scores) -> dict[str, float]:
    return {camel_case(name): value for name, value in vars(scores).items()}


def as_figures(scores: dict[str, float]) -> dict[str, float | None]:
    """Replace NaN and infinity, which JSON lacks, by None."""
    return {name: value if math.isfinite(value) else None for name, value in scores.items()}


class BWKMeansEvaluation:
    """What BWKMeansModel.evaluate found. The three scores are NaN unless two clusters have rows."""

    def __init__(self, _clusters: ClusterFigures, _scores: Scores, _skipped: int) -> None:
        self.cost: float = float(_clusters.costs.sum())
        self.silhouette: float = _scores.silhouette
        self.daviesBouldin: float = _scores.davies_bouldin
        self.calinskiHarabasz: float = _scores.calinski_harabasz
        self.numSkipped: int = _skipped
        columns = {"size": _clusters.sizes, "cost": _clusters.costs, "radius": _clusters.radii}
        self.clusters = pd.DataFrame({"cluster": np.arange(len(_clusters.sizes)), **columns})

    def _figures(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if name != "clusters"}

    def __repr__(self) -> str:
        shown = (f"{name}={value:.6g}" for name, value in self._figures().items())
        return f"BWKMeansEvaluation({', '.join(shown)})"

    def _repr_html_(self) -> str:
        rows = list(self.clusters.head(_SHOWN_CLUSTERS).itertuples(index=False))
        more = [["…"]] if len(self.clusters) > len(rows) else []
        figures = table("BWKMeansEvaluation", [], list(self._figures().items()))
        return figures + table("", list(self.clusters), [*rows, *more])
