"""The fitted model."""

from dataclasses import replace
from typing import Any, overload

import numpy as np
from pyspark.ml import Model
from pyspark.ml.clustering import KMeansModel
from pyspark.ml.linalg import Vector
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import DataFrame, SparkSession

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.kmeans import Assigner, Probes
from bwkm_spark.core.passes import Measure
from bwkm_spark.core.rows import Space
from bwkm_spark.ml.display import centers_table
from bwkm_spark.ml.params import BWKMeansParams
from bwkm_spark.ml.persistence import Geometry, Reader, Writer
from bwkm_spark.ml.summary import BWKMeansSummary
from bwkm_spark.spark.columns import Features, has_column, is_weight, number_column
from bwkm_spark.spark.native import native_model
from bwkm_spark.spark.predict import with_predictions
from bwkm_spark.spark.session import check_carried, is_classic
from bwkm_spark.spark.source import Input, open_source
from bwkm_spark.spark.tasks import Predict


class BWKMeansModel(Model, BWKMeansParams, MLWritable, MLReadable["BWKMeansModel"]):
    """Centres, and the means to assign rows to them. It comes from BWKMeans.fit or load."""

    def __init__(
        self,
        _centers: Floats,
        _cosine: bool = False,
        _scale: Floats | None = None,
        _probes: Probes | None = None,
    ):
        super().__init__()
        self._geometry = Geometry(_centers, _cosine, _scale, _probes)
        self._summary: BWKMeansSummary | None = None

    def clusterCenters(self) -> list[Floats]:
        """The centres by id, in the input's units."""
        return list(self._space().unmap(self._geometry.centers))

    @property
    def numFeatures(self) -> int:
        return int(self._geometry.centers.shape[1])

    @property
    def hasSummary(self) -> bool:
        return self._summary is not None

    @property
    def summary(self) -> BWKMeansSummary:
        if self._summary is None:
            raise RuntimeError(
                "No training summary available for this BWKMeansModel: it is not saved with the "
                "model. Use computeCost and transform on a loaded model."
            )
        return self._summary

    @overload
    def predict(self, value: Vector | list[float]) -> int: ...
    @overload
    def predict(self, value: Any) -> Any: ...
    def predict(self, value: Any) -> int | Ints:
        """The cluster of one vector, or of each row of a 2-D array. No Spark job runs."""
        if hasattr(value, "columns") and (columns := self.getFeaturesCols()):
            value = value[columns]  # a pandas DataFrame, whose order may differ
        x = np.asarray(value.toArray() if hasattr(value, "toArray") else value, dtype=np.float64)
        if x.ndim not in (1, 2) or x.shape[-1] != self.numFeatures:
            raise InputError(
                f"predict needs a vector of length {self.numFeatures}, or a 2-D array of such "
                f"rows, but it got shape {x.shape}."
            )
        label = self._assigner().assign(np.atleast_2d(x))[0]
        return int(label[0]) if x.ndim == 1 else label

    def computeCost(self, dataset: DataFrame) -> float:
        """The cost of these centres on any data, weighted if the data has the weight column."""
        check_carried(dataset.sparkSession, self._geometry.centers)
        with open_source(dataset, self._input_of(dataset)) as source:
            space = replace(self._space(), weight_column=source.space.weight_column)
            costs, ledger = source.run(Measure((self._geometry.index,)), space)
        if ledger.problem:
            raise InputError(ledger.problem)
        return space.cost_factor * float(costs.cost.sum())

    def toMLlib(self) -> KMeansModel:
        """A native KMeansModel with the same centres, for scoring in the JVM and PMML export."""
        spark = SparkSession.active()
        if self._geometry.scale is not None:
            raise InputError(
                "A KMeansModel cannot hold the scaling that standardize=True learnt. Fit with a "
                "StandardScaler stage before BWKMeans instead."
            )
        if self._geometry.probes:
            raise InputError(
                "A KMeansModel always finds the nearest centre, and would not give the clusters "
                "that numProbes does. Fit without it, with these as initialCenters and maxIter=0."
            )
        if not is_classic(spark):
            raise RuntimeError(
                "toMLlib needs classic Spark, since Spark Connect cannot build a KMeansModel from "
                "centres. Save this model, and load and convert it in a classic session."
            )
        model = native_model(spark, self._geometry.centers.astype(float), self._geometry.cosine)
        model._set(featuresCol=self.getFeaturesCol(), predictionCol=self.getPredictionCol())
        model._transfer_params_to_java()
        return model

    def _transform(self, dataset: DataFrame) -> DataFrame:
        self._check_outputs(dataset)
        check_carried(dataset.sparkSession, self._geometry.centers)
        spec = self._input_of(dataset)
        features = Features.of(dataset, spec.features)
        if features.length not in (None, self.numFeatures):
            raise InputError(
                f"featuresCols names {features.length} columns, but the model was fitted on "
                f"{self.numFeatures} features. Name the same columns as in the fit."
            )
        keep = None
        if spec.skip_invalid and spec.weight:
            keep = is_weight(number_column(dataset, spec.weight, "weightCol")[0].cast("double"))
        names = {"cluster": self.getPredictionCol(), "distance": self.getDistanceCol()}
        names = {output: name for output, name in names.items() if name}
        predict = Predict(self._assigner(), "distance" in names)
        return with_predictions(dataset, features, keep, predict, names) if names else dataset

    def _input_of(self, dataset: DataFrame) -> Input:
        """New data need not have the weight column."""
        spec = self._input()
        if spec.weight and not has_column(dataset, spec.weight):
            return replace(spec, weight=None)
        return spec

    def _space(self) -> Space:
        space = self._input().space(self.numFeatures)
        return replace(space, cosine=self._geometry.cosine, scale=self._geometry.scale)

    def _assigner(self) -> Assigner:
        return Assigner(self._space(), self._geometry.index)

    def write(self) -> Writer:
        return Writer(self, "BWKMeansModel", self._geometry)

    @classmethod
    def read(cls) -> "Reader[BWKMeansModel]":
        return Reader(
            "BWKMeansModel",
            lambda saved: cls(saved.centers, saved.cosine, saved.scale, saved.probes),
        )

    def __getstate__(self) -> dict[str, Any]:
        # The summary refers to a DataFrame, which cannot go to executors with a closure.
        return {**vars(self), "_summary": None}

    def __copy__(self) -> "BWKMeansModel":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __repr__(self) -> str:
        return (
            f"BWKMeansModel: uid={self.uid}, k={len(self._geometry.centers)}, "
            f"distanceMeasure={self.getDistanceMeasure()}, numFeatures={self.numFeatures}"
        )

    def _repr_html_(self) -> str:
        sizes = self._summary.clusterSizes if self._summary else None
        return centers_table(repr(self), self._space().feature_names, self.clusterCenters(), sizes)
