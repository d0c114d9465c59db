"""The predict command."""

import contextlib
from argparse import Namespace

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError, TooMuchDrift
from bwkm_spark.core.log import logger
from bwkm_spark.job.catalog.target import Target
from bwkm_spark.job.input.defaults import fields_in
from bwkm_spark.job.input.locating import find_input
from bwkm_spark.job.input.reading import InputTable, is_passed_on
from bwkm_spark.job.input.selection import Selection, announce, fold, match_column, select
from bwkm_spark.job.options import estimator_params
from bwkm_spark.job.output import drift
from bwkm_spark.job.output.folder import open_output
from bwkm_spark.job.output.writing import read_back, writer_of
from bwkm_spark.job.progress import only_warning
from bwkm_spark.job.steps import AnyModel, columns_for, keys_for, load_any_model, read_protected
from bwkm_spark.job.storage import locate_input
from bwkm_spark.ml.drift import drift_of
from bwkm_spark.ml.model import BWKMeansModel
from bwkm_spark.model.drift import Drift
from bwkm_spark.model.outputs import Outputs
from bwkm_spark.spark.columns import quoted
from bwkm_spark.spark.platform.caching import snapshot


def predict(spark: SparkSession, job: Namespace) -> str:
    overwrite, format = bool(job.overwrite), job.output_format or "parquet"
    target = None
    if job.output_table:
        target = Target.of(spark, job.output_table, overwrite, job.output_format, job.replace_where)
    # A rerun of the same rows may replace their figures too.
    spare = [drift.FILE] if job.replace_where else []
    folder = (
        open_output(spark, job.output, overwrite, spare) if job.output else contextlib.nullcontext()
    )
    with folder as output:
        source = find_input(spark, job)
        model, model_path = load_any_model(spark, job.model), locate_input(spark, job.model)[1]
        _check_flags(model, job)
        if output:
            output.protect(spark, source.files, "input")
            output.protect(spark, [model_path], "model")
        table = read_protected(spark, job, source, output, model)
        if (overwrite or job.replace_where) and not job.allow_empty and not table.df.take(1):
            raise InputError(
                f"The input has no rows{f' where {job.where}' if job.where else ''}, so the output "
                "is left as it was. If no rows are to replace the earlier ones, pass --allow-empty."
            )
        selection = _prepare(model, table, job, keep_text=format.lower() == "csv")
        rows = _scored(model, table, selection, job, source.format, format.lower())
        found = None
        if target:
            written = [output.folder] if output else []
            target.protect(table.df, [*source.files, model_path, *written])
            found = _write_table(target, rows, model, selection, job.max_drift)
        elif output:
            writer_of(rows, format).save(output.folder)
            output.check_shared(output.folder)
            written_rows = read_back(rows, format, output.folder, _added(model)[:2])
            found = _checked_drift(written_rows, model, selection, job.max_drift)
        if found and output:
            output.storage.write(f"{output.folder}/{drift.FILE}", drift.as_json(found).encode())
    lines = drift.lines(found) if found else []
    where = f"table {target.name}" if target else job.output
    *first, last = _added(model)
    added = f"{', '.join(first)} and {last}"
    return "\n".join([*lines, f"Wrote {where}: the input's columns, plus {added}"])


def _check_flags(model: AnyModel, job: Namespace) -> None:
    if not isinstance(model, BWKMeansModel):
        if job.max_drift is not None:
            raise InputError(
                "--max-drift compares the clusters of one model, and this one has others for each "
                "group. Leave the flag out."
            )
    elif job.group_by or job.handle_unseen_groups:
        raise InputError(
            f"The model in {job.model} has no groups. Leave out --group-by and "
            "--handle-unseen-groups, or fit with --group-by."
        )
    elif job.max_drift is not None and not model._geometry.drift_baseline:
        raise InputError(
            "--max-drift needs the sizes of the fit's clusters, and this model was saved "
            "without them. Refit it with --init-from, or leave the flag out."
        )


def _added(model: AnyModel) -> list[str]:
    return list(filter(None, Outputs.of(model._settings()).names))


def _write_table(
    target: Target, rows: DataFrame, model: AnyModel, selection: Selection, limit: float | None
) -> Drift | None:
    """Write the rows. With a limit, they are held still, and checked first."""
    if limit is not None:
        with snapshot(rows, "MEMORY_AND_DISK", is_repeatable=False) as held:
            found = _checked_drift(held, model, selection, limit)
            target.write(held, rounded=_added(model)[1:])
        return found
    target.write(rows, rounded=_added(model)[1:])
    with only_warning("The table is written, but its rows could not be summed up"):
        return _checked_drift(target.written(), model, selection, None)
    return None


def _checked_drift(
    scored: DataFrame, model: AnyModel, selection: Selection, limit: float | None
) -> Drift | None:
    if not isinstance(model, BWKMeansModel):
        return None
    found = drift_of(model._scorer(), selection.df, scored, *_added(model)[:2])
    if limit is not None and (excess := drift.excess(found, limit)):
        remedy = "so nothing is published. Check the input, refit the model, or raise the limit."
        raise TooMuchDrift("\n".join([f"{excess}, {remedy}", *drift.lines(found)]))
    return found


def _prepare(model: AnyModel, table: InputTable, job: Namespace, keep_text: bool) -> Selection:
    """Choose the columns, and set the model up for them."""
    for column in table.unreadable:
        if is_passed_on(job, column.name):
            raise column.refusal("pass --drop-columns to leave it out of the output")
    (features, categorical), weight = columns_for(model, job), model.getWeightCol()
    present = [*table.df.columns, *dict(fields_in(table.df.schema))]
    weight = weight if weight and fold(weight) in map(fold, present) else ""
    selection = select(
        table, features, weight or None, keep_text, categorical, group_by=keys_for(model, job)
    )
    announce(selection, with_others=False)
    columns = selection.df.columns
    # The model keeps the name of a weight column that these rows lack, for the drift to know.
    fitted: dict[str, object] = {"weightCol": selection.weight or model.getWeightCol()}
    fitted |= {"groupCols": selection.keys} if selection.keys else {}
    model._assign({**selection.params(), **fitted, **estimator_params(job)})
    model.setPredictionCol(job.prediction_col or _free_name("cluster", columns))
    model.setDistanceCol(job.distance_col or _free_name("distance", columns))
    model.setNearestCol(job.nearest_col).setOutlierScoreCol(job.outlier_score_col)
    return selection


def _scored(
    model: AnyModel,
    table: InputTable,
    selection: Selection,
    job: Namespace,
    source_format: str,
    format: str,
) -> DataFrame:
    """Add the model's columns to the input's own, which stay as they are."""
    known = [*table.df.columns, *(column.name for column in table.unreadable)]
    dropped = [match_column(name, known, "--drop-columns") for name in job.drop_columns or []]
    keep_text, columns = format == "csv", selection.df.columns
    rows = selection.with_texts(model.transform(selection.df))
    if job.nearest_col and keep_text:  # CSV has no arrays
        rows = rows.withColumn(job.nearest_col, F.to_json(quoted(job.nearest_col)))
    if source_format == "csv" and not keep_text:
        others = [name for name in table.text.counts if name in selection.left_out]
        if exact := table.text.exact_numbers(others):
            rows = rows.withColumns({name: table.text.as_number(name) for name in exact})
    return rows.drop(*(quoted(name) for name in dropped if name in columns)) if dropped else rows


def _free_name(name: str, columns: list[str]) -> str:
    if name not in map(fold, columns):
        return name
    logger.info("the input has a column %r, so ours is named %r", name, f"bwkm_{name}")
    return f"bwkm_{name}"
