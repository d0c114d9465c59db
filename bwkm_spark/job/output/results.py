"""A fitted model as centers.csv, summary.json and a few lines for the terminal."""

import csv
import io
import json
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bwkm_spark.core.limits import BLOCK_CENTER_VALUES
from bwkm_spark.core.result import Fit
from bwkm_spark.job.storage import Storage
from bwkm_spark.ml.model import BWKMeansModel
from bwkm_spark.ml.summary import figures

_MAX_MOVES = 200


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


def write_centers_csv(fit: Fit, storage: Storage, path: str) -> None:
    own, names = ["cluster", "size"], fit.space.feature_names
    header = list(own)
    for name in names:
        while name in own or (name in header and name not in names):
            name = f"feature_{name}"
        header.append(name)
    if fit.centers.size <= BLOCK_CENTER_VALUES:
        pairs = zip(fit.sizes.tolist(), fit.space.unmap(fit.centers).tolist(), strict=True)
        rows = ([i, size, *center] for i, (size, center) in enumerate(pairs))
        storage.write(path, to_csv(header, rows).encode())
        return
    # Arrow writes the same digits many times sooner, though 1.0 as 1.
    with tempfile.TemporaryDirectory() as scratch:
        with Path(scratch, "centers.csv").open("wb") as file:
            file.write(to_csv(header, []).encode())
            step = BLOCK_CENTER_VALUES // len(names)
            for ids in np.split(np.arange(len(fit.centers)), range(step, len(fit.centers), step)):
                columns = [ids, fit.sizes[ids], *fit.space.unmap(fit.centers[ids]).T.copy()]
                table = pa.table(columns, list(map(str, range(len(columns)))))
                pa.csv.write_csv(table, file, pa.csv.WriteOptions(include_header=False))
        storage.upload(Path(file.name), path)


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


def moves(shifts: list[float]) -> list[str]:
    """Lines on how far the centres of a refit have moved."""
    furthest = sorted(np.argsort(np.negative(shifts), kind="stable")[:_MAX_MOVES].tolist())
    rest = f"  {len(shifts) - len(furthest):,} more moved less; summary.json has them all"
    return [f"  cluster {i} moved {shifts[i]:.6g}" for i in furthest] + [rest] * (
        len(shifts) > _MAX_MOVES
    )
