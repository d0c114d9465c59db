"""Arrow arrays to and from the core's arrays."""

import json
import struct

import numpy as np
import pyarrow as pa

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.pass_result import K, Layout
from bwkm_spark.core.passes import Audit, DrawChecksum, PassCounters
from bwkm_spark.core.rows import AnyPoints, DensePoints, PackedRows, Points, Space
from bwkm_spark.model.arrow import to_floats, to_matrix

# A message holds keyed results as fixed-size records or, where its key is null, counters.
MESSAGE_SCHEMA = "key long, payload binary"
# Rows, skipped rows, distances and the audit's three sums. The text of any problem follows.
_COUNTERS = struct.Struct("<qqqQQd")


def weights(batch: pa.RecordBatch) -> Floats | None:
    return to_floats(batch.column("w")) if "w" in batch.schema.names else None


def to_points(batch: pa.RecordBatch, space: Space) -> AnyPoints:
    """Read packed rows; or a column x, and optionally w (weight), n (row count) and hash."""
    names = batch.schema.names
    if "x" not in names:
        return _unpacked(batch, space)
    points = Points.of(to_matrix(batch.column("x"), space), weights(batch))
    count = batch.column("n").to_numpy() if "n" in names else points.count
    hashes = batch.column("hash").to_numpy() if "hash" in names else None
    return Points(points.x, points.weight, count, hashes)


def _unpacked(batch: pa.RecordBatch, space: Space) -> DensePoints:
    """Read the messages that the JVM kernel has packed. Their key is the size of a value."""
    is_float32, counters = (to_floats(batch.column("key")) == 4).any(), PassCounters()
    packed = read_messages(batch, PackedRows.layout(space.width, bool(is_float32)), counters)
    if counters.problem:
        raise InputError(worded(counters.problem, space))
    return packed.points()


def worded(problem: str, space: Space) -> str:
    """Word the problem that a task has met. Python gives a message, and BadRow.java the row."""
    if not problem.startswith("{"):
        return problem
    bad = json.loads(problem)
    if "length" in bad:
        return space.wrong_length(bad["length"])
    return space.refusal(np.array(bad["row"]), bad["weight"])


def all_points(batches: list[pa.RecordBatch], space: Space) -> AnyPoints:
    pieces = [to_points(batch, space) for batch in batches]
    return Points.concat(pieces) if pieces else space.no_rows()


def read_all(batches: list[pa.RecordBatch], layout: Layout[K], counters: PassCounters) -> list[K]:
    """Read each batch's results, and let go of the batch."""
    pieces = [layout.empty()]
    while batches:
        pieces.append(read_messages(batches.pop(), layout, counters))
    return pieces


def result_message(result: K, layout: Layout[K], one_row: bool = False) -> pa.RecordBatch:
    """A row for each key, so that Spark can shuffle them by it; or one row for all."""
    records = layout.pack(result).view(np.uint8)
    rows = 1 if one_row else len(result)
    offsets = np.arange(rows + 1, dtype=np.int32) * (records.nbytes // max(rows, 1))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(records)]
    payload = pa.Array.from_buffers(pa.binary(), rows, buffers)
    return pa.RecordBatch.from_arrays([pa.array(result.key[:rows]), payload], ["key", "payload"])


def pack_counters(counters: PassCounters) -> bytes:
    counts, audit = (counters.rows, counters.skipped, counters.distances), counters.audit
    numbers = _COUNTERS.pack(*counts, audit.checksum, audit.drawn.values, audit.drawn.weights)
    return numbers + (counters.problem or "").encode()


def unpack_counters(payload: bytes) -> PassCounters:
    rows, skipped, distances, checksum, *drawn = _COUNTERS.unpack_from(payload)
    problem = payload[_COUNTERS.size :].decode() or None
    return PassCounters(rows, skipped, distances, Audit(checksum, DrawChecksum(*drawn)), problem)


def counters_message(counters: PassCounters) -> pa.RecordBatch:
    payload = pa.array([pack_counters(counters)], pa.binary())
    return pa.RecordBatch.from_arrays([pa.nulls(1, pa.int64()), payload], ["key", "payload"])


def read_messages(batch: pa.RecordBatch, layout: Layout[K], counters: PassCounters) -> K:
    """Read the batch's results. Any counters in it are added to `counters`."""
    key, payload = batch.column("key"), batch.column("payload")
    if key.null_count:
        for text in payload.filter(key.is_null()).to_pylist():
            counters.add(unpack_counters(text))
        payload = payload.filter(key.is_valid())
    if not len(payload):
        return layout.empty()
    _, offsets, data = payload.buffers()
    width = np.int64 if pa.types.is_large_binary(payload.type) else np.int32
    edges = np.frombuffer(offsets, width, payload.offset + len(payload) + 1)[payload.offset :]
    return layout.unpack(data[int(edges[0]) : int(edges[-1])])
