"""fit and sweep, each as a few steps over a SparkSession."""

from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace

from pyspark.sql import DataFrame, SparkSession

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.scores import SampleEvaluator
from bwkm_spark.job.fitted import write_digest, write_model
from bwkm_spark.job.input.selection import Selection
from bwkm_spark.job.options import estimator_params
from bwkm_spark.job.output import results
from bwkm_spark.job.output.folder import Output, open_output
from bwkm_spark.job.preparing import read_and_prepare
from bwkm_spark.job.steps import load_digest, load_model
from bwkm_spark.job.storage import locate_input
from bwkm_spark.ml.digest import BWKMeansDigest
from bwkm_spark.ml.estimator import BWKMeans
from bwkm_spark.ml.model import BWKMeansModel
from bwkm_spark.ml.sweep import BWKMeansSweep
from bwkm_spark.ml.training import Training, train, train_each
from bwkm_spark.model.centers import listed_centers
from bwkm_spark.report.content import SCORED_ON


def fit(spark: SparkSession, job: Namespace) -> str:
    with open_output(spark, job.output, bool(job.overwrite)) as output, ExitStack() as held:
        earlier = load_model(spark, job.init_from) if job.init_from else None
        estimator, rows, selection = _input(spark, job, output, earlier, held)
        if job.digest:
            training = _with_digest(estimator, rows, job, output)
        else:
            training = train(estimator, rows)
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
        write_model(spark, output, job, training, selection, extra, SampleEvaluator(training.fit))
    done = training.fit
    lines.append(
        f"Stopped by {done.stop_reason} after {done.rounds} round(s) and {done.passes} pass(es). "
        f"Wrote {job.output}"
    )
    return "\n".join(lines)


def sweep(spark: SparkSession, job: Namespace) -> str:
    with open_output(spark, job.output, bool(job.overwrite)) as output, ExitStack() as held:
        estimator, rows, selection = _input(spark, job, output, None, held)
        trainings = train_each(estimator, rows, job.k)
        result = BWKMeansSweep(trainings)
        for k, model in result.models.items():
            model.write().session(spark).save(f"{output.folder}/models/{k}")
        table = results.to_csv(["k", "cost"], result.costs.items())
        output.storage.write(f"{output.folder}/sweep.csv", table.encode())
        chosen = trainings[result.suggestedK]
        sample = SampleEvaluator(trainings[max(trainings)].fit)
        write_model(spark, output, job, chosen, selection, result._figures(), sample)
    lines = [
        f"  k = {k:<4} cost {cost:<12.6g} silhouette {result.scores[k]['silhouette']:.3f}"
        for k, cost in result.costs.items()
    ]
    if not sample.is_whole:
        lines.append(f"The silhouettes are those of {SCORED_ON[sample.name]}.")
    if not result.standsOut:
        lines.append("No k stands out: no gaps part the rows. The suggestion is the costs' elbow.")
    return "\n".join([*lines, f"Suggested: {results.headline(chosen.fit)}. Wrote {job.output}"])


def _input(
    spark: SparkSession,
    job: Namespace,
    output: Output,
    earlier: BWKMeansModel | None,
    held: ExitStack,
) -> tuple[BWKMeans, DataFrame | BWKMeansDigest, Selection | None]:
    """Open the rows or the digest, and set an estimator up for that."""
    if not job.from_digest:
        estimator, selection = read_and_prepare(spark, job, output, earlier, held)
        return estimator, selection.df, selection
    if job.digest:
        output.build_on_the_old_one()
    else:
        output.protect(spark, [locate_input(spark, job.from_digest)[1]], "digest")
    return BWKMeans(**estimator_params(job)), load_digest(spark, job.from_digest), None


def _with_digest(
    estimator: BWKMeans, rows: DataFrame | BWKMeansDigest, job: Namespace, output: Output
) -> Training:
    """Write a digest, fit it, and measure its clusters on any rows.

    Centres that were fitted on the rows would move in the first update, whatever its batch held.
    """
    for name in estimator._settings().size_limits:
        raise InputError(
            f"{name} needs the rows, so no update from a digest could keep to it. Leave out "
            "--digest, and refit on the rows with --init-from."
        )
    digest = rows if isinstance(rows, BWKMeansDigest) else estimator.digest(rows, job.batch_id)
    write_digest(output, digest)
    found = train(estimator, digest)
    if rows is digest:
        return found
    measuring = estimator.copy().setInitialCenters(listed_centers(found.geometry)).setMaxIter(0)
    exact = train(measuring.setK(len(found.fit.centers)), rows)
    return replace(
        exact, params=estimator, fit=replace(exact.fit, stop_reason=found.fit.stop_reason)
    )
