"""A screen for centres that lie near a few axes, as those of images and wide tables do.

A row is reduced to its coordinates on the axes, and its distance from them. That brings no two
points further apart, so it gives lower bounds.
"""

import math

import numpy as np

from bwkm_spark.core.arrays import Floats, row_norms
from bwkm_spark.core.kmeans.distance import product_error
from bwkm_spark.core.kmeans.screening import Limit, Screen

# There is one axis for so many features, which makes the product that many times quicker.
_FEATURES_PER_AXIS = 12
# More axes would take as long to project on as the rest of the search.
_MOST_AXES = 64
# So many centres show the principal axes well enough.
_TELLING_CENTERS = 1024
# So do so many steps of the power method.
_POWER_STEPS = 3
# Past this squared length, in units of the centres' extent, float32 products could overflow.
_LONGEST = 1e30


class Projection(Screen):
    """Centres, with their principal axes."""

    def __init__(self, centers: Floats, origin: Floats) -> None:
        super().__init__(centers, origin.astype(np.float64))
        k, d = centers.shape
        some = self._scaled(centers[:: math.ceil(k / _TELLING_CENTERS)])
        count = min(d // _FEATURES_PER_AXIS, _MOST_AXES, len(some))
        self._axes = some[:: len(some) // count][:count].T
        for _ in range(_POWER_STEPS):
            self._axes = np.linalg.qr(some.T @ (some @ self._axes))[0]
        pieces = np.array_split(centers, math.ceil(k / _TELLING_CENTERS))
        reduced, norms = map(np.concatenate, zip(*map(self._reduced, pieces), strict=True))
        self._factors = np.column_stack([-2 * reduced[:, :-1], norms]).astype(np.float32)
        # A distance from the axes is the root of a difference, so it has half the digits.
        self._error = product_error(count + 1, np.float32) + 4 * product_error(d, np.float64) ** 0.5

    def _scaled(self, x: Floats) -> Floats:
        scaled: Floats = x - self._origin
        scaled /= self._extent
        return scaled

    def _reduced(self, x: Floats) -> tuple[Floats, Floats]:
        """Give rows' coordinates, their distances from the axes and a 1; and squared lengths."""
        scaled = self._scaled(x)
        along, norms = scaled @ self._axes, row_norms(scaled)
        across = np.sqrt(np.maximum(norms - row_norms(along), 0))
        return np.column_stack([along, across, np.ones(len(x))]).astype(np.float32), norms

    def bounds(self, x: Floats) -> tuple[Floats, Limit]:
        """Bound squared distance - squared length of the row, in units of the centres' extent."""
        reduced, norms = self._reduced(x)

        def limit(squared: Floats) -> Floats:
            squared = squared / self._extent**2
            slack = 2 * self._error * (norms + squared) + np.finfo(np.float32).tiny ** 0.5
            return np.where(norms < _LONGEST, squared - norms + slack, np.nan).astype(np.float32)

        return reduced @ self._factors.T, limit
