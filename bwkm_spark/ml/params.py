"""The params that the estimator and the model share."""

import reprlib
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from pyspark.ml.param import Param, Params
from pyspark.sql import DataFrame

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.settings import Settings
from bwkm_spark.ml import checks
from bwkm_spark.spark.session import setting
from bwkm_spark.spark.source import Input

T = TypeVar("T")
P = TypeVar("P", bound="BWKMeansParams")

STORAGE_LEVELS = (
    *("NONE", "OFF_HEAP", "DISK_ONLY", "DISK_ONLY_2", "DISK_ONLY_3"),
    *(
        f"MEMORY_{where}{form}{copies}"
        for where in ("ONLY", "AND_DISK")
        for form in ("", "_SER")
        for copies in ("", "_2")
    ),
    "MEMORY_AND_DISK_DESER",
)

# The params that are fields of Settings, which holds their defaults.
SETTINGS = {
    "k": "k",
    "seed": "seed",
    "strategy": "strategy",
    "nInit": "n_init",
    "standardize": "standardize",
    "sampleSize": "sample_size",
    "maxBlocks": "max_blocks",
    "maxIter": "max_iter",
    "relTol": "rel_tol",
    "tol": "tol",
    "errorTol": "error_tol",
    "maxErrorBound": "max_error_bound",
    "maxDistances": "max_distances",
    "maxSeconds": "max_seconds",
    "initialBlocks": "initial_blocks",
    "startingBlocks": "starting_blocks",
    "initSampleSize": "init_sample_size",
    "initRepetitions": "init_repetitions",
}
DEFAULTS: dict[str, Any] = {
    "featuresCol": "features",
    "predictionCol": "prediction",
    "distanceMeasure": "euclidean",
    "handleInvalid": "error",
    "initMode": "k-means||",
    "intermediateStorageLevel": "MEMORY_AND_DISK",
    "initSteps": 2,
    "solver": "auto",
    "maxBlockSizeInMB": 0.0,
    **{
        name: default
        for name, field in SETTINGS.items()
        if (default := getattr(Settings, field)) is not None
    },
}


def _checked(name: str, convert: Callable[[Any], T], value: Any) -> T:
    try:
        return convert(value)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else InputError
        raise kind(f"{name} must be {error}, but it is {reprlib.repr(value)}.") from None


def _param(name: str, convert: Callable[[Any], T], doc: str) -> "Param[T]":
    return Param(Params._dummy(), name, doc, partial(_checked, name, convert))


def getter(param: "Param[T]") -> "Callable[[BWKMeansParams], T]":
    def get(self: "BWKMeansParams") -> T:
        value: T = self._value(param.name)
        return value

    get.__doc__ = f"The value of {param.name}, or None if it has none. {param.doc}"
    return get


def setter(param: "Param[Any]") -> Callable[[P, Any], P]:
    def set_(self: P, value: Any) -> P:
        return self._assign({param.name: value})

    set_.__doc__ = f"Set {param.name}; None clears it. {param.doc}"
    return set_


_IGNORED = "Accepted for pyspark.ml programs; it has no effect."


class BWKMeansParams(Params):
    k = _param("k", checks.integer(1), "The number of clusters.")
    seed = _param("seed", checks.integer(), "The same rows and seed give the same model.")
    featuresCol = _param("featuresCol", checks.name, "A column of Vectors or numeric arrays.")
    featuresCols = _param("featuresCols", checks.names, "Number columns, in place of featuresCol.")
    weightCol = _param("weightCol", checks.name, "A column of row weights.")
    predictionCol = _param("predictionCol", checks.name, "The output column of cluster ids.")
    distanceCol = _param("distanceCol", checks.name, "An output column of distances to centres.")
    distanceMeasure = _param(
        "distanceMeasure", checks.one_of("euclidean", "cosine"), "'euclidean' or 'cosine'."
    )
    standardize = _param(
        "standardize", checks.flag, "Divide each feature by its standard deviation."
    )
    handleInvalid = _param(
        "handleInvalid",
        checks.one_of("error", "skip"),
        "'error' or 'skip', for rows with a missing or infinite value or a bad weight.",
    )

    strategy = _param(
        "strategy", checks.one_of("fast", "paper"), "'fast', or 'paper' for BWKM as published."
    )
    initMode = _param(
        "initMode",
        checks.one_of("k-means||", "k-means++", "random"),
        "'k-means||' and 'k-means++' seed with weighted K-means++, 'random' as Forgy does.",
    )
    initialCenters = _param(
        "initialCenters", checks.matrix, "Centres to refine, which keep their ids."
    )
    nInit = _param("nInit", checks.integer(1), "Searches on the driver; the best is kept.")
    sampleSize = _param("sampleSize", checks.integer(1), "Distinct rows that the driver samples.")
    maxBlocks = _param("maxBlocks", checks.integer(1), "The most blocks in the partition.")
    intermediateStorageLevel = _param(
        "intermediateStorageLevel",
        checks.one_of(*STORAGE_LEVELS),
        "Unset, only a costly input is cached. Set, any input is, or none with 'NONE'.",
    )

    maxIter = _param("maxIter", checks.integer(0), "The most rounds.")
    relTol = _param(
        "relTol",
        checks.number(),
        "Stop when a round would gain less than this share of the cost; 0 runs to a fixed point.",
    )
    tol = _param("tol", checks.number(), "Stop when no centre moves further than this; 0 is off.")
    errorTol = _param(
        "errorTol", checks.number(), "Stop when centres move too little to change the cost by this."
    )
    maxErrorBound = _param(
        "maxErrorBound", checks.number(), "Stop when summary.errorBound is at most this."
    )
    maxDistances = _param(
        "maxDistances", checks.integer(1), "Stop once this many distances have been computed."
    )
    maxSeconds = _param("maxSeconds", checks.number(True), "Stop once this much time has passed.")

    initialBlocks = _param(
        "initialBlocks", checks.integer(1), "The paper's m: blocks in the initial partition."
    )
    startingBlocks = _param(
        "startingBlocks", checks.integer(1), "The paper's m': blocks in the starting partition."
    )
    initSampleSize = _param(
        "initSampleSize", checks.integer(1), "The paper's s: rows in each subsample."
    )
    initRepetitions = _param(
        "initRepetitions", checks.integer(1), "The paper's r: subsamples for each round of cuts."
    )

    initSteps = _param("initSteps", checks.integer(1), _IGNORED)
    solver = _param("solver", checks.one_of("auto", "row", "block"), _IGNORED)
    maxBlockSizeInMB = _param("maxBlockSizeInMB", checks.number(), _IGNORED)

    getK = getter(k)
    getSeed = getter(seed)
    getFeaturesCol = getter(featuresCol)
    getFeaturesCols = getter(featuresCols)
    getWeightCol = getter(weightCol)
    getPredictionCol = getter(predictionCol)
    getDistanceCol = getter(distanceCol)
    getDistanceMeasure = getter(distanceMeasure)
    getStandardize = getter(standardize)
    getHandleInvalid = getter(handleInvalid)
    getStrategy = getter(strategy)
    getInitMode = getter(initMode)
    getInitialCenters = getter(initialCenters)
    getNInit = getter(nInit)
    getSampleSize = getter(sampleSize)
    getMaxBlocks = getter(maxBlocks)
    getIntermediateStorageLevel = getter(intermediateStorageLevel)
    getMaxIter = getter(maxIter)
    getRelTol = getter(relTol)
    getTol = getter(tol)
    getErrorTol = getter(errorTol)
    getMaxErrorBound = getter(maxErrorBound)
    getMaxDistances = getter(maxDistances)
    getMaxSeconds = getter(maxSeconds)
    getInitialBlocks = getter(initialBlocks)
    getStartingBlocks = getter(startingBlocks)
    getInitSampleSize = getter(initSampleSize)
    getInitRepetitions = getter(initRepetitions)
    getInitSteps = getter(initSteps)
    getSolver = getter(solver)
    getMaxBlockSizeInMB = getter(maxBlockSizeInMB)

    # These apply after the fit too, so the model has them as well.
    setFeaturesCol = setter(featuresCol)
    setFeaturesCols = setter(featuresCols)
    setWeightCol = setter(weightCol)
    setPredictionCol = setter(predictionCol)
    setDistanceCol = setter(distanceCol)
    setHandleInvalid = setter(handleInvalid)

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(**DEFAULTS)

    def _value(self, name: str) -> Any:
        """A param map can set None, which means the default here too."""
        param = self.getParam(name)
        value = self._paramMap.get(param)
        return self._defaultParamMap.get(param) if value is None else value

    def _assign(self: P, values: dict[str, Any]) -> P:
        """Set params. Naming the features in one way replaces the other way."""
        for name, value in values.items():
            if not self.hasParam(name):
                raise TypeError(f"There is no param {name!r}. explainParams() lists them all.")
            if value is None:
                self.clear(self.getParam(name))
                continue
            self._set(**{name: value})
            other = {"featuresCol": "featuresCols", "featuresCols": "featuresCol"}.get(name)
            if other and values.get(other) is None:
                self.clear(self.getParam(other))
        return self

    def _input(self) -> Input:
        columns, column = self.getFeaturesCols(), self.getFeaturesCol()
        if columns and column != DEFAULTS["featuresCol"]:
            raise InputError(
                f"Both featuresCol ({column!r}) and featuresCols ({columns}) are set. Set only one."
            )
        return Input(
            columns or column,
            self.getWeightCol() or None,
            skip_invalid=self.getHandleInvalid() == "skip",
            cosine=self.getDistanceMeasure() == "cosine",
        )

    def _settings(self) -> Settings:
        values = {field: self._value(name) for name, field in SETTINGS.items()}
        centers = self.getInitialCenters()
        if centers and not self.isSet("k"):
            values["k"] = len(centers)
        return Settings(
            **values,
            forgy=self.getInitMode() == "random",
            initial_centers=np.array(centers) if centers else None,
        )

    def _check_outputs(self, df: DataFrame) -> None:
        exact = setting(df.sparkSession, "spark.sql.caseSensitive").lower() == "true"
        fold = str if exact else str.lower
        taken = set(map(fold, df.columns))
        for param in ("predictionCol", "distanceCol"):
            if name := self._value(param):
                if fold(name) in taken:
                    raise InputError(
                        f"Output column {name!r} already exists. Drop or rename it, or set "
                        f"{param} to another name."
                    )
                taken.add(fold(name))
