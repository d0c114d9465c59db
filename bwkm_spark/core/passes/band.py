"""The pass that gives each cluster's totals, and the shortlists of a band along the boundaries."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, sum_by
from bwkm_spark.core.balancing import LISTED, NEAR, drawn_centers, rankings
from bwkm_spark.core.kmeans import PenalizedIndex
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.pass_result import FLOAT, INT, Layout, PassResult, rounded
from bwkm_spark.core.rows import DensePoints, Space


@dataclass(frozen=True)
class Band(PassResult):
    """Records of two kinds, which share a layout so that one pass can give both.

    A fetched row has its hash as a negative key, and its listed ids and squared distances as
    values. A cluster's cost, and then its sums, fill the values of as many keys as they need.
    """

    count: Ints  # rows; of a cluster's keys, the first has these two
    weight: Floats
    chance: Floats  # that a row had to be fetched; 0 for a cluster
    values: Floats  # (m, 2 listed)

    @staticmethod
    def merge(pieces: list["Band"]) -> "Band":
        """Add up each cluster's totals, and the copies of each row."""
        parts = Band.concat(pieces)
        key, first, group = np.unique(parts.key, return_index=True, return_inverse=True)
        values, totals = parts.values[first], np.flatnonzero(parts.key >= 0)
        values[key >= 0] = 0
        np.add.at(values, group[totals], parts.values[totals])
        count = sum_by(group, parts.count).astype(np.int64)
        return Band(key, count, sum_by(group, parts.weight), parts.chance[first], values)

    def without_noise(self) -> "Band":
        return replace(self, weight=rounded(self.weight))

    def shortlists(self) -> tuple[Ints, Floats]:
        """Read fetched rows' (listed, n) ids and squared distances."""
        listed, squared = np.split(self.values.T.copy(), 2)
        ids = listed.astype(np.int64)
        squared[1:][ids[1:] == ids[0]] = np.inf
        return ids, squared


@dataclass(frozen=True)
class BandPass:
    """The pass that fetches a row with a chance of `width` over its margin, and at most `most`.

    So it has every row of a narrow band, and a sample of the others that thins out with distance.
    """

    title: ClassVar[str] = "sizes and near ties"
    index: PenalizedIndex
    scales: Floats  # (k,)
    width: float
    most: float
    heavy: Ints  # the sorted hashes of rows that are always fetched
    with_sums: bool
    near: int = NEAR  # the nearest other centres that a row lists
    merge = staticmethod(Band.merge)

    @property
    def listed(self) -> int:
        """The centres that a fetched row lists."""
        return LISTED - NEAR + self.near

    @property
    def values_per_key(self) -> int:
        return 2 * self.listed

    @property
    def keys_per_cluster(self) -> int:
        return 1 + self._sums // self.values_per_key

    @property
    def _sums(self) -> int:
        return int(self.index.centers.shape[1]) if self.with_sums else 0

    def layout(self, space: Space) -> Layout[Band]:
        values = FLOAT, (self.values_per_key,)
        layout = Layout.of(Band, count=INT, weight=FLOAT, chance=FLOAT, values=values)
        return layout.in_java("Band$Records", values=self.values_per_key)

    def reduce(self, rows: DensePoints) -> tuple[Band, int]:
        n, hashes = len(rows), rows.hashes
        label, chance, ids = np.zeros(n, np.int64), np.zeros(n), []
        is_heavy = np.isin(hashes, self.heavy)
        # The sample goes by a hash's high bits, so this goes by the low ones.
        uniform = np.where(rows.weight > 0, (hashes & 0xFFFFFFFF) / 2.0**32, 1)
        for tile, ranking in rankings(self.index, self.scales, rows.x):
            label[tile] = ranking.label
            chance[tile] = np.where(is_heavy[tile], 1, self._chance(ranking.margin))
            own = np.flatnonzero(uniform[tile] < chance[tile])
            by_hash = drawn_centers(hashes[tile][own], len(self.index))
            ids.append(ranking.listed(own, by_hash, self.near))
        fetched = rows.where(is_fetched := uniform < chance)
        listed = np.hstack([np.zeros((self.listed, 0), np.int64), *ids])
        squared = [self.index.squared_to(fetched.x, each, for_ties=True) for each in listed]
        key, values = hashes[is_fetched] | np.int64(-(2**63)), np.vstack([listed, squared]).T
        band = Band(key, fetched.count, fetched.weight, chance[is_fetched], values)
        return Band.merge([band, self._totals(rows, label)]), n * len(self.index)

    def totals(self, band: Band) -> tuple[Ints, Floats, Floats, Floats]:
        """Read each cluster's rows, weight and cost, and its sum of offsets from its centre."""
        k, keys = len(self.index), self.keys_per_cluster
        own = band.where(band.key >= 0)
        values = np.zeros((k * keys, self.values_per_key))
        values[own.key] = own.values
        count, weight = (sum_by(own.key // keys, each, k) for each in (own.count, own.weight))
        values = values.reshape(k, -1)
        return count.astype(np.int64), weight, values[:, 0], values[:, 1 : 1 + self._sums]

    def _chance(self, margin: Floats) -> Floats:
        """Round each chance down to a power of 2, so that a margin's last bits do not decide."""
        chance = self.width / np.maximum(margin, self.width / self.most)
        return np.asarray(np.ldexp(0.5, np.frexp(chance)[1]))

    def _totals(self, rows: DensePoints, label: Ints) -> Band:
        used, group = np.unique(label, return_inverse=True)
        keys, d = self.keys_per_cluster, rows.x.shape[1]
        values = np.zeros((len(used), keys * self.values_per_key))
        values[:, 0] = sum_by(group, rows.weight * self.index.squared_to(rows.x, label))
        if self.with_sums:
            origins = self.index.origins(used)
            values[:, 1 : 1 + d] = rows_of(rows.x).sums_by(group, rows.weight, origins)
        key = (keys * used[:, None] + np.arange(keys)).ravel()
        count, weight = (sum_by(keys * group, each, len(key)) for each in (rows.count, rows.weight))
        return Band(
            key, count.astype(np.int64), weight, 0 * weight, values.reshape(-1, self.values_per_key)
        )
