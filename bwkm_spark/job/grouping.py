"""fit and sweep with --group-by: one model for each group."""

import json
import unicodedata
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import SparkSession

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.fitted import source_of
from bwkm_spark.job.output.folder import open_output
from bwkm_spark.job.output.results import as_cell, to_csv
from bwkm_spark.job.preparing import read_and_prepare
from bwkm_spark.job.progress import only_warning
from bwkm_spark.ml.grouped.estimator import GroupedBWKMeans
from bwkm_spark.ml.reporting import listed_settings
from bwkm_spark.model.groups.groups import Groups
from bwkm_spark.model.groups.tables import centers_table, summary_table
from bwkm_spark.report import groups as report
from bwkm_spark.report.figures import percent

# The terminal names so many of the groups that fit worst.
_SHOWN = 3
_TOTALS = {
    "numClusters": "k",
    "numRows": "size",
    "trainingCost": "trainingCost",
    "numSkipped": "numSkipped",
    "numImputed": "numImputed",
    "numGroupsWithFewRows": "hasFewRows",
}


def fit_groups(spark: SparkSession, job: Namespace) -> str:
    with open_output(spark, job.output, bool(job.overwrite)) as output, ExitStack() as held:
        estimator, selection = read_and_prepare(spark, job, output, None, held)
        ks = job.k if job.command == "sweep" else None
        grouped = GroupedBWKMeans(estimator=estimator, groupCols=selection.keys, ks=ks)
        model = grouped.fit(selection.df)
        if selection.is_from_text:
            _refuse_lookalikes(model._groups)
        model.write().session(spark).save(f"{output.folder}/model")
        output.check_shared(f"{output.folder}/model/groups")
        groups = model._groups
        totals = {name: pc.sum(groups.table[own]).as_py() for name, own in _TOTALS.items()}
        files = {
            "centers.csv": _as_csv(centers_table(groups, model._input()), groups),
            "groups.csv": _as_csv(summary_table(groups), groups),
            "summary.json": json.dumps({"numGroups": len(groups), **totals}, indent=2) + "\n",
        }
        with only_warning("The model is published without report.html, which failed"):
            settings = listed_settings(estimator, selection.describe_left_out())
            settings = [[name, ks if ks and name == "k" else value] for name, value in settings]
            page = report.report_on_groups(
                groups, source_of(job), [["groups", selection.keys], *settings]
            )
            files["report.html"] = page._page()
        for name, text in files.items():
            output.storage.write(f"{output.folder}/{name}", text.encode())
    lines = [report.title(groups), *report.notes(groups)]
    if worst := groups.table.take(report.worst(groups, _SHOWN)).to_pylist():
        lines.append("The clusters explain the least of the variance in:")
    for own in worst:
        lines.append(
            f"  {groups.columns.describe(own['key'])}: {percent(own['explainedVariance'])}"
        )
    return "\n".join([*lines, f"Wrote {job.output}"])


def _refuse_lookalikes(groups: Groups) -> None:
    """Refuse two keys that differ only by spaces around them, or by how an accent is stored."""
    seen: dict[tuple[str, ...], list[str | None]] = {}
    for key in groups.keys:
        looks = tuple(unicodedata.normalize("NFC", (text or "").strip()) for text in key)
        if (other := seen.setdefault(looks, key)) != key:
            raise InputError(
                f"The groups {other!a} and {key!a} look alike, but are spelt with other spaces or "
                "accents. Write them alike, or as Parquet if they are meant to differ."
            )


def _as_csv(table: pa.Table, groups: Groups) -> str:
    """Write a table whose first columns are keys. Lists and maps become JSON."""
    is_text = [kind == "text" for kind in groups.columns.kinds]

    def cells(j: int, column: pa.Array) -> list[Any]:
        values = column.to_pylist()
        if pa.types.is_nested(column.type):
            convert = dict if pa.types.is_map(column.type) else list
            return [json.dumps(convert(value), ensure_ascii=False) for value in values]
        return [text and as_cell(text) for text in values] if any(is_text[j : j + 1]) else values

    def rows() -> Iterator[Any]:
        for batch in table.to_batches(4096):
            yield from zip(*map(cells, range(batch.num_columns), batch.columns), strict=True)

    return to_csv(table.column_names, rows())
