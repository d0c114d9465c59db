"""The params that the estimator and the model share."""

import inspect
import math
import reprlib
import textwrap
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from itertools import chain, product
from typing import Any, TypeVar

from pyspark.ml.param import Param, Params
from pyspark.sql import DataFrame

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.rows import Encoding
from bwkm_spark.core.settings import Settings, camel_case
from bwkm_spark.ml import checks
from bwkm_spark.model.input import Input
from bwkm_spark.model.outputs import NUM_NEAREST, Outputs
from bwkm_spark.spark.columns import check_dataset
from bwkm_spark.spark.kernels.choice import KERNELS
from bwkm_spark.spark.platform.session import setting

T = TypeVar("T")
P = TypeVar("P", bound="BWKMeansParams")

_IN_MEMORY = product(["MEMORY_ONLY", "MEMORY_AND_DISK"], ["", "_SER"], ["", "_2"])
STORAGE_LEVELS = (
    *("NONE", "OFF_HEAP", "DISK_ONLY", "DISK_ONLY_2", "DISK_ONLY_3"),
    *(*map("".join, _IN_MEMORY), "MEMORY_AND_DISK_DESER"),
)

# The params that are fields of Settings, which holds their defaults.
_NOT_PARAMS = ("forgy", "initial_centers", "prune")
SETTINGS = {camel_case(f.name): f.name for f in fields(Settings) if f.name not in _NOT_PARAMS}
DEFAULTS: dict[str, Any] = {
    "featuresCol": "features",
    "predictionCol": "prediction",
    "distanceMeasure": "euclidean",
    "handleInvalid": "error",
    "handleUnseen": "error",
    "maxCategories": 100,
    "initMode": "k-means||",
    "intermediateStorageLevel": "MEMORY_AND_DISK",
    "kernel": "auto",
    "numNearest": NUM_NEAREST,
    "showProgress": False,
    "initSteps": 2,
    "solver": "auto",
    "maxBlockSizeInMB": 0.0,
    **{name: value for name, f in SETTINGS.items() if (value := getattr(Settings, f)) is not None},
}


def _checked(name: str, convert: Callable[[Any], T], value: Any) -> T:
    try:
        return convert(value)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else InputError
        raise kind(f"{name} must be {error}, but it is {reprlib.repr(value)}.") from None


class _Param(Param[T]):
    """A param that takes the name of its attribute, and names itself in errors."""

    def __set_name__(self, owner: type, name: str) -> None:
        convert: Callable[[Any], Any] = partial(_checked, name, self.typeConverter)
        self.name, self.typeConverter = name, convert


def _param(
    convert: Callable[[Any], T], doc: str
) -> "tuple[Param[T], Callable[[BWKMeansParams], T]]":
    """Declare a param and its getter. A model is pickled, so `convert` is no closure."""
    param = _Param(Params._dummy(), "", doc, convert)

    def get(self: "BWKMeansParams") -> T:
        value: T = self._value(param.name)
        return value

    vars(get).update(param=param, summary="Return {}, or None if it is unset.")
    return param, get


def setter(param: "Param[Any]") -> Callable[[P, Any], P]:
    def set_(self: P, value: Any) -> P:
        return self._assign({param.name: value})

    vars(set_).update(param=param, summary="Set {}, and return this instance. None clears it.")
    return set_


def _default_of(name: str) -> str:
    return repr(DEFAULTS[name]) if name in DEFAULTS else "unset"


def _document_accessors(cls: type[P]) -> type[P]:
    """Name and describe a class's getters and setters, once their params have got their names."""
    for name, method in vars(cls).items():
        if param := getattr(method, "param", None):
            method.__name__, method.__qualname__ = name, f"{cls.__name__}.{name}"
            summary = method.summary.format(param.name)
            method.__doc__ = f"{summary}\n\n{param.doc} Default: {_default_of(param.name)}."
    return cls


def with_param_docs(cls: type[P]) -> type[P]:
    """Add every param, with its default, to a class's docstring."""
    lines = [
        "Parameters",
        "----------",
        "Each is a keyword. One left as None keeps its default.",
        "",
    ]
    for name, param in vars(BWKMeansParams).items():
        if isinstance(param, Param):
            lines.append(f"{name} : default {_default_of(name)}")
            lines += textwrap.wrap(param.doc, 92, initial_indent="    ", subsequent_indent="    ")
    cls.__doc__ = "\n".join([inspect.cleandoc(cls.__doc__ or ""), "", *lines])
    return _document_accessors(cls)


_IGNORED = "Accepted for pyspark.ml programs; it has no effect."


@_document_accessors
class BWKMeansParams(Params):
    k, getK = _param(checks.integer, "The number of clusters.")
    seed, getSeed = _param(
        partial(checks.integer, least=-math.inf), "The same rows and seed give the same model."
    )
    featuresCol, getFeaturesCol = _param(checks.name, "A column of Vectors or numeric arrays.")
    featuresCols, getFeaturesCols = _param(checks.names, "Number columns, in place of featuresCol.")
    categoricalCols, getCategoricalCols = _param(
        checks.names, "Text, whole numbers or booleans: a feature per value."
    )
    maxCategories, getMaxCategories = _param(
        checks.integer, "The most frequent values kept in each of them."
    )
    weightCol, getWeightCol = _param(checks.name, "A column of row weights.")
    predictionCol, getPredictionCol = _param(checks.name, "The output column of cluster ids.")
    distanceCol, getDistanceCol = _param(checks.name, "An output column of distances to centres.")
    nearestCol, getNearestCol = _param(
        checks.name, "An output column of the nearest clusters and their distances."
    )
    numNearest, getNumNearest = _param(checks.integer, "The clusters that nearestCol lists.")
    outlierScoreCol, getOutlierScoreCol = _param(
        checks.name, "An output column of distances over their cluster's root mean square."
    )
    distanceMeasure, getDistanceMeasure = _param(
        partial(checks.one_of, ("euclidean", "cosine")), "'euclidean' or 'cosine'."
    )
    standardize, getStandardize = _param(
        checks.flag, "Divide each feature by its standard deviation."
    )
    handleInvalid, getHandleInvalid = _param(
        partial(checks.one_of, ("error", "skip", "impute")),
        "'error' or 'skip', for rows with a missing or infinite value or a bad weight; or "
        "'impute', which fills a missing number with its column's mean.",
    )
    handleUnseen, getHandleUnseen = _param(
        partial(checks.one_of, ("error", "other")),
        "'error' or 'other', for a category that the fit never saw, if it kept all that it saw.",
    )

    minClusterSize, getMinClusterSize = _param(
        checks.number, "The fewest rows in a cluster, or the least weight with weightCol."
    )
    maxClusterSize, getMaxClusterSize = _param(
        partial(checks.number, positive=True),
        "The most rows in a cluster, or the most weight with weightCol.",
    )
    balanceTol, getBalanceTol = _param(
        checks.number, "Keep each cluster within this share of the mean size; 0 makes them equal."
    )
    handleUnmetLimits, getHandleUnmetLimits = _param(
        partial(checks.one_of, ("error", "nearest")),
        "'error', or 'nearest' to accept the nearest sizes where the limits are not met.",
    )

    strategy, getStrategy = _param(
        partial(checks.one_of, ("fast", "paper")), "'fast', or 'paper' for BWKM as published."
    )
    initMode, getInitMode = _param(
        partial(checks.one_of, ("k-means||", "k-means++", "random")),
        "'k-means||' and 'k-means++' seed with weighted K-means++, 'random' as Forgy does.",
    )
    initialCenters, getInitialCenters = _param(
        checks.matrix, "Centres to refine, which keep their ids."
    )
    nInit, getNInit = _param(checks.integer, "Searches on the driver; the best is kept.")
    sampleSize, getSampleSize = _param(checks.integer, "Distinct rows that the driver samples.")
    maxBlocks, getMaxBlocks = _param(checks.integer, "The most blocks in the partition.")
    numProbes, getNumProbes = _param(
        checks.integer, "Look for a centre only in this many nearest regions."
    )
    intermediateStorageLevel, getIntermediateStorageLevel = _param(
        partial(checks.one_of, STORAGE_LEVELS),
        "Unset, only a costly input is cached. Set, any input is, or none with 'NONE'.",
    )
    kernel, getKernel = _param(
        partial(checks.one_of, KERNELS),
        "Where executors reduce and score rows: 'jvm', 'python', or 'auto' for the JVM if it can.",
    )
    showProgress, getShowProgress = _param(
        checks.flag, "Show a progress bar and a line for each round, on stderr."
    )

    maxIter, getMaxIter = _param(partial(checks.integer, least=0), "The most rounds.")
    relTol, getRelTol = _param(
        checks.number,
        "Stop when a round would gain less than this share of the cost; 0 runs to a fixed point.",
    )
    tol, getTol = _param(checks.number, "Stop when no centre moves further than this; 0 is off.")
    errorTol, getErrorTol = _param(
        checks.number, "Stop when centres move too little to change the cost by this."
    )
    maxErrorBound, getMaxErrorBound = _param(
        checks.number,
        "Stop when summary.errorBound is at most this. Only for fits by blocks.",
    )
    maxDistances, getMaxDistances = _param(
        checks.integer, "Stop once this many distances have been computed."
    )
    maxSeconds, getMaxSeconds = _param(
        partial(checks.number, positive=True), "Stop once this much time has passed."
    )

    initialBlocks, getInitialBlocks = _param(
        checks.integer, "The paper's m: blocks in the initial partition."
    )
    startingBlocks, getStartingBlocks = _param(
        checks.integer, "The paper's m': blocks in the starting partition."
    )
    initSampleSize, getInitSampleSize = _param(
        checks.integer, "The paper's s: rows in each subsample."
    )
    initRepetitions, getInitRepetitions = _param(
        checks.integer, "The paper's r: subsamples for each round of cuts."
    )

    initSteps, getInitSteps = _param(checks.integer, _IGNORED)
    solver, getSolver = _param(partial(checks.one_of, ("auto", "row", "block")), _IGNORED)
    maxBlockSizeInMB, getMaxBlockSizeInMB = _param(checks.number, _IGNORED)

    # These apply after the fit too, so the model has them as well.
    setFeaturesCol = setter(featuresCol)
    setFeaturesCols = setter(featuresCols)
    setCategoricalCols = setter(categoricalCols)
    setWeightCol = setter(weightCol)
    setPredictionCol = setter(predictionCol)
    setDistanceCol = setter(distanceCol)
    setNearestCol = setter(nearestCol)
    setNumNearest = setter(numNearest)
    setOutlierScoreCol = setter(outlierScoreCol)
    setHandleInvalid = setter(handleInvalid)
    setHandleUnseen = setter(handleUnseen)
    setKernel = setter(kernel)

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(**DEFAULTS)

    def _value(self, name: str) -> Any:
        """Look up a param's value. A param map can set None, which means the default here too."""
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

    def _values(self) -> dict[str, Any]:
        """Look up the values of all params that have one."""
        pairs = chain(self._defaultParamMap.items(), self._paramMap.items())
        return {param.name: value for param, value in pairs if value is not None}

    def _input(self) -> Input:
        return Input.of(self._values())

    def _settings(self, encoding: Encoding | None = None) -> Settings:
        """Convert the params to the core's settings, for rows with this encoding."""
        values = {field: self._value(name) for name, field in SETTINGS.items()}
        centers = self.getInitialCenters()
        if centers is not None and not self.isSet("k"):
            values["k"] = len(centers)
        matrix = None if centers is None else checks.as_matrix(centers)
        if matrix is not None and encoding and isinstance(centers, checks.Centers):
            matrix = encoding.carried_over(matrix, centers.encoding)
        values["initial_centers"] = matrix
        return Settings(**values, forgy=self.getInitMode() == "random")

    def _check_outputs(self, df: DataFrame) -> None:
        check_dataset(df)
        exact = setting(df.sparkSession, "spark.sql.caseSensitive").lower() == "true"
        Outputs.of(self._values()).check_free(df.columns, exact)
