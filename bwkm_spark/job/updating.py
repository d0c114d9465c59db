"""The update command: a batch joins the digest, and the model is refitted on that."""

from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace

from pyspark.sql import SparkSession

from bwkm_spark.core.scores import SampleEvaluator
from bwkm_spark.job.fitted import write_digest, write_model
from bwkm_spark.job.output import results
from bwkm_spark.job.output.folder import open_output
from bwkm_spark.job.preparing import read_and_prepare
from bwkm_spark.job.steps import load_digest, load_model
from bwkm_spark.job.storage import locate_input
from bwkm_spark.ml.digest import BWKMeansDigest
from bwkm_spark.ml.estimator import BWKMeans
from bwkm_spark.ml.training import Training, train
from bwkm_spark.model.centers import listed_centers
from bwkm_spark.model.geometry import Geometry

# Two searches on the same rows differ by far less than this share of the cost.
_CLEARLY = 0.03


def update(spark: SparkSession, job: Namespace) -> str:
    path, overwrite = job.output or job.model, bool(job.overwrite or not job.output)
    with open_output(spark, path, overwrite) as output, ExitStack() as held:
        output.build_on_the_old_one()
        history, earlier = load_digest(spark, job.model), load_model(spark, job.model)
        estimator, selection = read_and_prepare(spark, job, output, earlier, held)
        batch = estimator.digest(selection.df, job.batch_id, history._digest.capacity)
        digest = history.merge(batch, 0.5 ** (1 / job.half_life) if job.half_life else 1.0)
        if is_held := digest.numRows == history.numRows:
            lines = [f"The digest already holds batch {job.batch_id}, so nothing changes."]
            if output.is_at(spark, locate_input(spark, job.model)[1]):
                output.give_up()
                return lines[0]
        else:
            lines = [f"Merged the {batch.numRows:,} rows of batch {job.batch_id}."]
        if digest._digest.imputed:  # the history keeps its gaps, whatever this batch was allowed
            estimator.setHandleInvalid("impute")
        training = train(estimator.copy().setMaxIter(0) if is_held else estimator, digest)
        training, notes = _with_kept_ids(training, estimator, digest, earlier._geometry)
        fresh = train(estimator.copy().setInitialCenters(None).setK(training.k), digest).fit.cost
        shifts = training.geometry.shifts_from(earlier._geometry).tolist()
        extra = {"centerShifts": shifts, "freshCost": fresh, "numBatches": len(digest.batchIds)}
        write_digest(output, digest)
        write_model(spark, output, job, training, None, extra, SampleEvaluator(training.fit))
    if fresh < (1 - _CLEARLY) * training.fit.cost:
        notes.append(
            f"A fresh search would cost {1 - fresh / training.fit.cost:.1%} less than these ids "
            f"do. For new ids, run fit with --from-digest {path} --digest --k {training.k}."
        )
    lines += [results.headline(training.fit), *results.moves(shifts), *notes]
    return "\n".join([*lines, f"Wrote {path}"])


def _with_kept_ids(
    training: Training, estimator: BWKMeans, digest: BWKMeansDigest, earlier: Geometry
) -> tuple[Training, list[str]]:
    """Hold back each centre that would end nearer to another old centre than to its own."""
    strays = training.geometry.moved_to_others(earlier)
    if not strays:
        return training, []
    centers = listed_centers(training.geometry.held_back(earlier))
    held = train(estimator.copy().setInitialCenters(centers).setMaxIter(0), digest)
    return replace(held, params=estimator), [
        f"Cluster {own} was held back, as it would have taken the place of cluster {other}."
        for own, other in strays.items()
    ]
