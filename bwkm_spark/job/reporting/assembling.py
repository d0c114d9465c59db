"""Gathering what the job's report shows."""

from argparse import Namespace
from typing import Any

from bwkm_spark.core.errors import listed
from bwkm_spark.core.log import logger
from bwkm_spark.job.input.selection import Selection, left_out_of
from bwkm_spark.job.progress import only_warning
from bwkm_spark.job.reporting.cautions import cautions
from bwkm_spark.job.reporting.examples import read_examples
from bwkm_spark.ml.training import Training
from bwkm_spark.report.content import Content
from bwkm_spark.report.page import render_report
from bwkm_spark.report.view import View

_HIDDEN_PARAMS = (
    *("featuresCol", "featuresCols", "categoricalCols", "predictionCol", "initialCenters"),
    *("initSteps", "solver", "maxBlockSizeInMB"),
)


def make_report(
    job: Namespace, training: Training, selection: Selection, figures: dict[str, Any]
) -> str:
    """Render report.html, and log its warnings."""
    view, examples = View.of(training.fit, training.geometry), None
    warnings = cautions(view)
    for warning in warnings:
        logger.warning("%s", warning)
    if job.report_rows is not False:
        with only_warning("The report shows no rows, since reading them failed"):
            examples = read_examples(training, selection, view.telling)
    content = Content(
        source=(job.input or job.table) + (f" where {job.where}" if job.where else ""),
        settings=_settings(training, selection),
        figures=figures,
        warnings=warnings,
        examples=examples,
    )
    return render_report(training.fit, view, content)


def _settings(training: Training, selection: Selection) -> list[list[Any]]:
    rows: list[list[Any]] = [["columns used", listed(selection.features, 60) or "none"]]
    if selection.categorical:
        rows.append(["categorical columns", listed(selection.categorical, 60)])
    rows.append(["columns left out", left_out_of(selection, 60) or "none"])
    values = {param.name: value for param, value in training.params.extractParamMap().items()}
    values["k"] = training.k
    return rows + [[name, values[name]] for name in sorted(values) if name not in _HIDDEN_PARAMS]
