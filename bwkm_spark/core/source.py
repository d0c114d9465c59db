"""The protocol through which strategies see data, and its in-memory implementation."""

from typing import Protocol

import numpy as np

from bwkm_spark.core.arrays import Floats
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

    def sample(self, seed: int, threshold: int) -> Points:
        """The rows that `sampled` picks. Equal ones may be added up already."""

    def scan(self, plan: Plan) -> Scan:
        """Run one pass."""


def sampled(rows: Points, seed: int, threshold: int) -> Points:
    """The finite rows of positive weight whose hash is at most `threshold`."""
    rows = rows.where(row_hashes(rows.x, seed) <= threshold)
    return rows.where(np.isfinite(rows.x).all(axis=1) & (rows.weight > 0) & (rows.weight < np.inf))


class MemorySource:
    """Rows in an array."""

    def __init__(self, x: Floats, weight: Floats | None = None, space: Space | None = None):
        self.points = Points.of(x, weight)
        self.space = space or Space(x.shape[1])
        self.passes = 0

    def count(self) -> int:
        return len(self.points)

    def collect(self) -> Points:
        self.passes += 1
        return self.points

    def sample(self, seed: int, threshold: int) -> Points:
        return sampled(self.collect(), seed, threshold)

    def scan(self, plan: Plan) -> Scan:
        return scan_points(plan, self.collect())
