"""The two passes that find the rows of great weight, or with many copies: a count-min sketch."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask, sum_by
from bwkm_spark.core.pass_result import FLOAT, INT, Layout, PassResult, rounded
from bwkm_spark.core.rows import DensePoints, PackedRows, Space

# A row adds to one counter in each of so many tables, so that few light rows look heavy in all.
SKETCH_DEPTH = 3
# Each table takes so many bits of the row's hash, which has 64.
PART_BITS = 18
MOST_COUNTERS = 1 << PART_BITS


def _counters_of(hashes: Ints, counters: int) -> Ints:
    """Find each row's (SKETCH_DEPTH, n) counters, numbered through all the tables."""
    table = np.arange(SKETCH_DEPTH)[:, None]
    return np.asarray(table * counters + ((hashes >> (PART_BITS * table)) & (counters - 1)))


@dataclass(frozen=True)
class Sketch(PassResult):
    count: Ints
    weight: Floats

    @staticmethod
    def merge(pieces: list["Sketch"]) -> "Sketch":
        parts = Sketch.concat(pieces)
        count = sum_by(parts.key, parts.count).astype(np.int64)
        return Sketch(np.arange(len(count)), count, sum_by(parts.key, parts.weight)).where(
            count > 0
        )

    def without_noise(self) -> "Sketch":
        return replace(self, weight=rounded(self.weight))


@dataclass(frozen=True)
class SketchPass:
    """The pass that adds up the rows' weight by parts of their hash."""

    title: ClassVar[str] = "weight by hash"
    counters: int  # in each table; a power of 2
    merge = staticmethod(Sketch.merge)

    def layout(self, space: Space) -> Layout[Sketch]:
        layout = Layout.of(Sketch, count=INT, weight=FLOAT)
        return layout.in_java("Totals", sums=0, maxima=0, is_float32=False)

    def reduce(self, rows: DensePoints) -> tuple[Sketch, int]:
        keys = _counters_of(rows.hashes, self.counters)
        return Sketch.merge([Sketch(key, rows.count, rows.weight) for key in keys]), 0


@dataclass(frozen=True)
class HeavyRowsPass:
    """The pass that fetches the rows whose counters are all marked."""

    title: ClassVar[str] = "heavy rows"
    counters: int
    is_marked: Mask  # (SKETCH_DEPTH x counters,)
    merge = staticmethod(PackedRows.merge)

    def layout(self, space: Space) -> Layout[PackedRows]:
        return PackedRows.layout(space.features, is_float32=False)

    def reduce(self, rows: DensePoints) -> tuple[PackedRows, int]:
        keys = _counters_of(rows.hashes, self.counters)
        kept = np.flatnonzero(self.is_marked[keys].all(axis=0))
        own = rows[kept].widened()
        return self.merge([PackedRows(rows.hashes[kept], own.count, own.weight, own.x)]), 0
