"""fit and sweep, each as a few steps over a SparkSession."""

import contextlib
import logging
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pyspark.sql import SparkSession

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.scores import SampleRunner, score_clustering
from bwkm_spark.core.sparse import shifts
from bwkm_spark.job.input.locating import Located, find_input
from bwkm_spark.job.input.reading import Table
from bwkm_spark.job.input.selection import Selection, announce, fold, select
from bwkm_spark.job.options import estimator_params
from bwkm_spark.job.output import results
from bwkm_spark.job.output.folder import Output, open_output
from bwkm_spark.job.progress import only_warning
from bwkm_spark.job.report.cautions import cautions
from bwkm_spark.job.report.examples import Examples
from bwkm_spark.job.report.page import render_report
from bwkm_spark.job.report.unseen import warn_of_unseen_values
from bwkm_spark.job.report.view import View
from bwkm_spark.job.steps import columns_for, load_model, read_protected
from bwkm_spark.ml.estimator import BWKMeans, Fitted, fit_in_detail, sweep_in_detail, sweep_of
from bwkm_spark.ml.evaluation import named_scores
from bwkm_spark.ml.model import (
    BWKMeansModel,
    centers_of,
    geometry_of,
    note_usual,
    spread_of,
    start_from,
)
from bwkm_spark.spark.columns import check_order
from bwkm_spark.spark.platform.caching import cached

logger = logging.getLogger("bwkm_spark")


def check_params(job: Namespace) -> None:
    """Refuse a bad value before Spark starts."""
    BWKMeans(**estimator_params(job))


def fit(spark: SparkSession, job: Namespace) -> str:
    with _opened(spark, job) as (output, source), contextlib.ExitStack() as held:
        earlier = load_model(spark, job.init_from)[0] if job.init_from else None
        table = read_protected(spark, job, source, output, earlier)
        estimator, selection = _prepare(job, table, earlier, held)
        fitted = fit_in_detail(estimator, selection.df)
        model = fitted.model
        lines, extra = [results.headline(model)], {}
        if earlier:
            extra["centerShifts"] = moved = _shifts(earlier, model)
            lines += results.moves(moved)
        _write_model(output, job, fitted, selection, extra)
    summary = model.summary
    lines.append(
        f"Stopped by {summary.stopReason} after {summary.numIter} round(s) and "
        f"{summary.numPasses} pass(es). Wrote {job.output}"
    )
    return "\n".join(lines)


def sweep(spark: SparkSession, job: Namespace) -> str:
    with _opened(spark, job) as (output, source), contextlib.ExitStack() as held:
        estimator, selection = _prepare(job, read_protected(spark, job, source, output), None, held)
        fits = sweep_in_detail(estimator, selection.df, job.k)
        result = sweep_of(fits)
        for k, model in result.models.items():
            model.write().session(spark).save(f"{output.folder}/models/{k}")
        table = results.to_csv(["k", "cost"], result.costs.items())
        output.storage.write(f"{output.folder}/sweep.csv", table.encode())
        fitted = fits[result.suggestedK]
        extra = {"suggestedK": result.suggestedK, "costs": result.costs}
        extra["scoresByK"] = {k: results.as_figures(own) for k, own in result.scores.items()}
        _write_model(output, job, fitted, selection, extra, SampleRunner.of(fits[max(fits)].fit))
    lines = [
        f"  k = {k:<4} cost {cost:<12.6g} silhouette {result.scores[k]['silhouette']:.3f}"
        for k, cost in result.costs.items()
    ]
    lines += ["The silhouettes are those of a sample."] * (result.scoresFrom == "sample")
    return "\n".join([*lines, f"Suggested: {results.headline(fitted.model)}. Wrote {job.output}"])


@contextlib.contextmanager
def _opened(spark: SparkSession, job: Namespace) -> Iterator[tuple[Output, Located]]:
    with open_output(spark, job.output, bool(job.overwrite)) as output:
        source = find_input(spark, job)
        output.protect(spark, source.files, "input")
        yield output, source


def _shifts(earlier: BWKMeansModel, model: BWKMeansModel) -> list[float]:
    before, (old, new) = centers_of(earlier), (geometry_of(m).encoding for m in (earlier, model))
    before = new.carried_over(before, old) if old and new else before
    moved: list[float] = shifts(before, centers_of(model)).tolist()
    return moved


def _prepare(
    job: Namespace, table: Table, earlier: BWKMeansModel | None, held: contextlib.ExitStack
) -> tuple[BWKMeans, Selection]:
    columns, categorical, weight = job.columns or table.features, job.categorical, job.weight_col
    params: dict[str, Any] = {}
    if earlier:
        centers = centers_of(earlier)
        if job.k not in (None, len(centers)):
            raise InputError(
                f"--k is {job.k}, but the model in --init-from has {len(centers)} centres. "
                "Leave out one of the two."
            )
        (columns, categorical), weight = columns_for(earlier, job), weight or earlier.getWeightCol()
        inherited = ("standardize", "distanceMeasure", "handleInvalid", "maxCategories")
        params = {name: earlier.getOrDefault(name) for name in inherited}
        params["initialCenters"] = start_from(earlier)
        params["numProbes"] = earlier.getNumProbes() if job.strategy != "paper" else None
    selection = select(table, columns, weight, job.decimal, categorical=categorical or ())
    announce(selection)
    if table.text and not job.intermediate_storage_level:  # parsing text again costs more
        rows = held.enter_context(cached(selection.df, "MEMORY_AND_DISK"))
        selection = replace(selection, df=rows)
    if earlier:
        geometry = geometry_of(earlier)
        warn_of_unseen_values(selection.df, selection.categorical, geometry)
        if geometry.names and (vector := selection.params().get("featuresCol")):
            check_order(selection.df, vector, geometry.names)
    estimator = BWKMeans(**{**params, **selection.params(), **estimator_params(job)})
    if estimator.getPredictionCol() in map(fold, selection.df.columns):
        estimator.setPredictionCol("bwkm_prediction")
    return estimator, selection


def _write_model(
    output: Output,
    job: Namespace,
    fitted: Fitted,
    selection: Selection,
    extra: dict[str, Any],
    sample: SampleRunner | None = None,
) -> None:
    folder, model, sample = output.folder, fitted.model, sample or SampleRunner.of(fitted.fit)
    spread, scores = score_clustering(sample, fitted.geometry.index, fitted.fit.space)
    if sample.is_whole:
        note_usual(model, spread)
    else:
        with only_warning("The model keeps the mean distance of a sample"):
            spread = spread_of(model, selection.df)
            if spread.sizes.tolist() == model.summary.clusterSizes:  # else the table has moved on
                note_usual(model, spread)
    model.write().session(selection.df.sparkSession).save(f"{folder}/model")
    output.check_shared(f"{folder}/model/data")
    extra = {**extra, "scores": results.as_figures(named_scores(scores)), "scoresFrom": sample.name}
    results.write_centers_csv(fitted, output.storage, f"{folder}/centers.csv")
    output.storage.write(f"{folder}/summary.json", results.summary_json(model, extra).encode())
    page = None
    with only_warning("The model is published without report.html, which failed"):
        page = _report(job, fitted, selection, extra).encode()
    if page:
        output.storage.write(f"{folder}/report.html", page)


def _report(job: Namespace, fitted: Fitted, selection: Selection, extra: dict[str, Any]) -> str:
    view, examples = View.of(fitted), None
    warnings = cautions(view)
    for warning in warnings:
        logger.warning("%s", warning)
    if job.report_rows is not False:
        with only_warning("The report shows no rows, since reading them failed"):
            examples = Examples.of(fitted, selection, view.telling)
    source = (job.input or job.table) + (f" where {job.where}" if job.where else "")
    return render_report(fitted.model, view, source, selection, warnings, extra, examples)
