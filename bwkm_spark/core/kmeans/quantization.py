"""A screen for rows that spread in all directions, as embeddings do: products of 8-bit codes.

With a row s (q + e) and a centre t (p + f), where q and p are whole, their product is
s t (q.p + e.(p + f) + q.f). The last two terms are at most the products of their lengths.
"""

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, row_norms, tiles
from bwkm_spark.core.integer_products import PEAK, Product
from bwkm_spark.core.kmeans.distance import product_error
from bwkm_spark.core.kmeans.screening import Limit, Screen

# A row's codes go into the product without a sign, so this is added to them.
_ZERO = 128
# Values of these sizes lose nothing to the range of float32.
_RANGE = (1e-20, 1e20)


class Quantization(Screen):
    """Centres, with codes up to `peak`. Within limits.MAX_FEATURES, no bound overflows 32 bits."""

    def __init__(self, centers: Floats, origin: Floats, product: Product, peak: int = PEAK) -> None:
        super().__init__(centers, origin)
        (k, d), self._product, self._step = centers.shape, product, self._extent / peak
        self._negated = np.empty((d, k), np.int8)
        self._lengths, self._errors, self._sums = np.empty((3, k))
        for tile in tiles(k, d):
            scaled = np.subtract(centers[tile], origin, dtype=np.float64) / self._extent * peak
            codes = np.rint(scaled)
            self._negated[:, tile], self._sums[tile] = -codes.T, codes.sum(axis=1)
            self._lengths[tile] = np.sqrt(row_norms(scaled))
            self._errors[tile] = np.sqrt(row_norms(scaled - codes))

    def bounds(self, x: Floats) -> tuple[Ints, Limit] | None:
        """Bound (squared distance - squared length of the row) / 2 s t."""
        scaled = np.empty(x.shape, np.float32)
        np.subtract(x, self._origin, out=scaled, casting="same_kind")
        peak = max(-float(scaled.min()), float(scaled.max()), self._extent)
        if not (_RANGE[0] < self._extent <= peak < _RANGE[1]):
            return None
        s, t, rounding = peak / PEAK, self._step, product_error(x.shape[1], np.float32)
        scaled *= np.float32(1 / s)
        codes, norms = np.rint(scaled), row_norms(scaled).astype(np.float64)
        scaled -= codes
        error = np.sqrt(row_norms(scaled).max()) + rounding * np.sqrt(norms.max())
        length = (1 + rounding) * np.sqrt(norms.max()) + error

        codes += _ZERO
        bounds = self._product(codes.astype(np.uint8), self._negated)
        constant = t / (2 * s) * self._lengths**2 - error * self._lengths - length * self._errors
        bounds += np.floor(constant + _ZERO * self._sums).astype(np.int32)

        def limit(squared: Floats) -> Ints:
            above = (1 + rounding) * squared / s**2 - (1 - rounding) * norms
            return np.asarray(np.minimum(s / (2 * t) * above + 2, np.iinfo(np.int32).max), np.int32)

        return bounds, limit
