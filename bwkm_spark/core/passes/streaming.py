"""Running any pass over a stream of any length, in bounded memory. A key may be yielded twice."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from bwkm_spark.core import limits
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.pass_result import K, Layout
from bwkm_spark.core.passes.protocol import Pass, PassCounters
from bwkm_spark.core.rows import AnyPoints, Points, Space

T = TypeVar("T")

# A chunk holds so many values: 32 MB, beside the copies that a pass makes of it.
_CHUNK_VALUES = 1 << 22
# Narrow rows are cut by their number, since a pass holds several arrays of that length.
_CHUNK_ROWS = 1 << 18
# Results are merged when so many wait, however small they are.
_MAX_PIECES = 64


def map_rows(
    step: Callable[[AnyPoints], tuple[T, int]],
    space: Space,
    batches: Iterable[AnyPoints],
    counters: PassCounters,
) -> Iterator[T]:
    """A step's result for each chunk of the rows, as the space admits them."""
    for chunk in _chunks(batches, space):
        rows, points = int(chunk.count.sum()), space.admit(chunk)
        result, distances = step(points)
        counters.add(PassCounters(rows, rows - int(points.count.sum()), distances))
        yield result


def reduce_rows(
    job: Pass[K], space: Space, batches: Iterable[AnyPoints], counters: PassCounters
) -> Iterator[K]:
    return combine(map_rows(job.reduce, space, batches, counters), job.merge, job.layout(space))


def combine(pieces: Iterable[K], merge: Callable[[list[K]], K], layout: Layout[K]) -> Iterator[K]:
    """Merge results by key, letting go of them when they fill half the budget."""
    limit = limits.BLOCK_BYTES // layout.record.itemsize // 2
    held: list[K] = []
    for piece in pieces:
        held.append(piece)
        if sum(map(len, held)) > limit or len(held) >= _MAX_PIECES:
            held = [merge(held)]
            if len(held[0]) > limit * 3 // 4:
                yield held.pop()
    if held:
        yield merge(held)


def folded(
    pieces: Iterable[T], merge: Callable[[list[T]], T], size: Callable[[T], int], limit: int
) -> T:
    """Merge any number of pieces into one. About `limit`, or the result's size, waits at a time."""
    held: list[T] = []
    waiting = 0
    for piece in pieces:
        held.append(piece)
        waiting += size(piece)
        if waiting > max(limit, size(held[0])):
            held, waiting = [merge(held)], 0
    return merge(held)


def _chunks(batches: Iterable[AnyPoints], space: Space) -> Iterator[AnyPoints]:
    """Regroup the rows into chunks long enough for many of them to share a key."""
    held: list[AnyPoints] = []
    filled = 0.0
    for batch in batches:
        values = max(rows_of(batch.x).row_values, space.point_values)
        size = max(min(_CHUNK_ROWS, _CHUNK_VALUES // values), 1)
        for start in range(0, len(batch), size):
            held.append(batch[start : start + size])
            filled += len(held[-1]) / size
            if filled > 1 - 0.5 / size:
                chunk, held, filled = Points.concat(held), [], 0.0
                yield chunk
    if held:
        yield Points.concat(held)
