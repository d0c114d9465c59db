"""fit and sweep, each as a few steps over a SparkSession."""

import contextlib
import json
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pyspark.sql import SparkSession

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import OneHot, as_place
from bwkm_spark.core.log import logger
from bwkm_spark.core.scores import SampleEvaluator
from bwkm_spark.core.settings import SIZE_LIMITS, Settings
from bwkm_spark.job.input.locating import Located, find_input
from bwkm_spark.job.input.reading import InputTable
from bwkm_spark.job.input.selection import Selection, announce, fold, match_column, select
from bwkm_spark.job.options import estimator_params
from bwkm_spark.job.output import results
from bwkm_spark.job.output.folder import Output, open_output
from bwkm_spark.job.progress import only_warning
from bwkm_spark.job.steps import columns_for, load_model, read_protected
from bwkm_spark.ml.centers import checked_centers, with_categories
from bwkm_spark.ml.estimator import BWKMeans
from bwkm_spark.ml.evaluation import as_figures, named_scores
from bwkm_spark.ml.model import BWKMeansModel
from bwkm_spark.ml.profile import BWKMeansProfile, profiled_columns, read_profile
from bwkm_spark.ml.reporting import Subject, make_report
from bwkm_spark.ml.scoring import Scorer
from bwkm_spark.ml.sweep import BWKMeansSweep
from bwkm_spark.ml.training import Training, train, train_each
from bwkm_spark.model.geometry import DriftBaseline
from bwkm_spark.model.input import Input
from bwkm_spark.report.content import Progress, Wording
from bwkm_spark.spark.columns import check_order
from bwkm_spark.spark.platform.caching import cached

_WORDING = Wording(
    leave_out="Leave it out with --columns.",
    standardize="Pass --standardize",
    log="--log",
    profile="--profile",
    show_rows="--report-rows",
    all_centers="centers.csv",
)


def fit(spark: SparkSession, job: Namespace) -> str:
    with _opened(spark, job) as (output, source), contextlib.ExitStack() as held:
        earlier = load_model(spark, job.init_from) if job.init_from else None
        table = read_protected(spark, job, source, output, earlier)
        estimator, selection = _prepare(job, table, earlier, held)
        training = train(estimator, selection.df)
        lines, extra = [results.headline(training.fit)], {}
        if earlier:
            for own, other in training.geometry.moved_to_others(earlier._geometry).items():
                raise InputError(
                    f"On these rows, the centre of cluster {own} ends nearer to the old centre of "
                    f"cluster {other} than to its own, so its id would change its meaning. Nothing "
                    "is written. Check the input, or fit new clusters without --init-from."
                )
            extra["centerShifts"] = training.geometry.shifts_from(earlier._geometry).tolist()
            lines += results.moves(extra["centerShifts"])
        _write_model(output, job, training, selection, extra, SampleEvaluator(training.fit))
    done = training.fit
    lines.append(
        f"Stopped by {done.stop_reason} after {done.rounds} round(s) and {done.passes} pass(es). "
        f"Wrote {job.output}"
    )
    return "\n".join(lines)


def sweep(spark: SparkSession, job: Namespace) -> str:
    with _opened(spark, job) as (output, source), contextlib.ExitStack() as held:
        estimator, selection = _prepare(job, read_protected(spark, job, source, output), None, held)
        trainings = train_each(estimator, selection.df, job.k)
        result = BWKMeansSweep(trainings)
        for k, model in result.models.items():
            model.write().session(spark).save(f"{output.folder}/models/{k}")
        table = results.to_csv(["k", "cost"], result.costs.items())
        output.storage.write(f"{output.folder}/sweep.csv", table.encode())
        chosen, largest = trainings[result.suggestedK], trainings[max(trainings)]
        extra = result._figures()
        _write_model(output, job, chosen, selection, extra, SampleEvaluator(largest.fit))
    lines = [
        f"  k = {k:<4} cost {cost:<12.6g} silhouette {result.scores[k]['silhouette']:.3f}"
        for k, cost in result.costs.items()
    ]
    if result.scoresFrom == "sample":
        lines.append("The silhouettes are those of a sample.")
    if not result.standsOut:
        lines.append("No k stands out: no gaps part the rows. The suggestion is the costs' elbow.")
    return "\n".join([*lines, f"Suggested: {results.headline(chosen.fit)}. Wrote {job.output}"])


@contextlib.contextmanager
def _opened(spark: SparkSession, job: Namespace) -> Iterator[tuple[Output, Located]]:
    with open_output(spark, job.output, bool(job.overwrite)) as output:
        source = find_input(spark, job)
        output.protect(spark, source.files, "input")
        yield output, source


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
        table, columns, weight, categorical=categorical or (), profiled=job.profile or ()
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


def _write_model(
    output: Output,
    job: Namespace,
    training: Training,
    selection: Selection,
    extra: dict[str, Any],
    sample: SampleEvaluator,
) -> None:
    """Write the model, centers.csv, summary.json, any profile and the report."""
    folder = output.folder
    figures, scores = sample.score(training.geometry.index)
    if not sample.is_whole:
        with only_warning("The model keeps the mean distance of a sample"):
            figures = Scorer(training.params, training.geometry).measure(selection.df)
    sizes = training.fit.sizes.tolist()
    if sample.is_whole or figures.sizes.tolist() == sizes:  # else the table has moved on
        exact = DriftBaseline(sizes, figures.mean_distance, is_exact=True)
        training = replace(training, geometry=replace(training.geometry, drift_baseline=exact))
    model = training.make_model()
    model.write().session(selection.df.sparkSession).save(f"{folder}/model")
    output.check_shared(f"{folder}/model/data")
    extra = {**extra, "scores": as_figures(named_scores(scores)), "scoresFrom": sample.name}
    results.write_centers_csv(training, output.storage, f"{folder}/centers.csv")
    output.storage.write(f"{folder}/summary.json", results.summary_json(model, extra).encode())
    profile, scorer = None, model._scorer()
    if job.profile:
        with only_warning("The model is published without its profile, which failed"):
            profile = read_profile(scorer, selection.df, job.profile, "--profile")
    if profile:
        text = json.dumps(BWKMeansProfile(profile, scorer)._figures(), indent=2) + "\n"
        output.storage.write(f"{folder}/profile.json", text.encode())
    subject = Subject(
        df=selection.df,
        source=(job.input or job.table) + (f" where {job.where}" if job.where else ""),
        figures=extra,
        progress=Progress.of(training.fit),
        shows_rows=bool(job.report_rows),
        shown_columns=job.report_columns or [],
        profile=profile,
        wording=_WORDING,
        left_out=selection.describe_left_out(),
    )
    page = None
    with only_warning("The model is published without report.html, which failed"):
        report, cautions = make_report(scorer, training.fit, subject)
        page = report._page().encode()
        for caution in cautions:
            logger.warning("%s", caution)
    if page:
        output.storage.write(f"{folder}/report.html", page)
