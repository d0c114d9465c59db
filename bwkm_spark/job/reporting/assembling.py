"""The job's report."""

from argparse import Namespace
from functools import partial
from typing import Any

from bwkm_spark.core.log import logger
from bwkm_spark.job.input.selection import Selection, left_out_of
from bwkm_spark.job.progress import only_warning
from bwkm_spark.ml.reporting import Subject, make_report
from bwkm_spark.ml.training import Training
from bwkm_spark.report.content import Progress, Wording

_WORDING = Wording(
    leave_out="Leave it out with --columns.",
    standardize="Pass --standardize",
    no_rows="--no-report-rows",
    all_centers="centers.csv",
)


def report_page(
    job: Namespace, training: Training, selection: Selection, figures: dict[str, Any]
) -> str:
    """Render report.html, and log its warnings."""
    subject = Subject(
        df=selection.df,
        source=(job.input or job.table) + (f" where {job.where}" if job.where else ""),
        figures=figures,
        progress=Progress.of(training.fit),
        shows_rows=job.report_rows is not False,
        wording=_WORDING,
        left_out=left_out_of(selection, 60),
        guard=partial(only_warning, "The report shows no rows, since reading them failed"),
    )
    report, warnings = make_report(training.make_model()._scorer(), training.fit, subject)
    for warning in warnings:
        logger.warning("%s", warning)
    return report._page()
