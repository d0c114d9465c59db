"""The space of rows that are mostly zeros, and stay so."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Mask
from bwkm_spark.core.limits import MAX_VALUE, MAX_WEIGHT, SAMPLE_CELLS, SAMPLE_ROWS
from bwkm_spark.core.matrix import Matrix, Sparse
from bwkm_spark.core.rows.points import AnyPoints, Points
from bwkm_spark.core.rows.space import Space, is_valid_weight


@dataclass(frozen=True)
class SparseSpace(Space):
    """Its scale is one sparse row. A feature that this lacks is not scaled."""

    filled: int = 1  # at least the non-zeros of an average row

    @property
    def mapped_values(self) -> int:
        return 2 * self.filled if self.encoding else 1

    @property
    def dense_features(self) -> int:
        return 0

    def sample_size(self, k: int, requested: int | None, only_a_start: bool) -> int:
        """Most terms are rare, so a sample of texts is as large as the driver can afford."""
        return max(min(requested or SAMPLE_ROWS, SAMPLE_CELLS // self.filled), 2 * k)

    def row_bytes(self, value_bytes: int) -> int:
        return 12 * self.filled + 40

    def converted(self, x: Matrix) -> Sparse:
        return Sparse.of(x)

    def map(self, x: Any) -> Any:
        return self.scaled(self.encoding.sparse(x) if self.encoding else x)

    def _scale_at(self, x: Sparse) -> Any:
        return self.scale.at(x, absent=1.0)

    def valid(self, rows: AnyPoints) -> Mask:
        if self.encoding:
            return super().valid(rows)
        x, weight = rows.x, rows.weight
        peak = x.peaks()
        valid: Mask = np.isfinite(peak) & is_valid_weight(weight)
        valid &= (peak > 0) | (not self.cosine)
        too_large = (peak > MAX_VALUE) | (weight > MAX_WEIGHT)
        refused = np.flatnonzero(np.where(valid, too_large, not self.skip_invalid))[:1]
        if len(refused):
            super().valid(Points.of(x[refused].dense(), weight[refused]))  # raises, with the cause
        return valid


def space_of(x: Matrix, **how: Any) -> Space:
    """Make a space for rows of the form and length of these."""
    return (SparseSpace if isinstance(x, Sparse) else Space)(x.shape[1], **how)
