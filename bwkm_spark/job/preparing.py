"""Setting an estimator up for the input: from the flags, the columns and any earlier model."""

import contextlib
from argparse import Namespace
from dataclasses import replace
from typing import Any

from pyspark.sql import SparkSession

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import OneHot, as_place
from bwkm_spark.core.log import logger
from bwkm_spark.core.settings import SIZE_LIMITS, Settings
from bwkm_spark.job.input.locating import find_input
from bwkm_spark.job.input.reading import InputTable
from bwkm_spark.job.input.selection import Selection, announce, fold, match_column, select
from bwkm_spark.job.options import estimator_params
from bwkm_spark.job.output.folder import Output
from bwkm_spark.job.steps import columns_for, read_protected
from bwkm_spark.ml.centers import checked_centers
from bwkm_spark.ml.estimator import BWKMeans
from bwkm_spark.ml.model import BWKMeansModel
from bwkm_spark.ml.profile import profiled_columns
from bwkm_spark.model.centers import with_categories
from bwkm_spark.model.input import Input
from bwkm_spark.spark.columns import check_order
from bwkm_spark.spark.platform.caching import cached


def read_and_prepare(
    spark: SparkSession,
    job: Namespace,
    output: Output,
    earlier: BWKMeansModel | None,
    held: contextlib.ExitStack,
) -> tuple[BWKMeans, Selection]:
    """Open the input, which must not lie in the output, and set an estimator up for it."""
    source = find_input(spark, job)
    output.protect(spark, source.files, "input")
    return _prepare(job, read_protected(spark, job, source, output, earlier), earlier, held)


def _prepare(
    job: Namespace, table: InputTable, earlier: BWKMeansModel | None, held: contextlib.ExitStack
) -> tuple[BWKMeans, Selection]:
    """Choose the columns, and set an estimator up for them."""
    columns, categorical, weight = job.columns, job.categorical, job.weight_col
    inherited = _inherited_params(earlier, job) if earlier else {}
    if earlier:
        columns, categorical = columns_for(earlier, job)
        weight = weight or earlier.getWeightCol()
    selection = select(
        table,
        columns,
        weight,
        categorical=categorical or (),
        profiled=job.profile or (),
        group_by=job.group_by or (),
    )
    announce(selection, with_others=True)
    for name in job.report_columns or []:
        match_column(name, selection.df.columns, "--report-columns")
    if job.profile:
        job.profile = [
            match_column(name, selection.df.columns, "--profile") for name in job.profile
        ]
        profiled_columns(selection.df, job.profile, "--profile", selection.categorical)
    if table.text.counts and not job.intermediate_storage_level:  # parsing text again costs more
        rows = held.enter_context(cached(selection.df, "MEMORY_AND_DISK"))
        selection = replace(selection, df=rows)
    params = {**inherited, **selection.params(), **estimator_params(job)}
    if earlier and (vector := params.get("featuresCol")):
        check_order(selection.df, vector, earlier._geometry.steps.names or ())
    elif earlier:  # its centres have its own order of columns, however the flags list them
        spec = Input.of(Settings.of(selection.params()))
        spec = spec.in_order_of(spec.model_space(earlier._geometry))
        params |= {
            "featuresCols": spec.features or None,
            "categoricalCols": spec.categorical or None,
        }
        params = _inherited_shaping(earlier, [*spec.features, *spec.categorical]) | params
    else:
        params |= _for_places(params, job)
    if params.get("featuresCols") and params.get("distanceMeasure", "euclidean") == "euclidean":
        params.setdefault("standardize", True)  # or else the columns' units decide the clusters
    estimator = BWKMeans(**params)
    if estimator.getPredictionCol() in map(fold, selection.df.columns):
        estimator.setPredictionCol("bwkm_prediction")
    return estimator, selection


def _for_places(params: dict[str, Any], job: Namespace) -> dict[str, Any]:
    """Take haversine distance for a latitude and a longitude, unless a flag asks for another."""
    place = as_place(params.get("featuresCols") or [])
    if not place or params.get("categoricalCols"):
        return {}
    if job.distance_measure:  # an order that --columns gives is checked, and the input's is not
        is_ours = job.distance_measure == "haversine" and not job.columns
        return {"featuresCols": place} if is_ours else {}
    if job.standardize or job.log or job.feature_weight:
        return {}
    logger.info(
        "%s and %s name a place, so distances are in kilometres along the Earth. For plain "
        "numbers, pass --distance-measure euclidean",
        *place,
    )
    return {"featuresCols": place, "distanceMeasure": "haversine"}


def _inherited_shaping(earlier: BWKMeansModel, columns: list[str]) -> dict[str, Any]:
    """The log columns and the weights of a model, under the names that its columns have now."""
    fitted = earlier._geometry.steps.names or columns
    exact = dict(zip(fitted, columns, strict=True))
    folded = {fold(name): column for name, column in exact.items()}

    def now(name: str) -> str:
        return exact.get(name) or folded[fold(name)]

    weights = {now(name): own for name, own in (earlier.getFeatureWeights() or {}).items()}
    logs = [*map(now, earlier.getLogCols() or [])]
    return {"logCols": logs or None, "featureWeights": weights or None}


def _inherited_params(earlier: BWKMeansModel, job: Namespace) -> dict[str, Any]:
    """The params that a refit takes over from the model that it starts from."""
    centers = earlier._geometry.centers_in_input_units()
    if job.k not in (None, len(centers)):
        raise InputError(
            f"--k is {job.k}, but the model in --init-from has {len(centers)} centres. "
            "Leave out one of the two."
        )
    names = (
        "standardize",
        "distanceMeasure",
        "handleInvalid",
        "maxCategories",
        "handleUnmetLimits",
    )
    return {
        **{name: earlier.getOrDefault(name) for name in names},
        **{name: earlier._value(name) for name in SIZE_LIMITS},
        "initialCenters": with_categories(
            checked_centers(centers), earlier._geometry.steps.find(OneHot)
        ),
        "handleUnseen": earlier.getHandleUnseen() if earlier.isSet("handleUnseen") else None,
        "numProbes": earlier.getNumProbes() if job.strategy != "paper" else None,
    }
