"""A ShufflePass on Spark: two steps on Arrow data alone, with a shuffle between them."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from bwkm_spark.core.arrays import Ints
from bwkm_spark.core.passes import Draw, PassCounters, R, ShufflePass, map_rows
from bwkm_spark.core.rows import Space
from bwkm_spark.spark.platform.collecting import collect_arrow
from bwkm_spark.spark.platform.workers import drop_zip_importers
from bwkm_spark.spark.tasks import reading

# The slot decides a message's partition.
SCHEMA = "slot int, group int, payload binary"
# The group of the counters.
COUNTERS = -1
# The column that is null in the sentinel row alone.
IS_ROW = "is_row"


def slots(groups: int) -> Ints:
    """Find a number for each group that Spark's hash sends to a partition of its own.

    It is Murmur3 of one int with seed 42. Were that to change, groups would only share tasks.
    """

    def rotated(value: Ints, bits: int) -> Ints:
        return (value << np.uint32(bits)) | (value >> np.uint32(32 - bits))

    word = rotated(np.arange(32 * groups, dtype=np.uint32) * np.uint32(0xCC9E2D51), 15)
    state = rotated(word * np.uint32(0x1B873593) ^ np.uint32(42), 13)
    state = state * np.uint32(5) + np.uint32(0xE6546B64) ^ np.uint32(4)
    for bits, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        state = (state ^ (state >> np.uint32(bits))) * np.uint32(factor)
    chosen = np.zeros(groups, np.int32)
    chosen[state.view(np.int32) % groups] = np.arange(len(state))
    return chosen


def _batch(messages: Iterable[tuple[int, Any]], slot: Ints) -> pa.RecordBatch:
    groups, payloads = [], []
    for group, message in messages:
        groups.append(group)
        payloads.append(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    columns = pa.array(slot[groups]), pa.array(groups, pa.int32()), pa.array(payloads, pa.binary())
    return pa.RecordBatch.from_arrays(list(columns), ["slot", "group", "payload"])


@dataclass(frozen=True)
class Scatter:
    """Turns rows into messages. The task with the sentinel row also sends the set-up messages."""

    job: ShufflePass[Any]
    space: Space
    draw: Draw | None

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        counters, slot, marked = PassCounters(), slots(self.job.groups), []

        def unmarked(batch: pa.RecordBatch) -> pa.RecordBatch:
            if not batch.column(IS_ROW).null_count:
                return batch
            marked.append(True)
            return batch.filter(batch.column(IS_ROW).is_valid())

        with reading(map(unmarked, batches), self.space, self.draw, counters) as rows:
            for messages in map_rows(self.job.scatter, self.space, rows, counters):
                yield _batch(messages, slot)
        for message in self.job.setup_messages() if marked else []:
            yield _batch([message], slot)
        yield _batch([(COUNTERS, counters)], slot)


@dataclass(frozen=True)
class Gather:
    """Reduces each group's messages, which arrive in order of group."""

    finish: Callable[[Iterable[Any]], Any]

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        cells = (
            cell
            for batch in batches
            for cell in zip(batch["group"].to_pylist(), batch["payload"], strict=True)
        )
        for group, own in groupby(cells, lambda cell: int(cell[0])):
            messages = (pickle.loads(payload.as_buffer()) for _, payload in own)
            result = PassCounters.total(messages) if group == COUNTERS else self.finish(messages)
            yield _batch([(group, result)], np.full(group + 2, group, np.int32))
        drop_zip_importers()


def run(
    rows: DataFrame, job: ShufflePass[R], space: Space, draw: Draw | None
) -> tuple[list[R], PassCounters]:
    """Run the pass on rows that a kernel has handed over. Results are by group."""
    rows = rows.withColumn(IS_ROW, F.lit(True))
    # Append a sentinel row, whose task sends each group its set-up. So the centres travel once.
    nulls = [F.lit(None).cast(field.dataType) for field in rows.schema]
    rows = rows.union(rows.sparkSession.range(1, numPartitions=1).select(nulls))
    messages = rows.mapInArrow(Scatter(job, space, draw), SCHEMA)
    messages = messages.repartition(job.groups, "slot").sortWithinPartitions("group")
    results = messages.mapInArrow(Gather(job.finish), SCHEMA)
    return _read_results(collect_arrow(results, job.index.centers.nbytes))


def _read_results(batches: list[pa.RecordBatch]) -> tuple[list[Any], PassCounters]:
    results = {}
    while batches:
        batch = batches.pop()
        for group, payload in zip(batch["group"].to_pylist(), batch["payload"], strict=True):
            results[group] = pickle.loads(payload.as_buffer())
    counters = results.pop(COUNTERS)
    return [results[group] for group in sorted(results)], counters
