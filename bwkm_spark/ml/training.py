"""Fitting a DataFrame, local rows or a digest as some params say, and making a model of that."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from pyspark.sql import DataFrame

from bwkm_spark.core import engine
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import OneHot
from bwkm_spark.core.log import logger
from bwkm_spark.core.passes import Source
from bwkm_spark.core.result import Fit
from bwkm_spark.ml.accessors import BWKMeansParams
from bwkm_spark.ml.digest import BWKMeansDigest
from bwkm_spark.ml.model import BWKMeansModel
from bwkm_spark.ml.summary import BWKMeansSummary
from bwkm_spark.model.digests.columns import COLUMN_PARAMS, params_of
from bwkm_spark.model.digests.digest import Digest, input_for_digest
from bwkm_spark.model.geometry import Geometry
from bwkm_spark.model.input import Input
from bwkm_spark.model.local_model import LocalModel
from bwkm_spark.model.local_rows.source import LocalTable
from bwkm_spark.model.summary import Summary
from bwkm_spark.spark.columns import attribute_names
from bwkm_spark.spark.opening import on_one_snapshot
from bwkm_spark.spark.platform.session import status_tracker
from bwkm_spark.spark.progress import showing_progress
from bwkm_spark.spark.source import SparkSource

T = TypeVar("T")

# The kernel of a fit that no executor takes part in.
_LOCAL = "local"


@dataclass(frozen=True)
class Training:
    """One finished fit. A model is made from it, and never changed afterwards."""

    params: BWKMeansParams
    dataset: DataFrame | None
    k: int
    fit: Fit
    geometry: Geometry
    kernel: str

    def make_model(self) -> BWKMeansModel:
        model = BWKMeansModel(self.geometry)
        # As in pyspark.ml, a shared uid lets the estimator's params address the model's.
        self.params._copyValues(model._resetUid(self.params.uid))
        if self.k != model.getK():
            model._set(k=self.k)
        model._summary = BWKMeansSummary(self.fit, model.copy(), self.dataset, self.kernel)
        return model

    def make_local_model(self) -> LocalModel:
        params = {**self.params._values(), "k": self.k}
        return LocalModel(params, self.geometry, Summary(self.fit, self.kernel))


def train(params: BWKMeansParams, dataset: DataFrame | BWKMeansDigest) -> Training:
    """Fit the params' k, or that of their initial centres."""
    return _train(params, dataset, None)[0]


def train_each(
    params: BWKMeansParams, dataset: DataFrame | BWKMeansDigest, ks: Iterable[int]
) -> dict[int, Training]:
    """Fit each k, in shared passes."""
    return {training.k: training for training in _train(params, dataset, _checked(params, ks))}


def _checked(params: BWKMeansParams, ks: Iterable[int]) -> list[int]:
    """Check the values of k, and sort them."""
    values = sorted({params.k.typeConverter(k) for k in ks})
    if not values:
        raise InputError("ks is empty. Give the values of k to try, such as range(2, 21).")
    return values


def train_locally(params: BWKMeansParams, rows: Any) -> Training:
    """Fit a table, an array or a digest in this process."""
    if isinstance(rows, BWKMeansDigest):
        return train(params, rows)
    spec = params._input()
    with showing(params, None):
        [(k, fit)] = _fits(params, LocalTable.read(rows, spec).source(spec), None)
    return Training(params, None, k, fit, Geometry.of(fit), _LOCAL)


def make_digest(
    params: BWKMeansParams, dataset: Any, capacity: int | None, batch: str | None
) -> Digest:
    """Reduce a DataFrame, or local rows, to a digest."""
    settings = params._fit_settings(None)
    spec = input_for_digest(settings)
    if not hasattr(type(dataset), "sparkSession"):
        return Digest.of(LocalTable.read(dataset, spec).source(spec), settings, capacity, batch)
    digest, _ = _read(
        params, dataset, spec, lambda rows: Digest.of(rows, settings, capacity, batch)
    )
    names = digest.steps.names or attributes_of(dataset, spec, digest.steps.width)
    return replace(digest, steps=replace(digest.steps, names=names))


def _train(
    params: BWKMeansParams, dataset: DataFrame | BWKMeansDigest, ks: list[int] | None
) -> list[Training]:
    if isinstance(dataset, BWKMeansDigest):
        return _train_on_digest(params, dataset._digest, ks)
    params._check_outputs(dataset)
    spec = params._input()
    fits, kernel = _read(params, dataset, spec, lambda source: _fits(params, source, ks))
    names = attributes_of(dataset, spec, fits[0][1].space.width)
    return [Training(params, dataset, k, fit, Geometry.of(fit, names), kernel) for k, fit in fits]


def _train_on_digest(
    params: BWKMeansParams, digest: Digest, ks: list[int] | None
) -> list[Training]:
    if not any(map(params.isSet, COLUMN_PARAMS)):  # then the digest says what the rows were
        own = params_of(digest.settings)
        params = params.copy()._assign({n: v for n, v in own.items() if not params.isSet(n)})
    digest = digest.suited_to(params._settings())
    settings = params._fit_settings(digest.steps.find(OneHot))
    with showing(params, None):
        fits = zip(ks or [settings.k], digest.fit(settings, ks), strict=True)
    names = digest.steps.names
    return [Training(params, None, k, fit, Geometry.of(fit, names), _LOCAL) for k, fit in fits]


def _fits(params: BWKMeansParams, source: Source, ks: list[int] | None) -> list[tuple[int, Fit]]:
    """Sweep `ks`, or else fit the params' own k."""
    settings = params._fit_settings(source.space.steps.find(OneHot))
    if ks:
        return list(zip(ks, engine.sweep(source, settings, ks), strict=True))
    return [(settings.k, engine.fit(source, settings))]


def attributes_of(dataset: DataFrame, spec: Input, width: int) -> tuple[str, ...] | None:
    """Find the names of a Vector's values, if it has any."""
    return (
        attribute_names(dataset, spec.features, width) if isinstance(spec.features, str) else None
    )


def showing(params: BWKMeansParams, dataset: DataFrame | None) -> AbstractContextManager[None]:
    """Show the progress while the block runs, if the params ask for that."""
    if not params.getShowProgress():
        return nullcontext()
    return showing_progress(None if dataset is None else status_tracker(dataset.sparkSession))


def _read(
    params: BWKMeansParams, dataset: DataFrame, spec: Input, action: Callable[[SparkSource], T]
) -> tuple[T, str]:
    """Run an action on one snapshot of the rows. Returns its result, and the kernel that ran."""
    is_set = params.isSet("intermediateStorageLevel")

    def run(source: SparkSource) -> tuple[T, str]:
        logger.info("kernel: %s", source.kernel.name)
        return action(source), source.kernel.name

    with showing(params, dataset):
        return on_one_snapshot(run, dataset, spec, always_cache=is_set)
