"""What runs on executors. Each callable works on Arrow data alone, without Spark."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np
import pyarrow as pa

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.pass_result import K, Layout
from bwkm_spark.core.passes import Audit, Draw, Pass, PassCounters, combine, reduce_rows
from bwkm_spark.core.rows import AnyPoints, PackedRows, Space
from bwkm_spark.spark import wire
from bwkm_spark.spark.platform.workers import drop_zip_importers


@contextlib.contextmanager
def reading(
    batches: Iterable[pa.RecordBatch], space: Space, draw: Draw | None, counters: PassCounters
) -> Iterator[Iterator[AnyPoints]]:
    """A task's rows, audited."""

    def read(batch: pa.RecordBatch) -> AnyPoints:
        rows = wire.to_points(batch, space)
        if draw and rows.known_hashes is None:
            rows = rows.hashed(draw.seed)
        if draw:
            counters.audit += Audit.of(rows, rows.hashes, draw)
        return rows

    with noting_problems(batches, counters):
        yield map(read, batches)


@contextlib.contextmanager
def noting_problems(batches: Iterable[pa.RecordBatch], counters: PassCounters) -> Iterator[None]:
    """Record bad input in the counters, for the driver to raise."""
    try:
        yield
    except InputError as error:
        counters.problem = str(error)
        deque(batches, maxlen=0)  # Spark reuses only a worker that has read all its input
    drop_zip_importers()


@dataclass(frozen=True)
class ReducePartition:
    """Runs a pass over one partition's rows, and yields its results as messages."""

    job: Pass[Any]
    space: Space
    draw: Draw | None = None

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        counters = PassCounters()
        with reading(batches, self.space, self.draw, counters) as rows:
            for result in reduce_rows(self.job, self.space, rows, counters):
                yield wire.result_message(result, self.job.layout(self.space))
        yield wire.counters_message(counters)


@dataclass(frozen=True)
class PackSample:
    """Adds up the equal ones among a partition's drawn rows, and packs those that are finite."""

    space: Space
    layout: Layout[PackedRows]

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for rows in combine(map(self._packed, batches), PackedRows.merge, self.layout):
            yield wire.result_message(rows, self.layout)
        drop_zip_importers()

    def _packed(self, batch: pa.RecordBatch) -> PackedRows:
        rows = wire.to_points(batch, self.space)
        rows = rows.where(np.isfinite(rows.x).all(axis=1))
        return PackedRows(rows.hashes, rows.count, rows.weight, rows.x)


@dataclass(frozen=True)
class MergeMessages(Generic[K]):
    """Merges the partitions' messages for a share of the keys."""

    merge: Callable[[list[K]], K]
    layout: Layout[K]
    one_row: bool = True  # for many keys; otherwise a row for each

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        counters = PassCounters()
        pieces = (wire.read_messages(batch, self.layout, counters) for batch in batches)
        for merged in filter(len, combine(pieces, self.merge, self.layout)):
            yield wire.result_message(merged, self.layout, self.one_row)
        if counters != PassCounters():
            yield wire.counters_message(counters)
        drop_zip_importers()


def serialize_batches(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Pack each batch into one cell, in Arrow's stream format."""
    for batch in batches:
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batch.schema) as writer:
            writer.write_batch(batch)
        yield pa.RecordBatch.from_pydict({"stream": [sink.getvalue().to_pybytes()]})
