"""Dense rows as the result of a pass."""

from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, sum_by
from bwkm_spark.core.pass_result import FLOAT, INT, Layout, PassResult
from bwkm_spark.core.rows.points import DensePoints, Points


@dataclass(frozen=True)
class PackedRows(PassResult):
    """Rows as records, which Spark moves far sooner than arrays. Their key is their hash."""

    count: Ints
    weight: Floats
    x: Floats

    @classmethod
    def layout(cls, width: int, is_float32: bool) -> "Layout[PackedRows]":
        values = "<f4" if is_float32 else FLOAT
        layout = Layout.of(cls, count=INT, weight=FLOAT, x=(values, (width,)))
        return layout.in_java("Totals", sums=0, maxima=width, is_float32=is_float32)

    @staticmethod
    def merge(pieces: list["PackedRows"]) -> "PackedRows":
        """Add up equal rows."""
        rows = PackedRows.concat(pieces)
        key, first, group = np.unique(rows.key, return_index=True, return_inverse=True)
        count = sum_by(group, rows.count).astype(np.int64)
        return PackedRows(key, count, sum_by(group, rows.weight), rows.x[first])

    def points(self) -> DensePoints:
        return Points(self.x, self.weight, self.count, self.key)
