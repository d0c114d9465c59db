# Written by `make generate` from core/settings.py.

from typing import Any

from pyspark.ml.param import Param
from typing_extensions import Self

from bwkm_spark.ml.params import DeclaredParams

def param_docs() -> str: ...

class BWKMeansParams(DeclaredParams):
    k: Param[int]
    def getK(self) -> int:
        """The number of clusters. Default: 2."""
    seed: Param[int]
    def getSeed(self) -> int:
        """The same rows and seed give the same model. Default: 0."""
    featuresCol: Param[str]
    def getFeaturesCol(self) -> str:
        """A column of Vectors or of numeric arrays. Default: 'features'."""
    def setFeaturesCol(self, value: str | None) -> Self:
        """A column of Vectors or of numeric arrays. Default: 'features'."""
    featuresCols: Param[list[str] | None]
    def getFeaturesCols(self) -> list[str] | None:
        """Number or boolean columns, in place of featuresCol. Default: unset."""
    def setFeaturesCols(self, value: list[str] | None) -> Self:
        """Number or boolean columns, in place of featuresCol. Default: unset."""
    weightCol: Param[str | None]
    def getWeightCol(self) -> str | None:
        """A column of row weights. A weight of 3 acts as three equal rows. Default: unset."""
    def setWeightCol(self, value: str | None) -> Self:
        """A column of row weights. A weight of 3 acts as three equal rows. Default: unset."""
    predictionCol: Param[str]
    def getPredictionCol(self) -> str:
        """The output column of cluster ids. Default: 'prediction'."""
    def setPredictionCol(self, value: str | None) -> Self:
        """The output column of cluster ids. Default: 'prediction'."""
    standardize: Param[bool]
    def getStandardize(self) -> bool:
        """Divide each number by its standard deviation. Centres stay in the input's units, and costs and distances are in scaled ones. Default: False."""
    logCols: Param[list[str] | None]
    def getLogCols(self) -> list[str] | None:
        """Those of featuresCols to cluster on a log scale, such as money. Default: unset."""
    featureWeights: Param[dict[str, float] | None]
    def getFeatureWeights(self) -> dict[str, float] | None:
        """By column, what its part of the squared distance is multiplied by, after any scaling. Default: unset."""
    distanceMeasure: Param[str]
    def getDistanceMeasure(self) -> str:
        """'euclidean'; 'cosine' to compare directions; or 'haversine' for a latitude and a longitude in degrees. Default: 'euclidean'."""
    handleInvalid: Param[str]
    def getHandleInvalid(self) -> str:
        """For a row with a missing or infinite value, or a bad weight: 'error' or 'skip'. 'impute' fills a missing number with its column's mean. Default: 'error'."""
    def setHandleInvalid(self, value: str | None) -> Self:
        """For a row with a missing or infinite value, or a bad weight: 'error' or 'skip'. 'impute' fills a missing number with its column's mean. Default: 'error'."""
    initialCenters: Param[Any]
    def getInitialCenters(self) -> Any:
        """Centres to refine, in the input's units. They keep their ids, and give k. Default: unset."""
    showProgress: Param[bool]
    def getShowProgress(self) -> bool:
        """Show a progress bar and a line for each round, on stderr. Default: False."""
    categoricalCols: Param[list[str] | None]
    def getCategoricalCols(self) -> list[str] | None:
        """Columns of text, whole numbers or booleans. Each value becomes a 0/1 feature. Default: unset."""
    def setCategoricalCols(self, value: list[str] | None) -> Self:
        """Columns of text, whole numbers or booleans. Each value becomes a 0/1 feature. Default: unset."""
    maxCategories: Param[int]
    def getMaxCategories(self) -> int:
        """How many of each categorical column's commonest values to keep. Default: 100."""
    handleUnseen: Param[str]
    def getHandleUnseen(self) -> str:
        """For a category that the fit never saw, if it kept all that it saw: 'error' or 'other'. Default: 'error'."""
    def setHandleUnseen(self, value: str | None) -> Self:
        """For a category that the fit never saw, if it kept all that it saw: 'error' or 'other'. Default: 'error'."""
    distanceCol: Param[str | None]
    def getDistanceCol(self) -> str | None:
        """The distance to the row's centre: Euclidean and not squared, 1 - cosine, or kilometres. Default: unset."""
    def setDistanceCol(self, value: str | None) -> Self:
        """The distance to the row's centre: Euclidean and not squared, 1 - cosine, or kilometres. Default: unset."""
    nearestCol: Param[str | None]
    def getNearestCol(self) -> str | None:
        """The nearest clusters, with their distances. Default: unset."""
    def setNearestCol(self, value: str | None) -> Self:
        """The nearest clusters, with their distances. Default: unset."""
    numNearest: Param[int]
    def getNumNearest(self) -> int:
        """How many clusters that lists. Default: 5."""
    def setNumNearest(self, value: int | None) -> Self:
        """How many clusters that lists. Default: 5."""
    outlierScoreCol: Param[str | None]
    def getOutlierScoreCol(self) -> str | None:
        """The row's distance over that of a usual row of its cluster. Default: unset."""
    def setOutlierScoreCol(self, value: str | None) -> Self:
        """The row's distance over that of a usual row of its cluster. Default: unset."""
    minClusterSize: Param[float | None]
    def getMinClusterSize(self) -> float | None:
        """The fewest rows in a cluster, or the least weight. Default: unset."""
    maxClusterSize: Param[float | None]
    def getMaxClusterSize(self) -> float | None:
        """The most rows in a cluster, or the most weight. Default: unset."""
    balanceTol: Param[float | None]
    def getBalanceTol(self) -> float | None:
        """Keep each cluster within this share of the mean size; 0 for equal. Default: unset."""
    handleUnmetLimits: Param[str]
    def getHandleUnmetLimits(self) -> str:
        """'error', or 'nearest' to accept the nearest sizes. Default: 'error'."""
    maxIter: Param[int]
    def getMaxIter(self) -> int:
        """The most rounds. 0 returns the seeds. Default: 20."""
    relTol: Param[float]
    def getRelTol(self) -> float:
        """Stop when a round would gain less than this share of the cost. 0 runs to a fixed point. Default: 0.001."""
    tol: Param[float]
    def getTol(self) -> float:
        """Stop when no centre moves further than this. 0 is off. Default: 0.0."""
    errorTol: Param[float | None]
    def getErrorTol(self) -> float | None:
        """Stop when the centres move too little to change the cost by this. Default: unset."""
    maxErrorBound: Param[float | None]
    def getMaxErrorBound(self) -> float | None:
        """Stop when the error bound is at most this. Only for fits by blocks. Default: unset."""
    maxDistances: Param[int | None]
    def getMaxDistances(self) -> int | None:
        """Stop once this many distances have been computed. Default: unset."""
    maxSeconds: Param[float | None]
    def getMaxSeconds(self) -> float | None:
        """Stop once this much time has passed. A rerun may then differ. Default: unset."""
    nInit: Param[int]
    def getNInit(self) -> int:
        """Searches on the driver, of which the best is kept. They add no pass. Default: 1."""
    initMode: Param[str]
    def getInitMode(self) -> str:
        """'k-means||' and 'k-means++' both seed with weighted K-means++, and 'random' with rows. Default: 'k-means||'."""
    sampleSize: Param[int | None]
    def getSampleSize(self) -> int | None:
        """How many distinct rows to sample. The default suits nearly all data. Default: unset."""
    maxBlocks: Param[int]
    def getMaxBlocks(self) -> int:
        """The most blocks that the rows are cut into. Default: 100000."""
    numProbes: Param[int | None]
    def getNumProbes(self) -> int | None:
        """Search only this many of about sqrt(k) lists of centres for a row's cluster, in the fit and after it. It pays from about k = 10,000. Default: unset."""
    intermediateStorageLevel: Param[str]
    def getIntermediateStorageLevel(self) -> str:
        """Left alone, only a costly input is cached. Once set, any input is, or none with 'NONE'. Default: 'MEMORY_AND_DISK'."""
    kernel: Param[str]
    def getKernel(self) -> str:
        """Where executors do the arithmetic: 'jvm', 'python', or 'auto' for the JVM if it can. Default: 'auto'."""
    def setKernel(self, value: str | None) -> Self:
        """Where executors do the arithmetic: 'jvm', 'python', or 'auto' for the JVM if it can. Default: 'auto'."""
    initSteps: Param[int]
    def getInitSteps(self) -> int:
        """It has no effect. Default: 2."""
    solver: Param[str]
    def getSolver(self) -> str:
        """It has no effect. Default: 'auto'."""
    maxBlockSizeInMB: Param[float]
    def getMaxBlockSizeInMB(self) -> float:
        """It has no effect. Default: 0.0."""
    strategy: Param[str]
    def getStrategy(self) -> str:
        """'fast', or 'paper' for BWKM as published. Default: 'fast'."""
    initialBlocks: Param[int | None]
    def getInitialBlocks(self) -> int | None:
        """Its m: blocks in the initial partition. Unset, 10 sqrt(k d). Default: unset."""
    startingBlocks: Param[int | None]
    def getStartingBlocks(self) -> int | None:
        """Its m': blocks in the starting partition. Unset, m / 2. Default: unset."""
    initSampleSize: Param[int | None]
    def getInitSampleSize(self) -> int | None:
        """Its s: rows in each subsample. Unset, sqrt(n). Default: unset."""
    initRepetitions: Param[int]
    def getInitRepetitions(self) -> int:
        """Its r: subsamples for each round of cuts. Default: 5."""

class EstimatorParams(BWKMeansParams):
    def __init__(
        self,
        *,
        k: int | None = None,
        seed: int | None = None,
        featuresCol: str | None = None,
        featuresCols: list[str] | None = None,
        weightCol: str | None = None,
        predictionCol: str | None = None,
        standardize: bool | None = None,
        logCols: list[str] | None = None,
        featureWeights: dict[str, float] | None = None,
        distanceMeasure: str | None = None,
        handleInvalid: str | None = None,
        initialCenters: Any = None,
        showProgress: bool | None = None,
        categoricalCols: list[str] | None = None,
        maxCategories: int | None = None,
        handleUnseen: str | None = None,
        distanceCol: str | None = None,
        nearestCol: str | None = None,
        numNearest: int | None = None,
        outlierScoreCol: str | None = None,
        minClusterSize: float | None = None,
        maxClusterSize: float | None = None,
        balanceTol: float | None = None,
        handleUnmetLimits: str | None = None,
        maxIter: int | None = None,
        relTol: float | None = None,
        tol: float | None = None,
        errorTol: float | None = None,
        maxErrorBound: float | None = None,
        maxDistances: int | None = None,
        maxSeconds: float | None = None,
        nInit: int | None = None,
        initMode: str | None = None,
        sampleSize: int | None = None,
        maxBlocks: int | None = None,
        numProbes: int | None = None,
        intermediateStorageLevel: str | None = None,
        kernel: str | None = None,
        initSteps: int | None = None,
        solver: str | None = None,
        maxBlockSizeInMB: float | None = None,
        strategy: str | None = None,
        initialBlocks: int | None = None,
        startingBlocks: int | None = None,
        initSampleSize: int | None = None,
        initRepetitions: int | None = None,
    ) -> None: ...
    def setK(self, value: int | None) -> Self:
        """The number of clusters. Default: 2."""
    def setSeed(self, value: int | None) -> Self:
        """The same rows and seed give the same model. Default: 0."""
    def setStandardize(self, value: bool | None) -> Self:
        """Divide each number by its standard deviation. Centres stay in the input's units, and costs and distances are in scaled ones. Default: False."""
    def setLogCols(self, value: list[str] | None) -> Self:
        """Those of featuresCols to cluster on a log scale, such as money. Default: unset."""
    def setFeatureWeights(self, value: dict[str, float] | None) -> Self:
        """By column, what its part of the squared distance is multiplied by, after any scaling. Default: unset."""
    def setDistanceMeasure(self, value: str | None) -> Self:
        """'euclidean'; 'cosine' to compare directions; or 'haversine' for a latitude and a longitude in degrees. Default: 'euclidean'."""
    def setInitialCenters(self, value: Any) -> Self:
        """Centres to refine, in the input's units. They keep their ids, and give k. Default: unset."""
    def setShowProgress(self, value: bool | None) -> Self:
        """Show a progress bar and a line for each round, on stderr. Default: False."""
    def setMaxCategories(self, value: int | None) -> Self:
        """How many of each categorical column's commonest values to keep. Default: 100."""
    def setMinClusterSize(self, value: float | None) -> Self:
        """The fewest rows in a cluster, or the least weight. Default: unset."""
    def setMaxClusterSize(self, value: float | None) -> Self:
        """The most rows in a cluster, or the most weight. Default: unset."""
    def setBalanceTol(self, value: float | None) -> Self:
        """Keep each cluster within this share of the mean size; 0 for equal. Default: unset."""
    def setHandleUnmetLimits(self, value: str | None) -> Self:
        """'error', or 'nearest' to accept the nearest sizes. Default: 'error'."""
    def setMaxIter(self, value: int | None) -> Self:
        """The most rounds. 0 returns the seeds. Default: 20."""
    def setRelTol(self, value: float | None) -> Self:
        """Stop when a round would gain less than this share of the cost. 0 runs to a fixed point. Default: 0.001."""
    def setTol(self, value: float | None) -> Self:
        """Stop when no centre moves further than this. 0 is off. Default: 0.0."""
    def setErrorTol(self, value: float | None) -> Self:
        """Stop when the centres move too little to change the cost by this. Default: unset."""
    def setMaxErrorBound(self, value: float | None) -> Self:
        """Stop when the error bound is at most this. Only for fits by blocks. Default: unset."""
    def setMaxDistances(self, value: int | None) -> Self:
        """Stop once this many distances have been computed. Default: unset."""
    def setMaxSeconds(self, value: float | None) -> Self:
        """Stop once this much time has passed. A rerun may then differ. Default: unset."""
    def setNInit(self, value: int | None) -> Self:
        """Searches on the driver, of which the best is kept. They add no pass. Default: 1."""
    def setInitMode(self, value: str | None) -> Self:
        """'k-means||' and 'k-means++' both seed with weighted K-means++, and 'random' with rows. Default: 'k-means||'."""
    def setSampleSize(self, value: int | None) -> Self:
        """How many distinct rows to sample. The default suits nearly all data. Default: unset."""
    def setMaxBlocks(self, value: int | None) -> Self:
        """The most blocks that the rows are cut into. Default: 100000."""
    def setNumProbes(self, value: int | None) -> Self:
        """Search only this many of about sqrt(k) lists of centres for a row's cluster, in the fit and after it. It pays from about k = 10,000. Default: unset."""
    def setIntermediateStorageLevel(self, value: str | None) -> Self:
        """Left alone, only a costly input is cached. Once set, any input is, or none with 'NONE'. Default: 'MEMORY_AND_DISK'."""
    def setInitSteps(self, value: int | None) -> Self:
        """It has no effect. Default: 2."""
    def setSolver(self, value: str | None) -> Self:
        """It has no effect. Default: 'auto'."""
    def setMaxBlockSizeInMB(self, value: float | None) -> Self:
        """It has no effect. Default: 0.0."""
    def setStrategy(self, value: str | None) -> Self:
        """'fast', or 'paper' for BWKM as published. Default: 'fast'."""
    def setInitialBlocks(self, value: int | None) -> Self:
        """Its m: blocks in the initial partition. Unset, 10 sqrt(k d). Default: unset."""
    def setStartingBlocks(self, value: int | None) -> Self:
        """Its m': blocks in the starting partition. Unset, m / 2. Default: unset."""
    def setInitSampleSize(self, value: int | None) -> Self:
        """Its s: rows in each subsample. Unset, sqrt(n). Default: unset."""
    def setInitRepetitions(self, value: int | None) -> Self:
        """Its r: subsamples for each round of cuts. Default: 5."""
