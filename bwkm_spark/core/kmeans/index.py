"""The one entry point to the nearest centre, for fitting and for scoring.

The answer is defined by direct differences in float64, whose squares are added in the order of the
features. Ties go to the lowest id.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, row_norms, tiles
from bwkm_spark.core.kmeans.context import Context
from bwkm_spark.core.kmeans.distance import Nearest, product_error

# Bounds on a row's distances come from a float32 product where that will do, or from float64.
Bounds = Literal["rough", "precise"] | None


@dataclass(frozen=True)
class Probes:
    """An inverted file (IVF): a row searches only the `count` lists with the nearest centroids."""

    count: int
    centroids: Floats  # (lists, d) the coarse centroids
    list_ids: Ints  # (k,) the inverted list of each centre; none is empty

    def of(self, x: Floats) -> Ints:
        """Choose the (n, count) lists to search, with ties going to the lowest."""
        if self.count >= len(self.centroids):
            return np.tile(np.arange(len(self.centroids)), (len(x), 1))
        origin = self.centroids.mean(axis=0, dtype=np.float64)
        shifted = self.centroids - origin
        norms, chosen = row_norms(shifted), np.empty((len(x), self.count), np.int64)
        for tile in tiles(len(x), x.shape[1], at_least=512):
            rows = x[tile] - origin
            scores = norms - 2 * rows @ shifted.T
            order = np.argpartition(scores, self.count, axis=1)[:, : self.count + 1]
            edge = np.take_along_axis(scores, order, axis=1)
            slack = 2 * product_error(x.shape[1], np.float64) * (row_norms(rows) + norms.max())
            for i in np.flatnonzero(edge[:, -1] - edge[:, :-1].max(axis=1) <= slack):
                exact = row_norms(self.centroids - x[tile][i].astype(np.float64))
                order[i] = np.argsort(exact, kind="stable")[: self.count + 1]
            chosen[tile] = order[:, :-1]
        return chosen


@dataclass(frozen=True)
class Found(Nearest):
    """Each row's centre. Unless bounds were asked for, they may be infinity and 0."""

    distances: int  # that the search computed
    index: "Index"
    x: Any

    @cached_property
    def squared(self) -> Floats:
        """Each row's squared distance to its centre."""
        return self.index.squared_to(self.x, self.label)


@dataclass(frozen=True)
class Index(ABC):
    """Centres, prepared to be searched for one batch of rows after another."""

    centers: Any  # (k, d) in the form of the rows
    probes: Probes | None = None

    def __len__(self) -> int:
        return len(self.centers)

    def search(self, x: Any, context: Context | None = None, bounds: Bounds = None) -> Found:
        """Assign each row to a centre. A context is charged with the distances."""
        nearest, distances = self._nearest(x, bounds)
        if context:
            context.distances += distances
        return Found(nearest.label, nearest.upper, nearest.lower, distances, self, x)

    @abstractmethod
    def _nearest(self, x: Any, bounds: Bounds) -> tuple[Nearest, int]: ...

    @abstractmethod
    def squared_to(self, x: Any, label: Ints, for_ties: bool = False) -> Floats:
        """Compute each row's squared distance to one centre; for ties, to the last bit."""

    @abstractmethod
    def squared(self, x: Any) -> Floats:
        """Compute all (n, k) squared distances, by a float64 product."""

    @abstractmethod
    def error_of_squared(self, x: Any, squared: Floats) -> Floats:
        """Bound the error that `squared` makes in each row's distances of up to this size."""

    @abstractmethod
    def origins(self, label: Ints) -> Any:
        """Give a point near each of these clusters, from which its rows can be added up."""
