"""Fitting a DataFrame as some params say, and making a model of the result."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import TypeVar

from pyspark.sql import DataFrame

from bwkm_spark.core import engine
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import OneHot
from bwkm_spark.core.log import logger
from bwkm_spark.core.result import Fit
from bwkm_spark.ml.accessors import BWKMeansParams
from bwkm_spark.ml.model import BWKMeansModel
from bwkm_spark.ml.summary import BWKMeansSummary
from bwkm_spark.model.geometry import Geometry
from bwkm_spark.spark.columns import attribute_names
from bwkm_spark.spark.opening import on_one_snapshot
from bwkm_spark.spark.platform.session import status_tracker
from bwkm_spark.spark.progress import showing_progress
from bwkm_spark.spark.source import SparkSource

T = TypeVar("T")


@dataclass(frozen=True)
class Training:
    """One finished fit. A model is made from it, and never changed afterwards."""

    params: BWKMeansParams
    dataset: DataFrame
    k: int
    fit: Fit
    geometry: Geometry
    kernel: str

    @classmethod
    def of(
        cls, params: BWKMeansParams, dataset: DataFrame, k: int, fit: Fit, kernel: str
    ) -> "Training":
        space = fit.space
        column = space.vector_column
        attributes = attribute_names(dataset, column, space.width) if column else None
        return cls(params, dataset, k, fit, Geometry.of(fit, attributes), kernel)

    def make_model(self) -> BWKMeansModel:
        model = BWKMeansModel(self.geometry)
        # As in pyspark.ml, a shared uid lets the estimator's params address the model's.
        self.params._copyValues(model._resetUid(self.params.uid))
        if self.k != model.getK():
            model._set(k=self.k)
        model._summary = BWKMeansSummary(self.fit, model.copy(), self.dataset, self.kernel)
        return model


def train(params: BWKMeansParams, dataset: DataFrame) -> Training:
    """Fit the params' k, or that of their initial centres."""

    def run(source: SparkSource) -> tuple[int, Fit]:
        settings = params._fit_settings(source.space.steps.find(OneHot))
        return settings.k, engine.fit(source, settings)

    (k, fit), kernel = _read(params, dataset, run)
    return Training.of(params, dataset, k, fit, kernel)


def train_each(
    params: BWKMeansParams, dataset: DataFrame, ks: Iterable[int]
) -> dict[int, Training]:
    """Fit each k, in shared passes."""
    values, settings = sorted({params.k.typeConverter(k) for k in ks}), params._fit_settings(None)
    if not values:
        raise InputError("ks is empty. Give the values of k to try, such as range(2, 21).")
    fits, kernel = _read(params, dataset, lambda source: engine.sweep(source, settings, values))
    pairs = zip(values, fits, strict=True)
    return {k: Training.of(params, dataset, k, fit, kernel) for k, fit in pairs}


def _read(
    params: BWKMeansParams, dataset: DataFrame, action: Callable[[SparkSource], T]
) -> tuple[T, str]:
    """Run an action on one snapshot of the rows. Returns its result, and the kernel that ran."""
    params._check_outputs(dataset)
    is_set = params.isSet("intermediateStorageLevel")

    def run(source: SparkSource) -> tuple[T, str]:
        logger.info("kernel: %s", source.kernel.name)
        return action(source), source.kernel.name

    is_shown = params.getShowProgress()
    with showing_progress(status_tracker(dataset.sparkSession)) if is_shown else nullcontext():
        return on_one_snapshot(run, dataset, params._input(), always_cache=is_set)
