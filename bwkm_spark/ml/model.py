"""The fitted model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np
from pyspark.ml import Model
from pyspark.ml.clustering import KMeansModel
from pyspark.ml.linalg import SparseVector, Vector
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import DataFrame, SparkSession

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.kmeans import Assigner
from bwkm_spark.core.limits import MAX_CENTER_VALUES
from bwkm_spark.core.passes import Measure
from bwkm_spark.core.rows import Space
from bwkm_spark.core.sparse import Matrix, Sparse
from bwkm_spark.ml.checks import as_sparse
from bwkm_spark.ml.display import centers_table, features_table
from bwkm_spark.ml.geometry import Geometry
from bwkm_spark.ml.params import BWKMeansParams
from bwkm_spark.ml.persistence import Reader, Writer
from bwkm_spark.ml.summary import BWKMeansSummary
from bwkm_spark.spark.columns import Features, has_column, is_weight, number_column
from bwkm_spark.spark.native import native_model
from bwkm_spark.spark.predict import with_predictions
from bwkm_spark.spark.session import check_carried, is_classic
from bwkm_spark.spark.source import Input, open_source
from bwkm_spark.spark.tasks import Predict


class BWKMeansModel(Model, BWKMeansParams, MLWritable, MLReadable["BWKMeansModel"]):
    """Centres, and the means to assign rows to them. It comes from BWKMeans.fit or load."""

    def __init__(self, _centers: Floats | Geometry):
        super().__init__()
        self._geometry = _centers if isinstance(_centers, Geometry) else Geometry(_centers)
        self._summary: BWKMeansSummary | None = None

    def clusterCenters(self) -> list[Floats]:
        """The centres by id, in the input's units."""
        centers = centers_of(self)
        return list(centers.dense() if isinstance(centers, Sparse) else centers)

    @property
    def featureNames(self) -> list[str] | None:
        """From featuresCols, or from the ML attributes of the fitted column if it had names."""
        names = self.getFeaturesCols() or self._geometry.names
        return list(names) if names else None

    def topFeatures(self, n: int = 10, names: Sequence[str] | None = None) -> list[list[Any]]:
        """For each cluster, up to n features that set it apart, the most telling first.

        They are given by `names`, such as a vocabulary; or by featureNames; or by position.
        """
        if isinstance(n, bool) or not isinstance(n, (int, np.integer)) or n < 1:
            raise InputError(f"n must be a whole number of at least 1, but it is {n!r}.")
        known = self.featureNames if names is None else list(names)
        if known is not None and len(known) != self.numFeatures:
            raise InputError(
                f"names has {len(known):,} entries, but the model has {self.numFeatures:,} "
                "features. Give one name for each, such as the vocabulary that made them."
            )
        top = self._geometry.top_features(n, np.arange(len(self._geometry.centers)))
        return [[known[j] if known else j for j in features.tolist()] for features, _ in top]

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
        x: Any
        if self._geometry.is_sparse and isinstance(value, SparseVector):
            x, shape = as_sparse(value), (value.size,)
        else:
            x = np.asarray(value.toArray() if hasattr(value, "toArray") else value, np.float64)
            x, shape = np.atleast_2d(x), x.shape
        if len(shape) not in (1, 2) or shape[-1] != self.numFeatures:
            raise InputError(
                f"predict needs a vector of length {self.numFeatures}, or a 2-D array of such "
                f"rows, but it got shape {shape}."
            )
        label = self._assigner().assign(x)[0]
        return int(label[0]) if len(shape) == 1 else label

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
        k = len(self._geometry.centers)
        if k * self.numFeatures > MAX_CENTER_VALUES:
            raise InputError(
                f"A KMeansModel holds its centres dense, and {k:,} x {self.numFeatures:,} values "
                f"are over the limit of {MAX_CENTER_VALUES:,}. Score with this model instead."
            )
        model = native_model(spark, np.array(self.clusterCenters()), self._geometry.cosine)
        model._set(featuresCol=self.getFeaturesCol(), predictionCol=self.getPredictionCol())
        model._transfer_params_to_java()
        return model

    def _transform(self, dataset: DataFrame) -> DataFrame:
        self._check_outputs(dataset)
        check_carried(dataset.sparkSession, self._geometry.centers)
        spec = self._input_of(dataset)
        features = Features.of(dataset, spec.features).kept_sparse(self._geometry.is_sparse)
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

    def _input(self) -> Input:
        return replace(super()._input(), sparse=self._geometry.is_sparse)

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
        return Reader("BWKMeansModel", cls)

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
        if not self._geometry.is_sparse:
            names = self.featureNames or self._space().feature_names
            return centers_table(repr(self), names, self.clusterCenters(), sizes)
        return features_table(repr(self), self.topFeatures(), sizes)


def centers_of(model: BWKMeansModel) -> Matrix:
    """For the job: clusterCenters(), but sparse ones stay so."""
    return model._space().unmap(model._geometry.centers)
