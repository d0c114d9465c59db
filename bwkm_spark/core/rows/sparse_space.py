"""The space of rows that are mostly zeros, and stay so."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Mask
from bwkm_spark.core.limits import MAX_VALUE, MAX_WEIGHT
from bwkm_spark.core.rows.points import Points
from bwkm_spark.core.rows.space import Space
from bwkm_spark.core.sparse import Matrix, Sparse


@dataclass(frozen=True)
class SparseSpace(Space):
    scale: Any = None  # one sparse row; a feature that it lacks is not scaled
    filled: int = 1  # at least the non-zeros of an average row

    @property
    def mapped_values(self) -> int:
        return 2 * self.filled if self.encoding else 1

    def held(self, x: Matrix) -> Any:
        return x if self.encoding else Sparse.of(x)

    def map(self, x: Any) -> Any:
        return self.scaled(self.encoding.sparse(x) if self.encoding else x)

    def scaled(self, x: Matrix) -> Any:
        x = Sparse.of(x)
        if self.scale is not None:
            return x.with_values(x.values / self.scale.at(x, 1.0))
        return x.unit() if self.cosine else x

    def unmap(self, centers: Matrix) -> Any:
        x = Sparse.of(centers)
        return x if self.scale is None else x.with_values(x.values * self.scale.at(x, 1.0))

    def valid(self, rows: Points) -> Mask:
        if self.encoding:
            return super().valid(rows)
        x, weight = Sparse.of(rows.x), rows.weight
        peak = x.peaks()
        valid: Mask = np.isfinite(peak) & (weight >= 0) & (weight < np.inf)
        valid &= (peak > 0) | (not self.cosine)
        too_large = (peak > MAX_VALUE) | (weight > MAX_WEIGHT)
        refused = np.flatnonzero(np.where(valid, too_large, not self.skip_invalid))[:1]
        if len(refused):
            super().valid(Points.of(x[refused].dense(), weight[refused]))  # raises, with the cause
        return valid
