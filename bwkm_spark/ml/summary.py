"""What a fit reports about itself."""

from functools import cached_property
from typing import Any

from pyspark.ml import Transformer
from pyspark.sql import DataFrame

from bwkm_spark.core.result import Fit
from bwkm_spark.core.settings import camel_case
from bwkm_spark.model.display import table
from bwkm_spark.report.content import Progress
from bwkm_spark.spark.columns import quoted

_FIGURES = (
    *("k", "trainingCost", "clusterSizes", "clusterWeights", "numIter", "numPasses"),
    *("numBlocks", "numDistances"),
    *("numSkipped", "numImputed", "stopReason", "isFixedPoint", "errorBound"),
)


class BWKMeansSummary:
    """What a fit reports about itself.

    trainingCost, clusterSizes and clusterWeights are exact for the model's centres, on all rows.
    stopReason names the criterion that ended the fit, and route the way that it took: "blocks",
    "regions", "sparse" or "paper". kernel says where the executors read the rows: "jvm" or
    "python". history has a dict for each of the numIter rounds.
    """

    def __init__(self, _fit: Fit, _model: Transformer, _dataset: DataFrame, _kernel: str) -> None:
        self._model, self._dataset = _model, _dataset
        self._progress = Progress.of(_fit)
        self.featuresCol: str = _model.getOrDefault("featuresCol")
        self.predictionCol: str = _model.getOrDefault("predictionCol")
        self.route: str = _fit.route
        self.kernel: str = _kernel
        self.k: int = len(_fit.centers)
        self.trainingCost: float = _fit.cost
        self.clusterSizes: list[int] = _fit.sizes.tolist()
        self.clusterWeights: list[float] = _fit.weights.tolist()
        self.numIter: int = _fit.rounds
        self.numPasses: int = _fit.passes
        self.numBlocks: int = _fit.blocks
        self.numDistances: int = _fit.distances
        self.numSkipped: int = _fit.skipped
        self.numImputed: int = _fit.imputed
        self.stopReason: str = _fit.stop_reason
        self.isFixedPoint: bool = _fit.is_fixed_point
        self.errorBound: float = _fit.error_bound
        self.history: list[dict[str, Any]] = [
            {camel_case(name): value for name, value in vars(entry).items()}
            for entry in _fit.history
        ]

    @cached_property
    def predictions(self) -> DataFrame:
        """The training data, transformed by the model."""
        return self._model.transform(self._dataset)

    @property
    def cluster(self) -> DataFrame:
        """The prediction column alone."""
        return self.predictions.select(quoted(self.predictionCol))

    def __repr__(self) -> str:
        shown = (f"{name}={v}" for name, v in figures(self).items() if not isinstance(v, list))
        return f"BWKMeansSummary({', '.join(shown)})"

    def _repr_html_(self) -> str:
        return table("BWKMeansSummary", [], [list(pair) for pair in figures(self).items()])


def figures(summary: BWKMeansSummary) -> dict[str, Any]:
    return {name: getattr(summary, name) for name in _FIGURES}
