"""Screening: quick lower bounds rule out most centres for a row, and the rest are measured."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.kmeans.distance import product_error, squared_to

# An exact distance takes as long as a row's full products with so many centres.
_CENTERS_PER_DISTANCE = 96
# The bounds take their own time, so they pay only if they leave at most this share of the work.
_MOST_WORK = 0.5
# A row gets at most so many more exact distances, which bounds the memory.
_MOST_DISTANCES = 16
# So many rows share the cost of reading the centres, and their bounds still stay in the cache.
_TILE_ROWS = 256
# With many centres a tile has fewer rows, so that it has at most so many bounds.
_TILE_BOUNDS = 1 << 23
# Squared distances below this may have lost terms, and can tie where the bounds do not.
_UNDERFLOW = 1e-290

# Given a squared distance for each row, it finds the limit past which a bound means a greater one.
Limit = Callable[[Floats], NDArray[Any]]


class Screen(ABC):
    """Centres, prepared to give lower bounds on their distances."""

    def __init__(self, centers: Floats, origin: Floats) -> None:
        self._centers, self._origin = centers, origin
        extremes = np.array([centers.min(axis=0), centers.max(axis=0)], np.float64) - origin
        self._extent = float(np.abs(extremes).max()) or 1.0

    @abstractmethod
    def bounds(self, x: Floats) -> tuple[NDArray[Any], Limit] | None:
        """Compute (m, k) bounds in any units, unless the rows are out of range."""

    def nearest(self, x: Floats) -> Ints:
        """Find each row's nearest centre, or -1 where the bounds leave too many, or a near tie.

        It gives up on the rest of the rows once those so far have saved too little.
        """
        label, work = np.full(len(x), -1), 0.0
        step = max(min(_TILE_ROWS, _TILE_BOUNDS // len(self._centers)), 1)
        with np.errstate(all="ignore"):
            for start in range(0, len(x), step):
                tile = slice(start, start + step)
                if work > _MOST_WORK * start or not (bounded := self.bounds(x[tile])):
                    break
                label[tile], distances = self._settled(x[tile], *bounded)
                work += np.count_nonzero(label[tile] < 0)
                work += distances * _CENTERS_PER_DISTANCE / len(self._centers)
        return label

    def _settled(self, x: Floats, bounds: NDArray[Any], limit: Limit) -> tuple[Ints, int]:
        """Label rows by exact distances to the centres that are left, and count the rivals."""
        (m, d), k = x.shape, len(self._centers)
        label: Ints = bounds.argmin(axis=1)
        least = squared_to(x, self._centers, label)
        is_left = bounds <= limit(least + _UNDERFLOW)[:, None]
        is_sound = is_left[np.arange(m), label]
        is_left[np.arange(m), label] = False
        row, rival = np.divmod(np.flatnonzero(is_left), k)
        most = min(k // _CENTERS_PER_DISTANCE, _MOST_DISTANCES)
        is_sound &= np.bincount(row, minlength=m) <= most
        row, rival = row[is_sound[row]], rival[is_sound[row]]

        first, squared = least.copy(), squared_to(x[row], self._centers, rival)
        np.minimum.at(least, row, squared)
        tie = least * (1 + product_error(d, np.float64)) + _UNDERFLOW
        wins = squared <= tie[row]
        label[row[wins]] = rival[wins]
        winners = np.bincount(row[wins], minlength=m) + (first <= tie)
        return np.where(is_sound & (winners == 1), label, -1), len(row)
