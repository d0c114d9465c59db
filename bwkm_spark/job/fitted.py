"""Writing what a fit has found into the output."""

import json
import tempfile
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from bwkm_spark.core.log import logger
from bwkm_spark.core.scores import ClusterFigures, SampleEvaluator
from bwkm_spark.job.input.selection import Selection
from bwkm_spark.job.output import results
from bwkm_spark.job.output.folder import Output
from bwkm_spark.job.progress import only_warning
from bwkm_spark.ml.digest import BWKMeansDigest
from bwkm_spark.ml.evaluation import as_figures, named_scores
from bwkm_spark.ml.profile import BWKMeansProfile, read_profile
from bwkm_spark.ml.reporting import Subject, make_report
from bwkm_spark.ml.scoring import Scorer
from bwkm_spark.ml.training import Training
from bwkm_spark.model.digests.format import encode_digest
from bwkm_spark.model.geometry import DriftBaseline
from bwkm_spark.model.saving.files import ArrowStore
from bwkm_spark.model.saving.writing import write_save
from bwkm_spark.report.content import Progress, Wording

_WORDING = Wording(
    leave_out="Leave it out with --columns.",
    standardize="Pass --standardize",
    log="--log",
    profile="--profile",
    show_rows="--report-rows",
    all_centers="centers.csv",
)


def write_model(
    spark: SparkSession,
    output: Output,
    job: Namespace,
    training: Training,
    selection: Selection | None,
    extra: dict[str, Any],
    sample: SampleEvaluator,
) -> None:
    """Write the model, centers.csv, summary.json, any profile and the report.

    A fit of a digest has no selection.
    """
    folder = output.folder
    figures, scores = sample.score(training.geometry.index)
    if selection:
        training = _with_exact_distance(training, selection, figures if sample.is_whole else None)
    model = training.make_model()
    model.write().session(spark).save(f"{folder}/model")
    output.check_shared(f"{folder}/model/data")
    extra = {**extra, "scores": as_figures(named_scores(scores)), "scoresFrom": sample.name}
    results.write_centers_csv(training, output.storage, f"{folder}/centers.csv")
    output.storage.write(f"{folder}/summary.json", results.summary_json(model, extra).encode())
    profile, scorer = None, model._scorer()
    if selection and job.profile:
        with only_warning("The model is published without its profile, which failed"):
            profile = read_profile(scorer, selection.df, job.profile, "--profile")
    if profile:
        text = json.dumps(BWKMeansProfile(profile, scorer)._figures(), indent=2) + "\n"
        output.storage.write(f"{folder}/profile.json", text.encode())
    subject = Subject(
        df=selection.df if selection else None,
        source=source_of(job),
        figures=extra,
        progress=Progress.of(training.fit),
        shows_rows=bool(job.report_rows),
        shown_columns=job.report_columns or [],
        profile=profile,
        wording=_WORDING,
        left_out=selection.describe_left_out() if selection else None,
    )
    page = None
    with only_warning("The model is published without report.html, which failed"):
        report, cautions = make_report(scorer, training.fit, subject)
        page = report._page().encode()
        for caution in cautions:
            logger.warning("%s", caution)
    if page:
        output.storage.write(f"{folder}/report.html", page)


def source_of(job: Namespace) -> str:
    """Say what was clustered."""
    if job.command == "update":
        return f"the digest in {job.model}, with batch {job.batch_id}"
    if job.from_digest:
        return f"the digest in {job.from_digest}"
    return f"{job.input or job.table}" + (f" where {job.where}" if job.where else "")


def _with_exact_distance(
    training: Training, selection: Selection, figures: ClusterFigures | None
) -> Training:
    """Give the model the mean distance of all rows: from their figures, or else from a pass."""
    if figures is None:
        with only_warning("The model keeps the mean distance of a sample"):
            figures = Scorer(training.params, training.geometry).measure(selection.df)
        if figures is None or (figures.sizes != training.fit.sizes).any():  # the table has moved on
            return training
    exact = DriftBaseline(training.fit.sizes.tolist(), figures.mean_distance, is_exact=True)
    return replace(training, geometry=replace(training.geometry, drift_baseline=exact))


def write_digest(output: Output, digest: BWKMeansDigest) -> None:
    """Write the digest from the driver, which spares Spark's jobs and a Python worker."""
    with tempfile.TemporaryDirectory() as local:
        write_save(*ArrowStore.at(local), encode_digest(digest._digest))
        for file in Path(local).glob("*/*"):
            output.storage.upload(file, f"{output.folder}/digest/{file.relative_to(local)}")
