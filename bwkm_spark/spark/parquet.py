"""Plain Parquet files on a local or shared disk, read by the Python workers themselves.

It saves the hand-over from the JVM, which is most of a pass. Any other input, and any doubt
about what Spark would have read, takes the ordinary route.
"""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote, urlparse

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.points import Points
from bwkm_spark.spark.wire import to_floats

_TASK_BYTES = (4 << 20, 128 << 20)
_BATCH_VALUES = 1 << 18
_SOURCES = "org.apache.spark.sql.execution.datasources"


@dataclass(frozen=True)
class Share:
    """Every `parts`-th row group of a file, from `first` on."""

    path: str
    first: int
    parts: int


@dataclass(frozen=True)
class ParquetRows:
    """Turns batches of indexes into `shares` into the rows of those shares."""

    shares: tuple[Share, ...]
    tasks: int
    columns: tuple[str, ...]  # the features and, if `weighted`, the weight
    weighted: bool

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[Points]:
        for share in [self.shares[i] for batch in batches for i in batch.column(0).to_pylist()]:
            try:
                yield from self.read(share)
            except (pa.ArrowInvalid, FileNotFoundError) as error:
                raise InputError(
                    f"Cannot read {share.path}: {str(error).rstrip('. ')}. Check that the files "
                    "are whole, share one schema and do not change during the fit."
                ) from None

    def read(self, share: Share) -> Iterator[Points]:
        with pq.ParquetFile(share.path, buffer_size=1 << 16) as file:
            # As in Spark, names match in any letter case, and a file may lack a column.
            stored = file.schema_arrow.names
            by_name = {**{name.lower(): name for name in stored}, **{n: n for n in stored}}
            names = [by_name.get(name) or by_name.get(name.lower()) for name in self.columns]
            wanted = list(dict.fromkeys(filter(None, names))) or stored[:1]
            size = max(_BATCH_VALUES // len(names), 4096)
            for group in range(share.first, file.num_row_groups, share.parts):
                for batch in file.iter_batches(size, [group], wanted, use_threads=False):
                    values = np.empty((len(names), len(batch)))
                    for row, name in zip(values, names, strict=True):
                        row[:] = _numbers(batch.column(name), name) if name else np.nan
                    yield (
                        Points.of(values[:-1].T, values[-1])
                        if self.weighted
                        else Points.of(values.T)
                    )


def _numbers(column: pa.Array, name: str) -> Any:
    kind = column.type
    if not any(
        test(kind)
        for test in (
            pa.types.is_integer,
            pa.types.is_floating,
            pa.types.is_boolean,
            pa.types.is_null,
        )
    ):
        raise pa.ArrowInvalid(f"its column {name!r} has type {kind}")
    return to_floats(column)


def direct_reader(rows: Any, weighted: bool) -> ParquetRows | None:
    """A reader for a classic Spark DataFrame, if it only picks columns from such files."""
    try:
        columns = _picked_columns(rows._jdf.queryExecution().optimizedPlan())
        files = [urlparse(file) for file in rows.inputFiles()] if columns else []
        if not files or any(file.scheme != "file" for file in files):
            return None
        sizes = {path: os.path.getsize(path) for path in (unquote(file.path) for file in files)}
        total, cores = sum(sizes.values()), rows.sparkSession.sparkContext.defaultParallelism
        target = int(np.clip(total // cores + 1, *_TASK_BYTES))
        parts = {path: -(-size // target) for path, size in sorted(sizes.items())}
        shares = tuple(Share(path, i, n) for path, n in parts.items() for i in range(n))
        tasks = min(len(shares), -(-total // (target * cores)) * cores)
        reader = ParquetRows(shares, tasks, columns, weighted)
        next(reader.read(shares[0]), None)  # PyArrow lacks some of Spark's codecs and keys
        return reader
    except Exception:
        return None


def _picked_columns(plan: Any) -> tuple[str, ...]:
    """The stored names of the columns, or none if the plan does more than pick them."""
    if plan.nodeName() != "Project" or plan.child().nodeName() != "LogicalRelation":
        return ()
    relation = plan.child().relation()
    # Table formats such as Delta extend these classes, and hide deleted rows.
    kinds = [part.getClass().getName() for part in (relation.fileFormat(), relation.location())]
    if kinds != [f"{_SOURCES}.parquet.ParquetFileFormat", f"{_SOURCES}.InMemoryFileIndex"]:
        return ()
    roots = relation.location().rootPaths()
    if roots.size() != roots.distinct().size() or "parquet.field.id" in relation.schema().json():
        return ()
    from_folders = set(relation.partitionSchema().fieldNames())
    names, picks = [], plan.projectList()
    for pick in (picks.apply(i) for i in range(picks.size())):
        pick = pick.child() if pick.nodeName() == "Alias" else pick
        if pick.nodeName() != "AttributeReference" or pick.name() in from_folders:
            return ()
        names.append(pick.name())
    return tuple(names)
