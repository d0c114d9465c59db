"""The params that the estimator and the model share."""

import inspect
import reprlib
import textwrap
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from itertools import product
from typing import Any, TypeVar

from pyspark.ml.param import Param, Params
from pyspark.sql import DataFrame

from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.rows import Encoding
from bwkm_spark.core.settings import Settings, camel_case
from bwkm_spark.ml import checks
from bwkm_spark.spark.columns import check_dataset
from bwkm_spark.spark.platform.session import setting
from bwkm_spark.spark.source import Input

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
    "maxCategories": 100,
    "initMode": "k-means||",
    "intermediateStorageLevel": "MEMORY_AND_DISK",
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

    def __init__(self, convert: Callable[[Any], T], doc: str) -> None:
        super().__init__(Params._dummy(), "", doc, convert)

    def __set_name__(self, owner: type, name: str) -> None:
        convert: Callable[[Any], Any] = partial(_checked, name, self.typeConverter)
        self.name, self.typeConverter = name, convert


def getter(param: "Param[T]") -> "Callable[[BWKMeansParams], T]":
    def get(self: "BWKMeansParams") -> T:
        value: T = self._value(param.name)
        return value

    vars(get).update(param=param, summary="Return {}, or None if it is unset.")
    return get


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
    k = _Param(checks.integer(1), "The number of clusters.")
    seed = _Param(checks.integer(), "The same rows and seed give the same model.")
    featuresCol = _Param(checks.name, "A column of Vectors or numeric arrays.")
    featuresCols = _Param(checks.names, "Number columns, in place of featuresCol.")
    categoricalCols = _Param(checks.names, "Text, whole numbers or booleans: a feature per value.")
    maxCategories = _Param(checks.integer(1), "The most frequent values kept in each of them.")
    weightCol = _Param(checks.name, "A column of row weights.")
    predictionCol = _Param(checks.name, "The output column of cluster ids.")
    distanceCol = _Param(checks.name, "An output column of distances to centres.")
    distanceMeasure = _Param(checks.one_of("euclidean", "cosine"), "'euclidean' or 'cosine'.")
    standardize = _Param(checks.flag, "Divide each feature by its standard deviation.")
    handleInvalid = _Param(
        checks.one_of("error", "skip", "impute"),
        "'error' or 'skip', for rows with a missing or infinite value or a bad weight; or "
        "'impute', which fills a missing number with its column's mean.",
    )

    strategy = _Param(checks.one_of("fast", "paper"), "'fast', or 'paper' for BWKM as published.")
    initMode = _Param(
        checks.one_of("k-means||", "k-means++", "random"),
        "'k-means||' and 'k-means++' seed with weighted K-means++, 'random' as Forgy does.",
    )
    initialCenters = _Param(checks.matrix, "Centres to refine, which keep their ids.")
    nInit = _Param(checks.integer(1), "Searches on the driver; the best is kept.")
    sampleSize = _Param(checks.integer(1), "Distinct rows that the driver samples.")
    maxBlocks = _Param(checks.integer(1), "The most blocks in the partition.")
    numProbes = _Param(checks.integer(1), "Look for a centre only in this many nearest regions.")
    intermediateStorageLevel = _Param(
        checks.one_of(*STORAGE_LEVELS),
        "Unset, only a costly input is cached. Set, any input is, or none with 'NONE'.",
    )

    maxIter = _Param(checks.integer(0), "The most rounds.")
    relTol = _Param(
        checks.number(),
        "Stop when a round would gain less than this share of the cost; 0 runs to a fixed point.",
    )
    tol = _Param(checks.number(), "Stop when no centre moves further than this; 0 is off.")
    errorTol = _Param(
        checks.number(), "Stop when centres move too little to change the cost by this."
    )
    maxErrorBound = _Param(
        checks.number(),
        "Stop when summary.errorBound is at most this; with regions or sparse rows it is the cost.",
    )
    maxDistances = _Param(checks.integer(1), "Stop once this many distances have been computed.")
    maxSeconds = _Param(checks.number(True), "Stop once this much time has passed.")

    initialBlocks = _Param(checks.integer(1), "The paper's m: blocks in the initial partition.")
    startingBlocks = _Param(checks.integer(1), "The paper's m': blocks in the starting partition.")
    initSampleSize = _Param(checks.integer(1), "The paper's s: rows in each subsample.")
    initRepetitions = _Param(checks.integer(1), "The paper's r: subsamples for each round of cuts.")

    initSteps = _Param(checks.integer(1), _IGNORED)
    solver = _Param(checks.one_of("auto", "row", "block"), _IGNORED)
    maxBlockSizeInMB = _Param(checks.number(), _IGNORED)

    getK = getter(k)
    getSeed = getter(seed)
    getFeaturesCol = getter(featuresCol)
    getFeaturesCols = getter(featuresCols)
    getCategoricalCols = getter(categoricalCols)
    getMaxCategories = getter(maxCategories)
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
    getNumProbes = getter(numProbes)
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
    setCategoricalCols = setter(categoricalCols)
    setWeightCol = setter(weightCol)
    setPredictionCol = setter(predictionCol)
    setDistanceCol = setter(distanceCol)
    setHandleInvalid = setter(handleInvalid)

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

    def _input(self) -> Input:
        columns, column = self.getFeaturesCols(), self.getFeaturesCol()
        categorical = self.getCategoricalCols() or []
        for param, names in {"featuresCols": columns, "categoricalCols": categorical}.items():
            if names and column != DEFAULTS["featuresCol"]:
                raise InputError(
                    f"Both featuresCol ({column!r}) and {param} ({listed(names)}) are set. Set "
                    "only one, and name plain number columns in featuresCols."
                )
        for name in set(categorical) & set(columns or []):
            raise InputError(
                f"Column {name!r} is in both featuresCols and categoricalCols. Keep it in one."
            )
        return Input(
            columns or ([] if categorical else column),
            self.getWeightCol() or None,
            skip_invalid=self.getHandleInvalid() == "skip",
            cosine=self.getDistanceMeasure() == "cosine",
            sparse=None if self.getStrategy() == "fast" else False,
            categorical=categorical,
            impute=self.getHandleInvalid() == "impute",
            max_categories=self.getMaxCategories(),
        )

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
