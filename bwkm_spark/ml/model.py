"""The fitted model."""

from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from pyspark.ml import Model
from pyspark.ml.clustering import KMeansModel
from pyspark.ml.linalg import Vector
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import DataFrame, SparkSession

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.errors import InputError, check_count
from bwkm_spark.core.features import ColumnSteps, Log, Scale, Sphere, Weigh
from bwkm_spark.core.limits import MAX_CENTER_VALUES
from bwkm_spark.ml.accessors import BWKMeansParams
from bwkm_spark.ml.drift import BWKMeansDrift, measure_drift
from bwkm_spark.ml.evaluation import BWKMeansEvaluation
from bwkm_spark.ml.profile import BWKMeansProfile, read_profile
from bwkm_spark.ml.reporting import Request, report_on
from bwkm_spark.ml.saving.persistence import Reader, Writer, describe, restore
from bwkm_spark.ml.scoring import Scorer
from bwkm_spark.ml.summary import BWKMeansSummary
from bwkm_spark.model.centers import listed_centers
from bwkm_spark.model.display import clusters_table
from bwkm_spark.model.format import Saved, decode, encode
from bwkm_spark.model.geometry import Geometry
from bwkm_spark.model.local_model import LocalModel
from bwkm_spark.report.report import BWKMeansReport
from bwkm_spark.spark.columns import check_dataset, has_column, quoted
from bwkm_spark.spark.extremes import first_rows
from bwkm_spark.spark.native import native_model
from bwkm_spark.spark.platform.session import is_classic

if TYPE_CHECKING:
    from onnx import ModelProto


class BWKMeansModel(Model, BWKMeansParams, MLWritable, MLReadable["BWKMeansModel"]):
    """The centres that BWKMeans has found, and the means to assign rows to them.

    It comes from BWKMeans.fit or from load. The examples below all use this model:

    >>> from bwkm_spark import BWKMeans
    >>> df = spark.createDataFrame([(0, 0), (1, 1), (9, 8), (8, 9)], "x int, y int")
    >>> model = BWKMeans(k=2, featuresCols=["x", "y"]).fit(df)

    transform adds each row's cluster. It is lazy, and works on streams:

    >>> [row.prediction for row in model.transform(df).collect()]
    [0, 0, 1, 1]
    """

    def __init__(self, _centers: Floats | Geometry):
        super().__init__()
        if not isinstance(_centers, Geometry):
            _centers = Geometry(_centers, ColumnSteps(_centers.shape[1]))
        self._geometry = _centers
        self._summary: BWKMeansSummary | None = None

    def clusterCenters(self) -> list[Floats]:
        """Return the centres by id, in the input's units.

        >>> [center.tolist() for center in model.clusterCenters()]
        [[0.5, 0.5], [8.5, 8.5]]
        """
        return listed_centers(self._geometry)

    @property
    def clusterPenalties(self) -> list[float]:
        """What size limits add to a row's cost at each centre, when its cluster is chosen.

        >>> model.clusterPenalties
        [0.0, 0.0]
        """
        geometry = self._geometry
        if geometry.penalties is None:
            return [0.0] * len(geometry.centers)
        factor = geometry.measure.cost_factor
        return [factor * penalty for penalty in geometry.penalties.tolist()]

    @property
    def featureNames(self) -> list[str] | None:
        """The name of each value of a centre: its column, its category or its ML attribute.

        >>> model.featureNames
        ['x', 'y']
        """
        return copy(self._scorer().space().steps.feature_names)

    def topFeatures(self, n: int = 10, names: Sequence[str] | None = None) -> list[list[Any]]:
        """List up to n features that set each cluster apart, the most telling first.

        They are given by `names`, such as a vocabulary; or by featureNames; or by position.

        >>> model.topFeatures(2, names=["width", "height"])
        [['width', 'height'], ['width', 'height']]
        """
        check_count("n", n)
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
        """The length of a centre.

        >>> model.numFeatures
        2
        """
        return self._geometry.steps.center_length

    @property
    def hasSummary(self) -> bool:
        """Whether the model has the summary of its fit. A loaded one has none.

        >>> model.hasSummary
        True
        """
        return self._summary is not None

    @property
    def summary(self) -> BWKMeansSummary:
        """What the fit reports about itself.

        >>> model.summary.trainingCost, model.summary.clusterSizes, model.summary.route
        (2.0, [2, 2], 'blocks')
        """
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
        """Find the cluster of one row, or of each row of a table, without a Spark job.

        Whatever has names is read by name.

        >>> model.predict({"y": 7, "x": 9})
        1
        >>> model.predict([[0, 2], [7, 7]]).tolist()
        [0, 1]
        """
        return self.toLocal().predict(value)

    def computeCost(self, dataset: DataFrame) -> float:
        """Compute the cost of these centres on any data, weighted if it has the weight column.

        >>> model.computeCost(df.where("x < 5"))
        1.0
        """
        return self._scorer().cost(dataset)

    def evaluate(self, dataset: DataFrame) -> BWKMeansEvaluation:
        """Compute the cost, three scores and a table of the clusters, on any data, in two passes.

        >>> found = model.evaluate(df)
        >>> round(found.silhouette, 2), found.clusters["size"].tolist()
        (0.98, [2, 2])
        """
        return self._scorer().evaluate(dataset)

    def examples(self, dataset: DataFrame, n: int, farthest: bool = False) -> DataFrame:
        """Select the n rows nearest to each centre, or farthest from it.

        >>> rows = spark.createDataFrame([(0, 1), (3, 3), (8, 8)], "x int, y int")
        >>> [(row.prediction, row.x) for row in model.examples(rows, 1, farthest=True).collect()]
        [(0, 3), (1, 8)]
        """
        check_count("n", n)
        check_dataset(dataset)
        cluster = self.getPredictionCol() or "prediction"
        distance = self.getDistanceCol() or "distance"
        if not self.getDistanceCol() and has_column(dataset, distance):
            distance = "bwkm_distance"
        scored = self.copy().setPredictionCol(cluster).setDistanceCol(distance).transform(dataset)
        order = -quoted(distance) if farthest else quoted(distance)
        return first_rows(scored, [cluster], order, int(n)).where(quoted(cluster).isNotNull())

    def profile(self, dataset: DataFrame, columns: Sequence[str]) -> BWKMeansProfile:
        """Describe any columns in each cluster, beside all rows, and name the clusters.

        It takes at most two passes, and shows nothing of fewer than ten rows.

        >>> rows = [(0, 0, 5)] * 30 + [(9, 9, 35)] * 10
        >>> found = model.profile(spark.createDataFrame(rows, "x int, y int, v int"), ["v"])
        >>> found.clusters["name"].tolist()
        ['low x, low y', 'high x, high y']
        >>> found.numbers[["median", "share"]].to_numpy().tolist()
        [[5.0, 0.3], [35.0, 0.7]]
        """
        scorer = self._scorer()
        return BWKMeansProfile(read_profile(scorer, dataset, columns, "columns"), scorer)

    def drift(self, dataset: DataFrame) -> BWKMeansDrift:
        """Compare any data with the fitted rows: the clusters' shares, and each feature's mean.

        >>> found = model.drift(df.where("x > 0"))
        >>> round(found.psi, 2), found.features["fitMean"].tolist()
        (0.12, [4.5, 4.5])
        """
        return BWKMeansDrift(measure_drift(self._scorer(), dataset))

    def report(
        self,
        dataset: DataFrame,
        showRows: bool = False,
        showColumns: Sequence[str] = (),
        profileColumns: Sequence[str] = (),
    ) -> BWKMeansReport:
        """Describe the clusters of any data, as the job's report does. A notebook shows it.

        It takes a sample and one pass, and holds no input rows. showRows takes one more, and adds
        the features of typical and unusual rows. showColumns adds them with these columns too.
        profileColumns adds their profile.

        >>> model.report(df)
        BWKMeansReport: 2 clusters of 4 rows
        >>> model.report(df, showRows=True).save(f"{folder}/report.html")
        """
        return self._report(dataset, Request(showRows, showColumns, profileColumns), {})

    def toLocal(self) -> LocalModel:
        """Convert to a model that scores rows without Spark.

        >>> model.toLocal().predict({"x": 9, "y": 7})
        1
        """
        return LocalModel(self._values(), self._geometry)

    def toONNX(self) -> "ModelProto":
        """Convert to an ONNX model, for services in other languages. It needs the package onnx.

        >>> [each.name for each in model.toONNX().graph.output]
        ['prediction', 'distance']
        """
        return self.toLocal().toONNX()

    def toMLlib(self) -> KMeansModel:
        """Convert to a native KMeansModel, for Scala programs and for PMML export.

        >>> from pyspark.ml.linalg import Vectors
        >>> model.toMLlib().predict(Vectors.dense(9, 9))
        1
        """
        spark = SparkSession.active()
        if self._geometry.steps.find(Scale):
            raise InputError(
                "A KMeansModel cannot hold the scaling that standardize=True learnt. Fit with a "
                "StandardScaler stage before BWKMeans instead."
            )
        if any(self._geometry.steps.find(kind) for kind in (Log, Sphere, Weigh)):
            raise InputError(
                "A KMeansModel cannot hold logCols, featureWeights or haversine distance. Score "
                "with this model, with toLocal or with toONNX."
            )
        if self.getCategoricalCols() or self.getHandleInvalid() == "impute":
            raise InputError(
                "A KMeansModel cannot hold categories, or the means to impute with. Use "
                "OneHotEncoder and Imputer stages before BWKMeans instead."
            )
        if self._geometry.probes:
            raise InputError(
                "A KMeansModel always finds the nearest centre, and would not give the clusters "
                "that numProbes does. Fit without it, with these as initialCenters and maxIter=0."
            )
        if self._geometry.penalties is not None:
            raise InputError(
                "A KMeansModel cannot hold the penalties that keep these clusters within their "
                "size limits. Score with this model, or fit without the limits."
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
        model = native_model(spark, np.array(self.clusterCenters()), self._scorer().space().cosine)
        model._set(featuresCol=self.getFeaturesCol(), predictionCol=self.getPredictionCol())
        model._transfer_params_to_java()
        return model

    def _transform(self, dataset: DataFrame) -> DataFrame:
        return self._scorer().transform(dataset)

    def _report(self, df: DataFrame, request: Request, figures: dict[str, Any]) -> BWKMeansReport:
        progress = self._summary._progress if self._summary else None
        return report_on(self._scorer(), df, request, figures, progress)

    def _scorer(self) -> Scorer:
        return Scorer(self, self._geometry)

    def write(self) -> Writer:
        """Return a writer. save(path) is short for write().save(path).

        >>> model.write().overwrite().save(f"{folder}/model")
        """
        return Writer(lambda: describe(self, "BWKMeansModel", encode(self._geometry)))

    @classmethod
    def read(cls) -> "Reader[BWKMeansModel]":
        """Return a reader, which also opens pyspark.ml's saves. load(path) is read().load(path).

        >>> model.save(f"{folder}/segments")
        >>> BWKMeansModel.read().load(f"{folder}/segments").predict([9, 9])
        1
        """
        return Reader({"BWKMeansModel": cls._restore})

    @classmethod
    def _restore(cls, saved: Saved) -> "BWKMeansModel":
        return restore(cls(decode(saved)), saved)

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
            names = self._scorer().space().feature_names
            return clusters_table(repr(self), names, self.clusterCenters(), sizes)
        return clusters_table(repr(self), ["top features"], [*zip(self.topFeatures())], sizes)
