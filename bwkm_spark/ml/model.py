"""The fitted model."""

from collections.abc import Sequence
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
from bwkm_spark.core.kmeans import Assigner
from bwkm_spark.core.limits import MAX_CENTER_VALUES
from bwkm_spark.core.passes import CostPass
from bwkm_spark.core.rows import Space
from bwkm_spark.core.scores import ClusterSpread, SourceRunner, measure, score_clustering
from bwkm_spark.core.sparse import Matrix, Sparse
from bwkm_spark.ml.checks import Centers, matrix
from bwkm_spark.ml.display import centers_table, features_table
from bwkm_spark.ml.evaluation import BWKMeansEvaluation
from bwkm_spark.ml.geometry import DriftBaseline, Geometry
from bwkm_spark.ml.local import local_rows
from bwkm_spark.ml.params import BWKMeansParams
from bwkm_spark.ml.saving.persistence import Reader, Writer
from bwkm_spark.ml.summary import BWKMeansSummary
from bwkm_spark.spark.columns import (
    Features,
    check_dataset,
    check_order,
    has_column,
    is_weight,
    number_column,
    quoted,
)
from bwkm_spark.spark.extremes import first_rows
from bwkm_spark.spark.native import native_model
from bwkm_spark.spark.opening import on_one_snapshot, open_source
from bwkm_spark.spark.platform.session import check_carried, is_classic
from bwkm_spark.spark.predict import with_predictions
from bwkm_spark.spark.source import Input, SparkSource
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
        return self._labelled(list(centers.dense() if isinstance(centers, Sparse) else centers))

    def _labelled(self, centers: list[Any]) -> list[Any]:
        """So that a refit from them finds each category's place."""
        encoding = self._geometry.encoding
        return Centers(centers, encoding) if encoding and encoding.categories else centers

    @property
    def featureNames(self) -> list[str] | None:
        """From featuresCols and categoricalCols, or from the fitted column's ML attributes."""
        if self.getCategoricalCols():
            return self._space().feature_names
        names = self.getFeaturesCols() or self._geometry.names
        return list(names) if names else None

    def topFeatures(self, n: int = 10, names: Sequence[str] | None = None) -> list[list[Any]]:
        """For each cluster, up to n features that set it apart, the most telling first.

        They are given by `names`, such as a vocabulary; or by featureNames; or by position.
        """
        _check_count(n)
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
        """The cluster of one row, or of each row of a table, by name if it has names.

        No Spark job runs.
        """
        assigner = self._assigner()
        x, is_one = local_rows(value, self._input(), assigner.space, self.featureNames)
        if x.shape[1] != assigner.space.width:  # its categories are 0/1 features already
            space = replace(assigner.space, columns=tuple(self.featureNames or ()), encoding=None)
            assigner = replace(assigner, space=space)
        label = assigner.assign(x)[0]
        return int(label[0]) if is_one else label

    def computeCost(self, dataset: DataFrame) -> float:
        """The cost of these centres on any data, weighted if the data has the weight column."""
        with open_source(dataset, self._input_of(dataset)) as source:
            space = replace(self._space(), weight_column=source.space.weight_column)
            costs, counters = source.run(CostPass((self._geometry.index,)), space)
        if counters.problem:
            raise InputError(counters.problem)
        return space.cost_factor * float(costs.cost.sum())

    def evaluate(self, dataset: DataFrame) -> BWKMeansEvaluation:
        """The cost, three scores and a table of the clusters, on any data, in two passes."""
        spec = self._input_of(dataset)
        space = replace(self._space(), weight_column=spec.weight)

        def run(source: SparkSource) -> BWKMeansEvaluation:
            passes = SourceRunner(source, space)
            found = score_clustering(passes, self._geometry.index, space)
            return BWKMeansEvaluation(*found, passes.counters.skipped if passes.counters else 0)

        return on_one_snapshot(run, dataset, spec, self.getIntermediateStorageLevel(), False)

    def examples(self, dataset: DataFrame, n: int, farthest: bool = False) -> DataFrame:
        """The n rows nearest to each centre, or farthest from it, with cluster and distance."""
        _check_count(n)
        check_dataset(dataset)
        cluster = self.getPredictionCol() or "prediction"
        distance = self.getDistanceCol() or "distance"
        if not self.getDistanceCol() and has_column(dataset, distance):
            distance = "bwkm_distance"
        scored = self.copy().setPredictionCol(cluster).setDistanceCol(distance).transform(dataset)
        order = -quoted(distance) if farthest else quoted(distance)
        return first_rows(scored, [cluster], order, int(n)).where(quoted(cluster).isNotNull())

    def toMLlib(self) -> KMeansModel:
        """A native KMeansModel with the same centres, for scoring in the JVM and PMML export."""
        spark = SparkSession.active()
        if self._geometry.scale is not None:
            raise InputError(
                "A KMeansModel cannot hold the scaling that standardize=True learnt. Fit with a "
                "StandardScaler stage before BWKMeans instead."
            )
        if self.getCategoricalCols() or self.getHandleInvalid() == "impute":
            raise InputError(
                "A KMeansModel cannot hold categories, or the means that fill gaps. Use "
                "OneHotEncoder and Imputer stages before BWKMeans instead."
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
        spec = self._input_of(dataset)
        features = Features.of(dataset, spec.features, spec.categorical)
        features = features.with_missing_marked(self._space().width) if spec.impute else features
        is_sparse = self._geometry.is_sparse and not spec.encoding
        features = features.encoded(spec.encoding).kept_sparse(is_sparse)
        keep = None
        if spec.skip_invalid and spec.weight:
            keep = is_weight(number_column(dataset, spec.weight, "weightCol")[0].cast("double"))
        names = {"cluster": self.getPredictionCol(), "distance": self.getDistanceCol()}
        names = {output: name for output, name in names.items() if name}
        predict = Predict(self._assigner(), "distance" in names)
        return with_predictions(dataset, features, keep, predict, names) if names else dataset

    def _input(self) -> Input:
        spec, geometry = super()._input(), self._geometry
        encoding = geometry.for_imputing() if spec.impute else geometry.encoding
        numbers = encoding.numbers if encoding else self.numFeatures
        if not isinstance(spec.features, str) and len(spec.features) != numbers:
            raise InputError(
                f"featuresCols names {len(spec.features)} columns, but the model was fitted on "
                f"{numbers} features. Name the same columns as in the fit."
            )
        categorical = len(encoding.categories) if encoding else 0
        if len(spec.categorical) != categorical:
            raise InputError(
                f"categoricalCols names {len(spec.categorical)} column(s), but the model was "
                f"fitted on {categorical}. Name the same columns as in the fit."
            )
        return replace(spec, sparse=geometry.is_sparse, max_categories=0, encoding=encoding)

    def _input_of(self, dataset: DataFrame) -> Input:
        """New data need not have the weight column."""
        check_dataset(dataset)
        check_carried(dataset.sparkSession, self._geometry.centers)
        spec = self._input()
        if isinstance(spec.features, str) and self._geometry.names:
            check_order(dataset, spec.features, self._geometry.names)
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


def _check_count(n: Any) -> None:
    if isinstance(n, bool) or not isinstance(n, (int, np.integer)) or n < 1:
        raise InputError(f"n must be a whole number of at least 1, but it is {n!r}.")


def centers_of(model: BWKMeansModel) -> Matrix:
    """For the job: clusterCenters(), but sparse ones stay so."""
    return model._space().unmap(model._geometry.centers)


def start_from(model: BWKMeansModel) -> Any:
    """For the job: the same, as initialCenters."""
    return model._labelled(matrix(centers_of(model)))


def geometry_of(model: BWKMeansModel) -> Geometry:
    return model._geometry


def spread_of(model: BWKMeansModel, dataset: DataFrame) -> ClusterSpread:
    """For the job: the first pass of `evaluate`."""
    with open_source(dataset, model._input_of(dataset)) as source:
        return measure(SourceRunner(source, model._space()), model._geometry.index, model._space())[
            0
        ]


def note_usual(model: BWKMeansModel, spread: ClusterSpread) -> None:
    """For the job, which has measured all the fitted rows, where the fit alone had a sample."""
    drift_baseline = DriftBaseline(model.summary.clusterSizes, spread.mean_distance, True)
    model._geometry = replace(model._geometry, drift_baseline=drift_baseline)
