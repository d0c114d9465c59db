"""The summary of a fit on Spark."""

from functools import cached_property

from pyspark.ml import Transformer
from pyspark.sql import DataFrame

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.result import Fit
from bwkm_spark.model.summary import Summary
from bwkm_spark.report.content import Progress
from bwkm_spark.spark.columns import quoted


class BWKMeansSummary(Summary):
    __doc__ = Summary.__doc__

    def __init__(
        self, _fit: Fit, _model: Transformer, _dataset: DataFrame | None, _kernel: str
    ) -> None:
        super().__init__(_fit, _kernel)
        self._model, self._dataset = _model, _dataset
        self._progress = Progress.of(_fit)
        self.featuresCol: str = _model.getOrDefault("featuresCol")
        self.predictionCol: str = _model.getOrDefault("predictionCol")

    @cached_property
    def predictions(self) -> DataFrame:
        """The training data, transformed by the model."""
        if self._dataset is None:
            raise InputError(
                "This model was fitted on a digest, which has no rows to label. Give the rows to "
                "its transform."
            )
        return self._model.transform(self._dataset)

    @property
    def cluster(self) -> DataFrame:
        """The prediction column alone."""
        return self.predictions.select(quoted(self.predictionCol))
