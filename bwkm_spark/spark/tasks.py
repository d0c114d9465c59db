"""What runs on executors. Each callable works on Arrow data alone, without Spark."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.audit import Audit
from bwkm_spark.core.distance import nearest, squared_to
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.points import Points
from bwkm_spark.core.scan import Ledger, Plan, combine, scan_rows
from bwkm_spark.core.space import Space
from bwkm_spark.spark import wire


@dataclass(frozen=True)
class ReducePartition:
    """Rows in, messages out. Bad input travels in the ledger, for the driver to raise."""

    plan: Plan

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        ledger = Ledger()
        rows = (self._read(batch, ledger) for batch in batches)
        try:
            yield from map(wire.blocks_message, scan_rows(self.plan, rows, ledger))
        except InputError as error:
            ledger.problem = str(error)
            deque(batches, maxlen=0)  # Spark reuses only a worker that has read all its input
        yield wire.ledger_message(ledger)

    def _read(self, batch: pa.RecordBatch, ledger: Ledger) -> Points:
        rows = wire.to_points(batch, self.plan.space)
        if self.plan.draw:
            ledger.audit += Audit.of(rows, batch.column("hash").to_numpy(), self.plan.draw)
        return rows


@dataclass(frozen=True)
class MergeMessages:
    """Merges the partitions' messages for a share of the keys."""

    features: int
    one_row: bool = True  # for many blocks; otherwise a row for each

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        ledger = Ledger()
        pieces = (wire.read_messages(batch, self.features, ledger) for batch in batches)
        for blocks in combine(pieces, self.features):
            if len(blocks):
                yield wire.blocks_message(blocks, self.one_row)
        if ledger != Ledger():
            yield wire.ledger_message(ledger)


def serialize_batches(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Each batch as one cell in Arrow's stream format."""
    for batch in batches:
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batch.schema) as writer:
            writer.write_batch(batch)
        yield pa.RecordBatch.from_pydict({"stream": [sink.getvalue().to_pybytes()]})


@dataclass(frozen=True)
class Predict:
    """Each row's cluster, or a struct of cluster and distance; null for a skipped row."""

    space: Space
    centers: Floats
    with_distance: bool

    def __call__(self, vectors: pa.Array) -> pa.Array:
        rows = Points.of(wire.to_matrix(vectors, self.space))
        valid = self.space.valid(rows)
        x = self.space.map(rows.where(valid).x)
        label = np.zeros(len(rows), np.int32)
        label[valid] = nearest(x, self.centers).label
        cluster = pa.array(label, mask=~valid)
        if not self.with_distance:
            return cluster
        distance = np.zeros(len(rows))
        distance[valid] = self.space.distance(squared_to(x, self.centers, label[valid]))
        fields = [cluster, pa.array(distance, mask=~valid)]
        return pa.StructArray.from_arrays(fields, ["cluster", "distance"])
