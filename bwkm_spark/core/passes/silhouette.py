"""The pass that scores a clustering, given each cluster's mean."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, sum_by, tiles
from bwkm_spark.core.kmeans import Index
from bwkm_spark.core.pass_result import FLOAT, Layout, PassResult
from bwkm_spark.core.rows import AnyPoints, Space


@dataclass(frozen=True)
class SilhouetteSums(PassResult):
    """Each cluster's weighted sums of silhouettes, and of distances to its mean."""

    silhouette: Floats
    length: Floats  # distances to the mean
    squared: Floats


@dataclass(frozen=True)
class SilhouettePass:
    """The pass that computes each row's silhouette.

    A row's mean squared distance to a cluster is that to its mean, plus its variance.
    """

    title: ClassVar[str] = "scores"
    index: Index
    place: Ints  # (k,) of each cluster among those with weight, which these describe:
    means: Index
    weight: Floats
    variance: Floats

    def layout(self, space: Space) -> Layout[SilhouetteSums]:
        return Layout.of(SilhouetteSums, silhouette=FLOAT, length=FLOAT, squared=FLOAT)

    def reduce(self, rows: AnyPoints) -> tuple[SilhouetteSums, int]:
        rows = rows.where(rows.weight > 0)
        found = self.index.search(rows.x)
        own, other = self.place[found.label], np.zeros(len(rows), np.int64)
        for tile in tiles(len(rows), len(self.weight), at_least=64):
            apart = self.means.squared(rows.x[tile])
            apart += self.variance
            apart[np.arange(len(apart)), own[tile]] = np.inf
            other[tile] = apart.argmin(axis=1)
        squared, total = self.means.squared_to(rows.x, own), self.weight[own]
        rest = np.maximum(total - rows.weight / rows.count, 0)
        inside = ratio((squared + self.variance[own]) * total, rest)
        outside = self.means.squared_to(rows.x, other) + self.variance[other]
        score = ratio(outside - inside, np.maximum(inside, outside)) * (rest > 0)
        each = (rows.weight * values for values in (score, np.sqrt(squared), squared))
        distances = found.distances + len(rows) * len(self.means)
        return self.merge([SilhouetteSums(own, *each)]), distances

    @staticmethod
    def merge(pieces: list[SilhouetteSums]) -> SilhouetteSums:
        parts = SilhouetteSums.concat(pieces)
        key = np.flatnonzero(np.bincount(parts.key))
        columns = parts.silhouette, parts.length, parts.squared
        return SilhouetteSums(key, *(sum_by(parts.key, column)[key] for column in columns))
