"""The estimator."""

from collections.abc import Iterable
from typing import Any

from pyspark.ml import Estimator
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import DataFrame

from bwkm_spark.ml.model import BWKMeansModel
from bwkm_spark.ml.params import BWKMeansParams as _P
from bwkm_spark.ml.params import setter, with_param_docs
from bwkm_spark.ml.saving.persistence import Reader, Writer
from bwkm_spark.ml.sweep import BWKMeansSweep
from bwkm_spark.ml.training import train, train_each


@with_param_docs
class BWKMeans(Estimator[BWKMeansModel], _P, MLWritable, MLReadable["BWKMeans"]):
    """Boundary Weighted K-means: a replacement for pyspark.ml.clustering.KMeans.

    fit(df) returns a BWKMeansModel. The examples below all use this DataFrame:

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
        nearestCol: str | None = None,
        numNearest: int | None = None,
        outlierScoreCol: str | None = None,
        distanceMeasure: str | None = None,
        standardize: bool | None = None,
        handleInvalid: str | None = None,
        handleUnseen: str | None = None,
        minClusterSize: float | None = None,
        maxClusterSize: float | None = None,
        balanceTol: float | None = None,
        handleUnmetLimits: str | None = None,
        strategy: str | None = None,
        initMode: str | None = None,
        initialCenters: Any = None,
        nInit: int | None = None,
        sampleSize: int | None = None,
        maxBlocks: int | None = None,
        numProbes: int | None = None,
        intermediateStorageLevel: str | None = None,
        kernel: str | None = None,
        showProgress: bool | None = None,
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
        """Set any of the constructor's params.

        >>> BWKMeans().setParams(k=8, standardize=True).getK()
        8
        """
        return self._assign(params)

    setK = setter(_P.k)
    setMaxCategories = setter(_P.maxCategories)
    setSeed = setter(_P.seed)
    setDistanceMeasure = setter(_P.distanceMeasure)
    setStandardize = setter(_P.standardize)
    setMinClusterSize = setter(_P.minClusterSize)
    setMaxClusterSize = setter(_P.maxClusterSize)
    setBalanceTol = setter(_P.balanceTol)
    setHandleUnmetLimits = setter(_P.handleUnmetLimits)
    setStrategy = setter(_P.strategy)
    setInitMode = setter(_P.initMode)
    setInitialCenters = setter(_P.initialCenters)
    setNInit = setter(_P.nInit)
    setSampleSize = setter(_P.sampleSize)
    setMaxBlocks = setter(_P.maxBlocks)
    setNumProbes = setter(_P.numProbes)
    setIntermediateStorageLevel = setter(_P.intermediateStorageLevel)
    setShowProgress = setter(_P.showProgress)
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
        return train(self, dataset).make_model()

    def sweep(self, dataset: DataFrame, ks: Iterable[int]) -> BWKMeansSweep:
        """Fit a model for each k. They share their passes, and the cost never rises with k.

        >>> sweep = BWKMeans(featuresCols=["x", "y"]).sweep(df, [1, 2, 3])
        >>> sweep.costs, sweep.suggestedK
        ({1: 130.0, 2: 2.0, 3: 1.0}, 2)
        """
        return BWKMeansSweep(train_each(self, dataset, ks))

    def write(self) -> Writer:
        """Return a writer. save(path) is short for write().save(path).

        >>> BWKMeans(k=5).write().overwrite().save(f"{folder}/estimator")
        """
        return Writer(self, "BWKMeans")

    @classmethod
    def read(cls) -> "Reader[BWKMeans]":
        """Return a reader, which also opens pyspark.ml's saves. load(path) is read().load(path).

        >>> BWKMeans(k=5).save(f"{folder}/five")
        >>> BWKMeans.read().load(f"{folder}/five").getK()
        5
        """
        return Reader("BWKMeans", lambda _: cls())
