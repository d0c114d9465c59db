"""fit, predict and sweep, each as a few steps over a SparkSession."""

import contextlib
import logging
from argparse import Namespace
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

from pyspark.sql import SparkSession

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.sparse import shifts
from bwkm_spark.job.input.locating import Located, find_input
from bwkm_spark.job.input.reading import Table, read_input
from bwkm_spark.job.input.selection import Selection, announce, announce_features, fold, select
from bwkm_spark.job.options import estimator_params
from bwkm_spark.job.output import results
from bwkm_spark.job.output.folder import Output, open_output
from bwkm_spark.job.output.writing import write_rows
from bwkm_spark.job.report.cautions import cautions
from bwkm_spark.job.report.page import render_report
from bwkm_spark.job.report.view import View
from bwkm_spark.job.storage import locate
from bwkm_spark.ml.estimator import BWKMeans, Fitted, fit_in_detail, sweep_in_detail
from bwkm_spark.ml.model import BWKMeansModel, centers_of
from bwkm_spark.ml.sweep import BWKMeansSweep
from bwkm_spark.spark.paths import list_files

logger = logging.getLogger("bwkm_spark")


def check_params(job: Namespace) -> None:
    """Refuse a bad value before Spark starts."""
    BWKMeans(**estimator_params(job))


def fit(spark: SparkSession, job: Namespace) -> str:
    with _opened(spark, job) as (output, source):
        earlier = _load_model(spark, job.init_from)[0] if job.init_from else None
        estimator, selection = _prepare(job, _read(spark, job, source, output, earlier), earlier)
        fitted = fit_in_detail(estimator, selection.df)
        model = fitted.model
        lines, extra = [results.headline(model)], {}
        if earlier:
            extra["centerShifts"] = moved = shifts(centers_of(earlier), centers_of(model)).tolist()
            lines += results.moves(moved)
        _write_model(output, job, fitted, selection, extra)
    summary = model.summary
    lines.append(
        f"Stopped by {summary.stopReason} after {summary.numIter} round(s) and "
        f"{summary.numPasses} pass(es). Wrote {job.output}"
    )
    return "\n".join(lines)


def sweep(spark: SparkSession, job: Namespace) -> str:
    with _opened(spark, job) as (output, source):
        estimator, selection = _prepare(job, _read(spark, job, source, output), None)
        fits = sweep_in_detail(estimator, selection.df, job.k)
        result = BWKMeansSweep({k: fitted.model for k, fitted in fits.items()})
        for k, model in result.models.items():
            model.write().session(spark).save(f"{output.folder}/models/{k}")
        table = results.to_csv(["k", "cost"], result.costs.items())
        output.storage.write(f"{output.folder}/sweep.csv", table.encode())
        fitted = fits[result.suggestedK]
        extra = {"suggestedK": result.suggestedK, "costs": result.costs}
        _write_model(output, job, fitted, selection, extra)
    lines = [f"  k = {k:<4} cost {cost:.6g}" for k, cost in result.costs.items()]
    return "\n".join([*lines, f"Suggested: {results.headline(fitted.model)}. Wrote {job.output}"])


def predict(spark: SparkSession, job: Namespace) -> str:
    with _opened(spark, job) as (output, source):
        model, model_path = _load_model(spark, job.model)
        output.protect(spark, [model_path], "model")
        table, format = _read(spark, job, source, output, model), job.output_format or "parquet"
        features = _columns_for(model, job.columns)
        weight = _weight_if_present(model, table.df.columns)
        selection = select(table, features, weight, job.decimal, format.lower() == "csv")
        announce_features(selection.features)
        columns = selection.df.columns
        for name, value in {**selection.params(), **estimator_params(job)}.items():
            getattr(model, f"set{name[0].upper()}{name[1:]}")(value)
        model.setPredictionCol(job.prediction_col or _free_name("cluster", columns))
        model.setDistanceCol(job.distance_col or _free_name("distance", columns))
        write_rows(selection.with_texts(model.transform(selection.df)), format, output.folder)
        output.check_shared(output.folder)
    added = f"{model.getPredictionCol()} and {model.getDistanceCol()}"
    return f"Wrote {job.output}: the input's columns, plus {added}"


@contextlib.contextmanager
def _opened(spark: SparkSession, job: Namespace) -> Iterator[tuple[Output, Located]]:
    with open_output(spark, job.output, bool(job.overwrite)) as output:
        source = find_input(spark, job)
        output.protect(spark, source.files, "input")
        yield output, source


def _read(
    spark: SparkSession,
    job: Namespace,
    source: Located,
    output: Output,
    model: BWKMeansModel | None = None,
) -> Table:
    table = read_input(spark, source, job, model.numFeatures if model else None)
    if source.files == [source.path]:  # a table's log, or a connector, may name other files
        output.protect(spark, map(unquote, table.df.inputFiles()), "input")
    return table


def _load_model(spark: SparkSession, path: str) -> tuple[BWKMeansModel, str]:
    """From a saved model's folder, or from a job's output that holds one."""
    path = locate(spark, path)[1]
    is_save = list_files(spark, f"{path}/metadata")
    if not is_save and list_files(spark, f"{path}/model"):
        path += "/model"
    return BWKMeansModel.read().session(spark).load(path), path


def _columns_for(model: BWKMeansModel, given: list[str] | None) -> list[str]:
    """The model's own columns keep the model's order, however they are listed."""
    own = model.getFeaturesCols() or [model.getFeaturesCol()]
    return own if not given or sorted(map(fold, given)) == sorted(map(fold, own)) else given


def _weight_if_present(model: BWKMeansModel, columns: list[str]) -> str | None:
    weight = model.getWeightCol()
    return weight if weight and fold(weight) in map(fold, columns) else None


def _free_name(name: str, columns: list[str]) -> str:
    if name not in map(fold, columns):
        return name
    logger.warning("The input has a column %r, so ours is named %r.", name, f"bwkm_{name}")
    return f"bwkm_{name}"


def _prepare(
    job: Namespace, table: Table, earlier: BWKMeansModel | None
) -> tuple[BWKMeans, Selection]:
    columns, weight = job.columns, job.weight_col
    params: dict[str, Any] = {}
    if earlier:
        centers = centers_of(earlier)
        if job.k not in (None, len(centers)):
            raise InputError(
                f"--k is {job.k}, but the model in --init-from has {len(centers)} centres. "
                "Leave out one of the two."
            )
        columns, weight = _columns_for(earlier, columns), weight or earlier.getWeightCol()
        inherited = ("standardize", "distanceMeasure", "handleInvalid")
        params = {"initialCenters": centers, **{n: earlier.getOrDefault(n) for n in inherited}}
        params["numProbes"] = earlier.getNumProbes() if job.strategy != "paper" else None
    selection = select(table, columns or table.features, weight, job.decimal)
    announce(selection)
    if table.text:
        params["intermediateStorageLevel"] = "MEMORY_AND_DISK"  # parsing text again costs more
    estimator = BWKMeans(**{**params, **selection.params(), **estimator_params(job)})
    if estimator.getPredictionCol() in map(fold, selection.df.columns):
        estimator.setPredictionCol("bwkm_prediction")
    return estimator, selection


def _write_model(
    output: Output, job: Namespace, fitted: Fitted, selection: Selection, extra: dict[str, Any]
) -> None:
    folder, model = output.folder, fitted.model
    model.write().session(selection.df.sparkSession).save(f"{folder}/model")
    output.check_shared(f"{folder}/model/data")
    view = View.of(fitted)
    warnings = cautions(view)
    for warning in warnings:
        logger.warning("%s", warning)
    results.write_centers_csv(fitted, output.storage, f"{folder}/centers.csv")
    files = {
        "summary.json": results.summary_json(model, extra),
        "report.html": render_report(
            model, view, job.input or job.table, selection, warnings, extra
        ),
    }
    for name, text in files.items():
        output.storage.write(f"{folder}/{name}", text.encode())
