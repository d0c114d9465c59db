"""The sample: the distinct rows with the smallest seeded hash, each with its total weight.

It is a function of the set of rows and the seed alone, so neither partitioning nor row order
can change it, and a row of weight 3 is sampled exactly when three copies of it would be.
"""

import math
from dataclasses import dataclass

from bwkm_spark.core.errors import InputError, changed_input
from bwkm_spark.core.passes.audit import Draw, DrawChecksum
from bwkm_spark.core.passes.protocol import PassCounters, Source
from bwkm_spark.core.rows import AnyPoints, distinct


@dataclass(frozen=True)
class Sample:
    points: AnyPoints  # valid
    rate: float  # the chance that a distinct row is in it
    complete: bool  # it holds every valid row, so that no pass is needed


@dataclass
class Snapshot:
    """What is known of the rows, which every pass must confirm."""

    rows: int
    skipped: int = 0
    draw: Draw | None = None  # the rule that picked the sample, and
    drawn: DrawChecksum = DrawChecksum()  # what it picked
    checksum: int | None = None

    def check(self, counters: PassCounters, is_whole: bool = True) -> None:
        """A pass that is not whole has read only rows with a small hash."""
        if counters.problem:
            raise InputError(counters.problem)
        self.check_count(counters.rows if is_whole else self.rows)
        if not counters.audit.drawn.matches(self.drawn):
            raise changed_input("its values differ from those that were sampled")
        if not is_whole:
            return
        if self.checksum not in (None, counters.audit.checksum):
            raise changed_input("its values differ from one pass to the next")
        self.checksum, self.skipped = counters.audit.checksum, counters.skipped

    def check_count(self, rows: int) -> None:
        if rows != self.rows:
            raise changed_input(f"it had {self.rows:,} rows, and then {rows:,}")


def draw_sample(source: Source, size: int, seed: int) -> tuple[Sample, Snapshot]:
    """Sample `size` of the source's rows, in one scan unless many of them are equal."""
    rows = source.count()
    if rows <= size:
        points = source.collect()
        Snapshot(rows).check_count(int(points.count.sum()))
        points = _distinct(points.where(source.space.valid(points)), seed)
        return Sample(points, 1.0, True), Snapshot(rows, rows - int(points.count.sum()))
    wanted = 1.1 * size + 6 * math.sqrt(size)
    rate = wanted / rows
    while True:
        draw = Draw.at(seed, rate)
        points = _distinct(source.sample(draw), seed)
        if len(points) > size or rate >= 1:
            break
        rate *= wanted / (len(points) + 3)
    hashes = points.hashes
    drawn = DrawChecksum.of(hashes, points.weight, points.count)
    if len(points) > size:
        rate = (int(hashes[size]) + 2**63) / 2**64
        points = points[:size]
    complete = int(points.count.sum()) == rows
    points = points.where(source.space.valid(points))
    skipped = rows - int(points.count.sum()) if complete else 0
    return Sample(points, min(rate, 1.0), complete), Snapshot(rows, skipped, draw, drawn)


def _distinct(points: AnyPoints, seed: int) -> AnyPoints:
    return distinct(points.hashed(seed) if points.known_hashes is None else points)
