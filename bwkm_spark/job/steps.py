"""What the commands share: a model to start from, and an input that suits it."""

from argparse import Namespace
from dataclasses import dataclass
from urllib.parse import unquote

from pyspark.sql import SparkSession

from bwkm_spark.job.input.filtering import filtered
from bwkm_spark.job.input.locating import Located
from bwkm_spark.job.input.reading import Table, read_input
from bwkm_spark.job.input.selection import fold
from bwkm_spark.job.input.text.totals import refuse_totals
from bwkm_spark.job.output.folder import Output
from bwkm_spark.job.storage import locate_input
from bwkm_spark.ml.model import BWKMeansModel
from bwkm_spark.model.geometry import Geometry
from bwkm_spark.spark.platform.paths import list_files


@dataclass(frozen=True)
class LoadedModel:
    model: BWKMeansModel
    geometry: Geometry
    path: str


def read_protected(
    spark: SparkSession,
    job: Namespace,
    source: Located,
    output: Output | None,
    model: BWKMeansModel | None = None,
) -> Table:
    table = read_input(spark, source, job, model.numFeatures if model else None)
    if output and source.files == [source.path]:  # a log, or a connector, may name other files
        output.protect(spark, map(unquote, table.df.inputFiles()), "input")
    categorical = job.categorical or (model and model.getCategoricalCols()) or []
    kept = filtered(table, job.where, categorical) if job.where else table
    if source.format == "csv" and job.check_totals is not False:
        refuse_totals(table.text, kept.df)
    return kept


def load_model(spark: SparkSession, path: str) -> LoadedModel:
    """Load from a saved model's folder, or from a job's output that holds one."""
    path = locate_input(spark, path)[1]
    is_save = list_files(spark, f"{path}/metadata")
    if not is_save and list_files(spark, f"{path}/model"):
        path += "/model"
    return LoadedModel(*BWKMeansModel.read().session(spark).load_with_geometry(path), path)


def columns_for(model: BWKMeansModel, job: Namespace) -> tuple[list[str], list[str]]:
    """The numbers or the vector, and the categorical columns."""
    categorical = model.getCategoricalCols() or []
    numbers = model.getFeaturesCols() or ([] if categorical else [model.getFeaturesCol()])
    categorical = _in_order(categorical, job.categorical)
    given = [name for name in job.columns or [] if fold(name) not in map(fold, categorical)]
    return _in_order(numbers, given), categorical


def _in_order(own: list[str], given: list[str] | None) -> list[str]:
    """The model's own columns keep the model's order, however they are listed."""
    return own if not given or sorted(map(fold, given)) == sorted(map(fold, own)) else given
