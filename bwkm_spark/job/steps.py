"""What the commands share: an input that is safe from the output, and a model's columns."""

from argparse import Namespace
from urllib.parse import unquote

from pyspark.sql import SparkSession

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.input.filtering import filtered
from bwkm_spark.job.input.locating import Located
from bwkm_spark.job.input.reading import InputTable, read_input
from bwkm_spark.job.input.selection import fold
from bwkm_spark.job.input.text.totals import refuse_totals
from bwkm_spark.job.output.folder import Output
from bwkm_spark.job.storage import locate_input
from bwkm_spark.ml.digest import BWKMeansDigest
from bwkm_spark.ml.grouped.model import GroupedBWKMeansModel
from bwkm_spark.ml.model import BWKMeansModel
from bwkm_spark.ml.saving.persistence import Reader
from bwkm_spark.model.groups.groups import KIND
from bwkm_spark.spark.platform.paths import list_files

AnyModel = BWKMeansModel | GroupedBWKMeansModel


def read_protected(
    spark: SparkSession,
    job: Namespace,
    source: Located,
    output: Output | None,
    model: AnyModel | None = None,
) -> InputTable:
    table = read_input(spark, source, job, model.numFeatures if model else None)
    if output and source.files == [source.path]:  # a log, or a connector, may name other files
        output.protect(spark, map(unquote, table.df.inputFiles()), "input")
    categorical = job.categorical or (model and model.getCategoricalCols()) or []
    kept = filtered(table, job.where, [*categorical, *keys_for(model, job)]) if job.where else table
    if source.format == "csv" and job.check_totals is not False:
        refuse_totals(table.text, kept.df)
    return kept


def load_model(spark: SparkSession, path: str) -> BWKMeansModel:
    return BWKMeansModel.read().session(spark).load(locate_input(spark, path)[1])


def load_any_model(spark: SparkSession, path: str) -> AnyModel:
    """Load a model, whether or not it is grouped."""
    reader: Reader[AnyModel] = Reader(
        {"BWKMeansModel": BWKMeansModel._restore, KIND: GroupedBWKMeansModel._restore}
    )
    return reader.session(spark).load(locate_input(spark, path)[1])


def load_digest(spark: SparkSession, path: str) -> BWKMeansDigest:
    """Load the digest in an output, or one that Python has saved."""
    full = locate_input(spark, path)[1]
    if list_files(spark, f"{full}/model") and not list_files(spark, f"{full}/digest"):
        raise InputError(
            f"{path} holds a model, but no digest. Run fit once more on all the rows so far, with "
            "--digest, and with --init-from to keep the ids."
        )
    return BWKMeansDigest.load(full)


def columns_for(model: AnyModel, job: Namespace) -> tuple[list[str], list[str]]:
    """Name the numbers or the vector, and the categorical columns: the flags', or the model's."""
    categorical = job.categorical or model.getCategoricalCols() or []
    own = model.getFeaturesCols() or ([] if categorical else [model.getFeaturesCol()])
    given = [name for name in job.columns or [] if fold(name) not in map(fold, categorical)]
    return given or own, categorical


def keys_for(model: AnyModel | None, job: Namespace) -> list[str]:
    """Name the columns of a row's group: the flag's, or the model's."""
    return job.group_by or (model.getGroupCols() if isinstance(model, GroupedBWKMeansModel) else [])
