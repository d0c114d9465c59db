"""The estimator."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from pyspark.ml import Estimator
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import DataFrame

from bwkm_spark.core import engine
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.result import Fit
from bwkm_spark.ml.geometry import Geometry
from bwkm_spark.ml.model import BWKMeansModel
from bwkm_spark.ml.params import BWKMeansParams as _P
from bwkm_spark.ml.params import setter
from bwkm_spark.ml.saving.persistence import Reader, Writer
from bwkm_spark.ml.summary import BWKMeansSummary
from bwkm_spark.ml.sweep import BWKMeansSweep
from bwkm_spark.spark.columns import attribute_names
from bwkm_spark.spark.opening import on_one_snapshot
from bwkm_spark.spark.source import SparkSource

T = TypeVar("T")


class BWKMeans(Estimator[BWKMeansModel], _P, MLWritable, MLReadable["BWKMeans"]):
    """Boundary Weighted K-means: a replacement for pyspark.ml.clustering.KMeans.

    An argument left as None keeps its default; explainParams() lists them.

    >>> df = spark.createDataFrame([(0, 0), (1, 1), (9, 8), (8, 9)], "x int, y int")
    >>> model = BWKMeans(k=2, featuresCols=["x", "y"]).fit(df)
    >>> [center.tolist() for center in model.clusterCenters()]
    [[0.5, 0.5], [8.5, 8.5]]
    >>> model.summary.trainingCost, model.summary.clusterSizes
    (2.0, [2, 2])
    >>> [row.prediction for row in model.transform(df).collect()]
    [0, 0, 1, 1]
    """

    def __init__(
        self,
        *,
        k: int | None = None,
        seed: int | None = None,
        featuresCol: str | None = None,
        featuresCols: list[str] | None = None,
        categoricalCols: list[str] | None = None,
        maxCategories: int | None = None,
        weightCol: str | None = None,
        predictionCol: str | None = None,
        distanceCol: str | None = None,
        distanceMeasure: str | None = None,
        standardize: bool | None = None,
        handleInvalid: str | None = None,
        strategy: str | None = None,
        initMode: str | None = None,
        initialCenters: Any = None,
        nInit: int | None = None,
        sampleSize: int | None = None,
        maxBlocks: int | None = None,
        numProbes: int | None = None,
        intermediateStorageLevel: str | None = None,
        maxIter: int | None = None,
        relTol: float | None = None,
        tol: float | None = None,
        errorTol: float | None = None,
        maxErrorBound: float | None = None,
        maxDistances: int | None = None,
        maxSeconds: float | None = None,
        initialBlocks: int | None = None,
        startingBlocks: int | None = None,
        initSampleSize: int | None = None,
        initRepetitions: int | None = None,
        initSteps: int | None = None,
        solver: str | None = None,
        maxBlockSizeInMB: float | None = None,
    ) -> None:
        arguments = dict(locals())
        super().__init__()
        self._assign({name: value for name, value in arguments.items() if self.hasParam(name)})

    def setParams(self, **params: Any) -> "BWKMeans":
        """Set any of the constructor's params."""
        return self._assign(params)

    setK = setter(_P.k)
    setMaxCategories = setter(_P.maxCategories)
    setSeed = setter(_P.seed)
    setDistanceMeasure = setter(_P.distanceMeasure)
    setStandardize = setter(_P.standardize)
    setStrategy = setter(_P.strategy)
    setInitMode = setter(_P.initMode)
    setInitialCenters = setter(_P.initialCenters)
    setNInit = setter(_P.nInit)
    setSampleSize = setter(_P.sampleSize)
    setMaxBlocks = setter(_P.maxBlocks)
    setNumProbes = setter(_P.numProbes)
    setIntermediateStorageLevel = setter(_P.intermediateStorageLevel)
    setMaxIter = setter(_P.maxIter)
    setRelTol = setter(_P.relTol)
    setTol = setter(_P.tol)
    setErrorTol = setter(_P.errorTol)
    setMaxErrorBound = setter(_P.maxErrorBound)
    setMaxDistances = setter(_P.maxDistances)
    setMaxSeconds = setter(_P.maxSeconds)
    setInitialBlocks = setter(_P.initialBlocks)
    setStartingBlocks = setter(_P.startingBlocks)
    setInitSampleSize = setter(_P.initSampleSize)
    setInitRepetitions = setter(_P.initRepetitions)
    setInitSteps = setter(_P.initSteps)
    setSolver = setter(_P.solver)
    setMaxBlockSizeInMB = setter(_P.maxBlockSizeInMB)

    def _fit(self, dataset: DataFrame) -> BWKMeansModel:
        return fit_in_detail(self, dataset).model

    def sweep(self, dataset: DataFrame, ks: Iterable[int]) -> BWKMeansSweep:
        """Fit a model for each k. They share their passes, and the cost never rises with k."""
        return sweep_of(sweep_in_detail(self, dataset, ks))

    def write(self) -> Writer:
        return Writer(self, "BWKMeans")

    @classmethod
    def read(cls) -> "Reader[BWKMeans]":
        return Reader("BWKMeans", lambda _: cls())


@dataclass(frozen=True)
class Fitted:
    """For the job, whose report shows more of a fit than the public summary does."""

    model: BWKMeansModel
    fit: Fit
    geometry: Geometry


def fit_in_detail(estimator: BWKMeans, dataset: DataFrame) -> Fitted:
    def run(source: SparkSource) -> tuple[Fit, int]:
        settings = estimator._settings(source.space.encoding)
        return engine.fit(source, settings), settings.k

    return _fitted(estimator, *_read(estimator, dataset, run), dataset)


def sweep_of(fits: dict[int, Fitted]) -> BWKMeansSweep:
    return BWKMeansSweep({k: f.model for k, f in fits.items()}, {k: f.fit for k, f in fits.items()})


def sweep_in_detail(
    estimator: BWKMeans, dataset: DataFrame, ks: Iterable[int]
) -> dict[int, Fitted]:
    values, settings = sorted({estimator.k.typeConverter(k) for k in ks}), estimator._settings()
    if not values:
        raise InputError("ks is empty. Give the values of k to try, such as range(2, 21).")
    fits = _read(estimator, dataset, lambda source: engine.sweep(source, settings, values))
    return {k: _fitted(estimator, fit, k, dataset) for k, fit in zip(values, fits, strict=True)}


def _read(params: _P, dataset: DataFrame, action: Callable[[SparkSource], T]) -> T:
    params._check_outputs(dataset)
    level, forced = params.getIntermediateStorageLevel(), params.isSet("intermediateStorageLevel")
    return on_one_snapshot(action, dataset, params._input(), level, forced)


def _fitted(params: _P, fit: Fit, k: int, dataset: DataFrame) -> Fitted:
    space = fit.space
    names: list[str] | None = None if params.getCategoricalCols() else list(space.columns)
    if space.is_vector:
        names = attribute_names(dataset, space.columns[0], space.features)
    geometry = Geometry.of(fit, names)
    model = BWKMeansModel(geometry)
    # As in pyspark.ml, a shared uid lets the estimator's params address the model's.
    params._copyValues(model._resetUid(params.uid))
    if k != model.getK():
        model._set(k=k)
    model._summary = BWKMeansSummary(fit, model.copy(), dataset)
    return Fitted(model, fit, geometry)
