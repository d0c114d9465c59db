"""The centre of least squared distance plus penalty, which is how size limits assign a row."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import (
    Floats,
    Ints,
    Mask,
    as_float32_if_exact,
    row_norms,
    sequential_norms,
    tiles,
)
from bwkm_spark.core.kmeans.dense_index import DenseIndex
from bwkm_spark.core.kmeans.distance import Nearest, product_error
from bwkm_spark.core.kmeans.index import Bounds

# A product with fewer rows than this would spend its time on reading the centres.
PRODUCT_ROWS = 256


@dataclass(frozen=True)
class PenalizedIndex(DenseIndex):
    """Assigns a row to the least sum, in float64, of its squared distance and a penalty."""

    penalties: Floats = field(kw_only=True)  # (k,) in units of squared distance

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (as_float32_if_exact(self.centers), self.penalties)

    @cached_property
    def _factors(self) -> dict[Any, Floats]:
        shifted, norms = self._shifted
        factors = np.column_stack([-2 * shifted, norms + self.penalties])
        with np.errstate(over="ignore", under="ignore"):
            return {np.float32: factors.astype(np.float32), np.float64: factors}

    def scores(self, x: Floats, dtype: Any = np.float64) -> tuple[Floats, Floats]:
        """Compute all (n, k) sums by a product, each row's less a constant; and those constants."""
        rows = np.ones((len(x), x.shape[1] + 1), dtype)
        np.subtract(x, self._origin, out=rows[:, :-1], dtype=np.float64, casting="same_kind")
        return rows @ self._factors[dtype].T, row_norms(rows[:, :-1])

    def exact_scores(self, x: Floats) -> Floats:
        """Compute all (n, k) sums by direct differences."""
        squared = np.empty((len(x), len(self)))
        for tile in tiles(len(x), self.centers.size):
            differences = np.subtract(self.centers, x[tile, None], dtype=np.float64)
            pairs = differences.reshape(-1, x.shape[1])
            squared[tile] = sequential_norms(pairs).reshape(-1, len(self))
        return np.asarray(squared + self.penalties)

    def rounding(self, least: Floats, constant: Floats) -> Floats:
        """Bound the error of a difference between a row's least score and one that is near it."""
        info, error = np.finfo(least.dtype), product_error(self.centers.shape[1], least.dtype)
        size = 2 * constant + np.abs(least) + 2 * np.abs(self.penalties).max()
        return np.asarray(4 * error * size + info.tiny / info.eps)

    def _nearest(self, x: Floats, bounds: Bounds) -> tuple[Nearest, int]:
        label, unsure = np.zeros(len(x), np.int64), np.arange(len(x))
        for dtype in (np.float32, np.float64):
            is_sure = np.zeros(len(unsure), bool)
            for tile in tiles(len(unsure), len(self), at_least=PRODUCT_ROWS):
                label[unsure[tile]], is_sure[tile] = self._by_product(x[unsure[tile]], dtype)
            unsure = unsure[~is_sure]
        for tile in tiles(len(unsure), len(self)):
            label[unsure[tile]] = self.exact_scores(x[unsure[tile]]).argmin(axis=1)
        return Nearest.unbounded(label), len(x) * len(self)

    def _by_product(self, x: Floats, dtype: Any) -> tuple[Ints, Mask]:
        """Propose each row's centre, and say whether rounding cannot have chosen it."""
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            scores, constant = self.scores(x, dtype)
            each, label = np.arange(len(x)), scores.argmin(axis=1)
            least = scores[each, label]
            # Beyond this size, a centre's score may have overflowed.
            fits = self._shifted[1].max() + constant < np.finfo(dtype).max / 8
            scores[each, label] = np.inf
            lead = scores[each, scores.argmin(axis=1)] - least
            return label, fits & (lead > self.rounding(least, constant))


def _restored(centers: Floats, penalties: Floats) -> PenalizedIndex:
    return PenalizedIndex(centers, penalties=penalties)
