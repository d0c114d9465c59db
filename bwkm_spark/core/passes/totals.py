"""Totals by cluster, and the two passes that give them: without the rows' sums, and with."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, groups_of, ratio, sum_by
from bwkm_spark.core.kmeans import Found, Index
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.pass_result import FLOAT, INT, Layout, PassResult, rounded
from bwkm_spark.core.passes.audit import hash_share
from bwkm_spark.core.passes.streaming import folded
from bwkm_spark.core.passes.training_set import TrainingSet
from bwkm_spark.core.rows import HAVERSINE, AnyPoints, Measure, Points, Space

# Rows are spread by hash over so many buckets, so that a far or heavy row outweighs its own.
BUCKETS = 16
_ADDED = ("weight", "cost", "length", "squares", "trained", "missed")
# A merging task serves so many tasks of the scan.
_TASKS_PER_GROUP = 4
# It gets the sums of at most so many bytes of centres.
_GROUP_BYTES = 16 << 20
# It adds up sums of so many bytes at once.
_HELD_BYTES = 24 << 20


@dataclass(frozen=True)
class ClusterTotals(PassResult):
    """The totals of each cluster that has rows. Those that a pass was not asked for are 0."""

    size: Ints  # (m,) rows
    weight: Floats
    cost: Floats
    length: Floats  # the rows' distances as the user sees them, added up without weights
    squares: Floats  # their squares, weighted
    reach: Floats  # the largest squared distance
    trained: Floats  # the weight that the training rows stand for
    missed: Floats  # the cost of the far rows, less what far training rows stand for
    buckets: Floats  # (m, BUCKETS) the other rows' cost, by hash; or (m, 0)
    sums: Any  # (m, d) of the weighted offsets from Index.origins; or (m, 0)

    @classmethod
    def of(
        cls,
        rows: AnyPoints,
        found: Found,
        measure: Measure,
        training: TrainingSet | None = None,
        key: Ints | None = None,
    ) -> "ClusterTotals":
        """Add up rows by their centre, or by a small key. The sums are left out."""
        key, cost = found.label if key is None else key, rows.weight * found.squared
        size = sum_by(key, rows.count).astype(np.int64)
        zeros: Floats = np.zeros(len(size))
        reach, trained, missed, buckets = zeros.copy(), zeros, zeros, zeros[:0]
        np.maximum.at(reach, key, found.squared)
        distance = measure.distance(found.squared)
        if training:
            share = training.shares(found)
            stands_for = ratio(1.0 * (hash_share(rows.hashes) <= share), share)
            trained = sum_by(key, rows.weight * stands_for)
            missed = sum_by(key, cost * (1 - stands_for) * training.is_far(found.squared))
            bucket = key * BUCKETS + rows.hashes % BUCKETS
            buckets = sum_by(bucket, cost * (stands_for == 0), len(size) * BUCKETS)
        return cls(
            key=np.arange(len(size)),
            size=size,
            weight=sum_by(key, rows.weight),
            cost=sum_by(key, cost),
            length=sum_by(key, rows.count * distance),
            squares=sum_by(key, rows.weight * distance**2),
            reach=reach,
            trained=trained,
            missed=missed,
            buckets=buckets.reshape(len(size), BUCKETS if training else 0),
            sums=np.zeros((len(size), 0)),
        ).where(size > 0)

    @staticmethod
    def merge(pieces: list["ClusterTotals"]) -> "ClusterTotals":
        """Combine the totals that share a key, in order of key."""
        parts = ClusterTotals.concat(pieces)
        key, first, group = np.unique(parts.key, return_index=True, return_inverse=True)
        added = {name: sum_by(group, getattr(parts, name)) for name in _ADDED}
        size, reach = sum_by(group, parts.size).astype(np.int64), np.zeros(len(key))
        np.maximum.at(reach, group, parts.reach)
        for name, rows in {"buckets": parts.buckets, "sums": parts.sums}.items():
            zeros = rows_of(rows[first]).mapped(np.zeros_like)
            added[name] = rows_of(rows).sums_by(group, np.ones(len(parts)), origins=zeros)
        return ClusterTotals(key=key, size=size, reach=reach, **added)

    def without_noise(self) -> "ClusterTotals":
        sums = rows_of(self.sums).mapped(rounded)
        return replace(self, weight=rounded(self.weight), trained=rounded(self.trained), sums=sums)

    def nbytes(self) -> int:
        return sum(column.nbytes for column in self._columns)

    def by_id(self, values: Any, k: int) -> Any:
        """Give one of the fields for all k ids, with 0 for a cluster without rows."""
        return sum_by(self.key, values, k).astype(values.dtype)

    def costs(self, measure: Measure) -> Floats:
        """Give the costs as the user sees them. On the Earth, they are along its surface."""
        return self.squares if measure == HAVERSINE else measure.cost_factor * self.cost

    def spreads(self, k: int) -> Floats:
        """Compute each cluster's root mean square distance, as the user sees distances."""
        return np.asarray(np.sqrt(self.by_id(ratio(self.squares, self.weight), k)))

    def means(self, origins: Any) -> Any:
        """Compute the means, given the origins of the sums. With no weight, it is the origin."""
        return rows_of(self.sums).divided(self.weight) + origins


@dataclass(frozen=True)
class CostPass:
    """The pass that gives the totals of several sets of centres, keyed end to end."""

    title: ClassVar[str] = "costs"
    sets: tuple[Index, ...]
    measure: Measure
    training: TrainingSet | None = None  # of a single set; unset, all rows trained
    merge = staticmethod(ClusterTotals.merge)

    def layout(self, space: Space) -> Layout[ClusterTotals]:
        layout = Layout.of(
            ClusterTotals,
            size=INT,
            **dict.fromkeys([*_ADDED, "reach"], FLOAT),
            buckets=(FLOAT, (BUCKETS if self.training else 0,)),
            sums=(FLOAT, (0,)),
        )
        if self.training:
            return layout
        return layout.in_java("Totals", sums=len(_ADDED) - 1, maxima=1, is_float32=False)

    def reduce(self, rows: AnyPoints) -> tuple[ClusterTotals, int]:
        pieces, first, distances = [], 0, 0
        for index in self.sets:
            found = index.search(rows.x)
            totals = ClusterTotals.of(rows, found, self.measure, self.training)
            pieces.append(replace(totals, key=first + totals.key))
            first, distances = first + len(index), distances + found.distances
        return ClusterTotals.concat(pieces), distances

    def by_set(self, totals: ClusterTotals) -> Iterator[ClusterTotals]:
        """Split the result into each set's totals."""
        first = 0
        for index in self.sets:
            own = totals.where((totals.key >= first) & (totals.key < first + len(index)))
            yield replace(own, key=own.key - first)
            first += len(index)


@dataclass(frozen=True)
class SumsPass:
    """The pass that gives each cluster's totals, with the sum of its rows.

    Sparse sums have no fixed size, so it is a shuffle pass. Its groups' results are in order of
    key, and need only be concatenated.
    """

    title: ClassVar[str] = "cluster sums"
    keys_per_cluster: ClassVar[int] = 1
    index: Index
    tasks: int  # of the scan
    measure: Measure
    training: TrainingSet | None = None

    @staticmethod
    def finish(pieces: Iterable[ClusterTotals]) -> ClusterTotals:
        return folded(pieces, ClusterTotals.merge, ClusterTotals.nbytes, _HELD_BYTES)

    @property
    def groups(self) -> int:
        needed = max(self.tasks / _TASKS_PER_GROUP, self.index.centers.nbytes / _GROUP_BYTES)
        return min(math.ceil(needed), len(self.index))

    def setup_messages(self) -> list[tuple[int, ClusterTotals]]:
        nothing = Points.of(self.index.centers[:0])
        found = self.index.search(nothing.x)
        totals = self._totals(nothing, found, found.label)
        return [(group, totals) for group in range(self.groups)]

    def scatter(self, rows: AnyPoints) -> tuple[list[tuple[int, ClusterTotals]], int]:
        found = self.index.search(rows.x)
        totals = self._totals(*self.keyed(rows, found))
        group = totals.key // self.keys_per_cluster * self.groups // len(self.index)
        return [(i, totals[at]) for i, at in groups_of(group)], found.distances

    def keyed(self, rows: AnyPoints, found: Found) -> tuple[AnyPoints, Found, Ints]:
        """Choose the rows to add up, and their keys."""
        return rows, found, found.label

    def _totals(self, rows: AnyPoints, found: Found, key: Ints) -> ClusterTotals:
        used, group = np.unique(key, return_inverse=True)
        totals = ClusterTotals.of(rows, found, self.measure, self.training, key=group)
        origins = self.index.origins(used // self.keys_per_cluster)
        return replace(totals, key=used, sums=rows_of(rows.x).sums_by(group, rows.weight, origins))
