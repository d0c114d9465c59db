"""A fitted model as centers.csv, summary.json and a few lines for the terminal."""

import csv
import io
import json
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bwkm_spark.core.limits import BLOCK_CENTER_VALUES, MAX_FEATURES
from bwkm_spark.core.matrix import Sparse, rows_of
from bwkm_spark.core.result import Fit
from bwkm_spark.job.storage import Storage
from bwkm_spark.ml.model import BWKMeansModel
from bwkm_spark.ml.training import Training
from bwkm_spark.model.summary import figures
from bwkm_spark.report.content import title

# The terminal shows so many centres' moves, and summary.json has them all.
_MAX_MOVES = 200
# Those that a spreadsheet may take, beside the comma.
_SEPARATORS = re.compile(r"[;\t\r\n]")
# Of very long centres, centers.csv lists so many features each.
_TOP = 50
_TOP_HEADER = ["cluster", "size", "position", "feature", "value"]


def to_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    plain = csv.writer(text, lineterminator="\n")
    quoted = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row in chain([list(map(as_cell, header))], rows):
        # Quoting keeps a name in one cell, whichever separator a spreadsheet expects.
        is_risky = any(isinstance(cell, str) and _SEPARATORS.search(cell) for cell in row)
        (quoted if is_risky else plain).writerow(row)
    return text.getvalue()


def as_cell(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the name as a formula."""
    formula = name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r"))
    return "'" + name if formula else name


def write_centers_csv(training: Training, storage: Storage, path: str) -> None:
    """Write each cluster's size and centre; and its weight, if limits apply to that."""
    fit = training.fit
    if fit.space.features > MAX_FEATURES:
        storage.write(path, to_csv(_TOP_HEADER, _top_rows(training)).encode())
        return
    names, every = fit.space.feature_names, np.arange(len(fit.sizes))
    own: dict[str, Any] = {"cluster": every, "size": fit.sizes}
    if fit.balance and fit.space.weight_column:
        own["weight"] = fit.weights
    header = list(own)
    for name in names:
        while name in own or (name in header and name not in names):
            name = f"feature_{name}"
        header.append(name)
    step = BLOCK_CENTER_VALUES // len(names)  # the whole text could take gigabytes
    with tempfile.NamedTemporaryFile() as file:
        file.write(to_csv(header, []).encode())
        for ids in np.split(every, range(step, len(every), step)):
            centers = rows_of(fit.space.steps.undo(fit.centers[ids])).dense()
            columns = [*(column[ids] for column in own.values()), *centers.T.copy()]
            table = pa.table(columns, list(map(str, range(len(columns)))))
            pa.csv.write_csv(table, file, pa.csv.WriteOptions(include_header=False))
        file.flush()
        storage.upload(Path(file.name), path)


def _top_rows(training: Training) -> Iterator[list[Any]]:
    """Yield each cluster's most telling features. One with none still has a row, for its size."""
    fit, names = training.fit, training.geometry.steps.feature_names
    centers = Sparse.of(fit.space.steps.undo(fit.centers))
    for i, (top, _) in enumerate(training.geometry.top_features(_TOP, np.arange(len(centers)))):
        center = centers[i : i + 1]
        values = dict(zip(center.indices.tolist(), center.values.tolist(), strict=True))
        for j in top.tolist():
            name = as_cell(names[j] if names else fit.space.feature_name(j))
            yield [i, fit.sizes[i], j, name, values.get(j, 0.0)]
        if not len(top):
            yield [i, fit.sizes[i], "", "", ""]


def summary_json(model: BWKMeansModel, extra: dict[str, Any]) -> str:
    summary = model.summary
    return json.dumps({**figures(summary), **extra, "history": summary.history}, indent=2) + "\n"


def headline(fit: Fit) -> str:
    return f"{title(fit)}, cost {fit.cost:.6g}" + " by the digest's estimate" * fit.is_estimate


def moves(shifts: list[float]) -> list[str]:
    """Say how far the centres of a refit have moved, a line each."""
    furthest = sorted(np.argsort(np.negative(shifts), kind="stable")[:_MAX_MOVES].tolist())
    rest = f"  {len(shifts) - len(furthest):,} more moved less; summary.json has them all"
    lines = [f"  cluster {i} moved {shifts[i]:.6g}" for i in furthest]
    return [*lines, rest] if len(shifts) > _MAX_MOVES else lines
