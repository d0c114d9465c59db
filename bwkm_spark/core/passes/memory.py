"""The source whose rows are in an array."""

from dataclasses import replace
from itertools import chain
from typing import Any

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.features import ColumnStats
from bwkm_spark.core.pass_result import K
from bwkm_spark.core.passes.audit import Audit, Draw
from bwkm_spark.core.passes.protocol import Pass, PassCounters, R, ShufflePass
from bwkm_spark.core.passes.streaming import map_rows, reduce_rows
from bwkm_spark.core.rows import AnyPoints, Points, Space, row_hashes, space_of


class MemorySource:
    """The rows of a matrix, dense or sparse, with any weights; or some points."""

    tasks = 1
    center_bytes = float("inf")
    column_stats: ColumnStats | None = None

    def __init__(self, x: Any, weight: Floats | None = None, space: Space | None = None):
        self.points: AnyPoints = x if isinstance(x, Points) else Points.of(x, weight)
        self.space = space or space_of(self.points.x)
        self.passes = 0
        self._hashed: tuple[AnyPoints, int, Ints] | None = None

    def count(self) -> int:
        return len(self.points)

    def collect(self) -> AnyPoints:
        self.passes += 1
        return self.points

    def sample(self, draw: Draw) -> AnyPoints:
        return self.points[draw.picks(self.collect(), self._hashes(draw.seed))]

    def run(self, job: Pass[K], space: Space, draw: Draw | None = None) -> tuple[K, PassCounters]:
        rows, counters = self._read(draw)
        pieces = [job.layout(space).empty(), *reduce_rows(job, space, [rows], counters)]
        return job.merge(pieces), counters

    def shuffle(
        self, job: ShufflePass[R], space: Space, draw: Draw | None, within: Draw | None
    ) -> tuple[list[R], PassCounters]:
        rows, counters = self._read(draw)
        rows = rows[within.picks(rows, rows.hashes)] if within else rows
        inboxes = {group: [message] for group, message in job.setup_messages()}
        for group, message in chain.from_iterable(map_rows(job.scatter, space, [rows], counters)):
            inboxes[group].append(message)
        return [job.finish(inboxes.pop(group)) for group in sorted(inboxes)], counters

    def _read(self, draw: Draw | None) -> tuple[AnyPoints, PassCounters]:
        if not draw:
            return self.collect(), PassCounters()
        rows = replace(self.collect(), known_hashes=self._hashes(draw.seed))
        return rows, PassCounters(audit=Audit.of(rows, rows.hashes, draw))

    def _hashes(self, seed: int) -> Ints:
        if not self._hashed or self._hashed[0] is not self.points or self._hashed[1] != seed:
            self._hashed = self.points, seed, row_hashes(self.points.x, seed)
        return self._hashed[2]
