"""The protocol through which strategies see data, and its in-memory implementation."""

from typing import Protocol

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.audit import Audit, Draw
from bwkm_spark.core.points import Points, row_hashes
from bwkm_spark.core.scan import Plan, Scan, scan_points
from bwkm_spark.core.space import Space


class Source(Protocol):
    space: Space
    passes: int  # scans of the input so far

    def count(self) -> int:
        """The number of rows, valid or not."""

    def collect(self) -> Points:
        """Every row, as it is."""

    def sample(self, draw: Draw) -> Points:
        """The rows that it picks. Equal ones may be added up already."""

    def scan(self, plan: Plan) -> Scan:
        """Run one pass."""


class MemorySource:
    """Rows in an array."""

    def __init__(self, x: Floats, weight: Floats | None = None, space: Space | None = None):
        self.points = Points.of(x, weight)
        self.space = space or Space(x.shape[1])
        self.passes = 0
        self._hashed: tuple[Points, int, Ints] | None = None

    def count(self) -> int:
        return len(self.points)

    def collect(self) -> Points:
        self.passes += 1
        return self.points

    def sample(self, draw: Draw) -> Points:
        return self.points[draw.picks(self.collect(), self._hashes(draw.seed))]

    def scan(self, plan: Plan) -> Scan:
        scan = scan_points(plan, self.collect())
        if plan.draw:
            scan.ledger.audit = Audit.of(self.points, self._hashes(plan.draw.seed), plan.draw)
        return scan

    def _hashes(self, seed: int) -> Ints:
        if not self._hashed or self._hashed[0] is not self.points or self._hashed[1] != seed:
            self._hashed = self.points, seed, row_hashes(self.points.x, seed)
        return self._hashed[2]
