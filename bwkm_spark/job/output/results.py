"""A fitted model as centers.csv, summary.json and a few lines for the terminal."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from typing import Any

from bwkm_spark.core.result import Fit
from bwkm_spark.ml.model import BWKMeansModel
from bwkm_spark.ml.summary import figures


def to_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    # Quoting every name keeps it in one cell, whichever separator a spreadsheet expects.
    risky = any(mark in name for name in header for mark in ";\t\r\n")
    quoting = csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL
    csv.writer(text, lineterminator="\n", quoting=quoting).writerow(map(_as_text, header))  # type: ignore[arg-type]
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _as_text(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the name as a formula."""
    formula = name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r"))
    return "'" + name if formula else name


def centers_csv(fit: Fit) -> str:
    own, names = ["cluster", "size"], fit.space.feature_names
    header = list(own)
    for name in names:
        while name in own or (name in header and name not in names):
            name = f"feature_{name}"
        header.append(name)
    pairs = zip(fit.sizes.tolist(), fit.space.unmap(fit.centers), strict=True)
    return to_csv(header, ([i, size, *center.tolist()] for i, (size, center) in enumerate(pairs)))


def summary_json(model: BWKMeansModel, extra: dict[str, Any]) -> str:
    summary = model.summary
    return json.dumps({**figures(summary), **extra, "history": summary.history}, indent=2) + "\n"


def headline(model: BWKMeansModel) -> str:
    summary = model.summary
    skipped = f" ({summary.numSkipped:,} invalid rows skipped)" if summary.numSkipped else ""
    return (
        f"{summary.k} clusters of {sum(summary.clusterSizes):,} rows{skipped}, "
        f"cost {summary.trainingCost:.6g}"
    )
