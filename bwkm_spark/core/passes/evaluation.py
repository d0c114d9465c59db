"""The two passes that score a clustering: one finds each cluster's mean, and one uses them."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import (
    Floats,
    Ints,
    groups_of,
    ratio,
    row_norms,
    run_starts,
    stable_order,
    sum_by,
    tiles,
)
from bwkm_spark.core.kmeans import Index
from bwkm_spark.core.pass_result import FLOAT, INT, Layout, PassResult
from bwkm_spark.core.rows import Points, Space, SparseSpace
from bwkm_spark.core.sparse import Matrix, Sparse


@dataclass(frozen=True)
class ClusterStats(PassResult):
    """Each cluster's size, cost, radius and sum. A sparse sum has a key for each cell."""

    size: Ints
    weight: Floats
    cost: Floats
    length: Floats  # the rows' distances, added up without weights
    reach: Floats  # the largest squared distance
    sums: Floats  # (m, d) of the weighted offsets from the centre; or (m, 1) of a cell


@dataclass(frozen=True)
class ClusterStatsPass:
    title: ClassVar[str] = "cluster totals"
    index: Index
    cosine: bool

    def layout(self, space: Space) -> Layout[ClusterStats]:
        sums = FLOAT, (1 if isinstance(space, SparseSpace) else space.features,)
        return Layout.of(
            ClusterStats, size=INT, weight=FLOAT, cost=FLOAT, length=FLOAT, reach=FLOAT, sums=sums
        )

    def reduce(self, rows: Points) -> tuple[ClusterStats, int]:
        x: Matrix = rows.x
        found, centers = self.index.search(rows.x), self.index.centers
        label, k = found.label, len(centers)
        key = np.flatnonzero(np.bincount(label))
        if isinstance(x, Sparse):
            squared, sums = self.index.squared_to(rows.x, label), np.zeros((len(key), 1))
        else:
            squared, sums = np.empty(len(x)), np.empty((len(key), x.shape[1]))
            for place, (i, members) in enumerate(groups_of(label)):
                offsets = x.take(members, axis=0).astype(np.float64, copy=False)
                offsets -= centers[i]
                squared[members], sums[place] = row_norms(offsets), rows.weight[members] @ offsets
        length, reach = rows.count * Space(0, cosine=self.cosine).distance(squared), np.zeros(k)
        np.maximum.at(reach, label, squared)
        each = rows.count, rows.weight, rows.weight * squared, length
        size, weight, cost, length = (sum_by(label, values)[key] for values in each)
        pieces = [ClusterStats(key, size.astype(np.int64), weight, cost, length, reach[key], sums)]
        if isinstance(x, Sparse):
            weighted = x.values * rows.weight[x.row_ids]
            cells = Sparse.summed(label[x.row_ids], x.indices, weighted, centers.shape)
            key, zeros = k + cells.row_ids * x.width + cells.indices, np.zeros(len(cells.values))
            pieces.append(
                ClusterStats(key, 0 * key, zeros, zeros, zeros, zeros, cells.values[:, None])
            )
        return ClusterStats.concat(pieces), found.distances

    @staticmethod
    def merge(pieces: list[ClusterStats]) -> ClusterStats:
        parts = ClusterStats.concat(pieces)
        if not len(parts):
            return parts
        parts = parts[stable_order(parts.key)]
        first = run_starts(parts.key)
        size, weight, cost, length, sums = (
            np.add.reduceat(column, first)
            for column in (parts.size, parts.weight, parts.cost, parts.length, parts.sums)
        )
        reach = np.maximum.reduceat(parts.reach, first)
        return ClusterStats(parts.key[first], size, weight, cost, length, reach, sums)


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

    def reduce(self, rows: Points) -> tuple[SilhouetteSums, int]:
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
        return self.merge([SilhouetteSums(own, *each)]), found.distances + len(rows) * len(
            self.weight
        )

    @staticmethod
    def merge(pieces: list[SilhouetteSums]) -> SilhouetteSums:
        parts = SilhouetteSums.concat(pieces)
        key = np.flatnonzero(np.bincount(parts.key))
        columns = parts.silhouette, parts.length, parts.squared
        return SilhouetteSums(key, *(sum_by(parts.key, column)[key] for column in columns))
