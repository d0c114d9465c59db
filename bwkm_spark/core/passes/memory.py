"""The source whose rows are in an array."""

from dataclasses import replace

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.pass_result import K
from bwkm_spark.core.passes.audit import Audit, Draw
from bwkm_spark.core.passes.protocol import Pass, PassCounters, R, ShufflePass
from bwkm_spark.core.passes.streaming import map_rows, reduce_rows
from bwkm_spark.core.rows import Points, Space, SparseSpace, row_hashes
from bwkm_spark.core.sparse import Matrix, Sparse


def run_on(points: Points, job: Pass[K], space: Space) -> tuple[K, PassCounters]:
    counters = PassCounters()
    pieces = [job.layout(space).empty(), *reduce_rows(job, space, [points], counters)]
    return job.merge(pieces), counters


def shuffle_on(points: Points, job: ShufflePass[R], space: Space) -> tuple[list[R], PassCounters]:
    counters, inboxes = (
        PassCounters(),
        {group: [message] for group, message in job.setup_messages()},
    )
    for messages in map_rows(job.scatter, space, [points], counters):
        for group, message in messages:
            inboxes[group].append(message)
    return [job.finish(inboxes.pop(group)) for group in sorted(inboxes)], counters


class MemorySource:
    def __init__(self, x: Matrix, weight: Floats | None = None, space: Space | None = None):
        self.points = Points.of(x, weight)
        self.space = space or (SparseSpace if isinstance(x, Sparse) else Space)(x.shape[1])
        self.passes, self.center_bytes = 0, float("inf")
        self._hashed: tuple[Points, int, Ints] | None = None

    def count(self) -> int:
        return len(self.points)

    def collect(self) -> Points:
        self.passes += 1
        return self.points

    def sample(self, draw: Draw) -> Points:
        return self.points[draw.picks(self.collect(), self._hashes(draw.seed))]

    def run(self, job: Pass[K], space: Space, draw: Draw | None = None) -> tuple[K, PassCounters]:
        rows, audit = self._read(draw)
        result, counters = run_on(rows, job, space)
        return result, replace(counters, audit=audit)

    def shuffle(
        self, job: ShufflePass[R], space: Space, draw: Draw, within: Draw | None
    ) -> tuple[list[R], PassCounters]:
        rows, audit = self._read(draw)
        rows = rows[within.picks(rows, rows.hashes)] if within else rows
        results, counters = shuffle_on(rows, job, space)
        return results, replace(counters, audit=audit)

    def _read(self, draw: Draw | None) -> tuple[Points, Audit]:
        if not draw:
            return self.collect(), Audit()
        rows = replace(self.collect(), known_hashes=self._hashes(draw.seed))
        return rows, Audit.of(rows, rows.hashes, draw)

    def _hashes(self, seed: int) -> Ints:
        if not self._hashed or self._hashed[0] is not self.points or self._hashed[1] != seed:
            self._hashed = self.points, seed, row_hashes(self.points.x, seed)
        return self._hashed[2]
