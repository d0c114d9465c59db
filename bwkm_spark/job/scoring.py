"""The predict command."""

import contextlib
import logging
from argparse import Namespace

from pyspark.sql import DataFrame, SparkSession

from bwkm_spark.job.input.locating import find_input
from bwkm_spark.job.input.reading import Table
from bwkm_spark.job.input.selection import announce_features, fold, select
from bwkm_spark.job.options import estimator_params
from bwkm_spark.job.output import drift
from bwkm_spark.job.output.catalog import Target
from bwkm_spark.job.output.folder import open_output
from bwkm_spark.job.output.writing import read_back, write_rows
from bwkm_spark.job.steps import columns_for, load_model, read_protected
from bwkm_spark.ml.model import BWKMeansModel, geometry_of

logger = logging.getLogger("bwkm_spark")


def predict(spark: SparkSession, job: Namespace) -> str:
    overwrite, format = bool(job.overwrite), job.output_format or "parquet"
    target = Target.of(spark, job.output_table, overwrite) if job.output_table else None
    folder = open_output(spark, job.output, overwrite) if job.output else contextlib.nullcontext()
    with folder as output:
        source = find_input(spark, job)
        if output:
            output.protect(spark, source.files, "input")
        model, model_path = load_model(spark, job.model)
        if output:
            output.protect(spark, [model_path], "model")
        table = read_protected(spark, job, source, output, model)
        rows = _scored(model, table, job, keep_text=format.lower() == "csv")
        if target:
            target.protect(table.df, [*source.files, model_path])
            target.write(rows, job.output_format)
            rows = spark.table(target.name)
        elif output:
            write_rows(rows, format, output.folder)
            output.check_shared(output.folder)
            rows = read_back(rows, format, output.folder)
        added, geometry = (model.getPredictionCol(), model.getDistanceCol()), geometry_of(model)
        found = drift.Drift.of(rows, *added, len(geometry.centers), geometry.usual)
        if output:
            output.storage.write(f"{output.folder}/{drift.FILE}", found.as_json().encode())
    where = f"table {target.name}" if target else job.output
    return "\n".join(
        [*found.lines(), f"Wrote {where}: the input's columns, plus {' and '.join(added)}"]
    )


def _scored(model: BWKMeansModel, table: Table, job: Namespace, keep_text: bool) -> DataFrame:
    (features, categorical), weight = columns_for(model, job), model.getWeightCol()
    weight = weight if weight and fold(weight) in map(fold, table.df.columns) else ""
    selection = select(table, features, weight or None, job.decimal, keep_text, categorical)
    announce_features(selection)
    columns = selection.df.columns
    for name, value in {**selection.params(), **estimator_params(job)}.items():
        getattr(model, f"set{name[0].upper()}{name[1:]}")(value)
    model.setPredictionCol(job.prediction_col or _free_name("cluster", columns))
    model.setDistanceCol(job.distance_col or _free_name("distance", columns))
    return selection.with_texts(model.transform(selection.df))


def _free_name(name: str, columns: list[str]) -> str:
    if name not in map(fold, columns):
        return name
    logger.warning("The input has a column %r, so ours is named %r.", name, f"bwkm_{name}")
    return f"bwkm_{name}"
