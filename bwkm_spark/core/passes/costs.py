"""The pass that measures given centres."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, sum_by
from bwkm_spark.core.keyed import Keyed, rounded
from bwkm_spark.core.kmeans import Index
from bwkm_spark.core.passes.audit import hash_share
from bwkm_spark.core.rows import Points


@dataclass(frozen=True)
class Costs(Keyed):
    size: Ints  # (m,) rows
    weight: Floats  # (m,)
    cost: Floats  # (m,)
    drawn: Floats  # (m,) the weight of the rows within the pass's `shares`

    def without_noise(self) -> "Costs":
        return replace(self, weight=rounded(self.weight), drawn=rounded(self.drawn))


@dataclass(frozen=True)
class Measure:
    """The size and cost of every cluster of several sets of centres, keyed end to end."""

    title: ClassVar[str] = "costs"
    sets: tuple[Index, ...]
    shares: Floats | None = None  # by key, of the rows, which their hash picks; unset, all

    def reduce(self, rows: Points) -> tuple[Costs, int]:
        pieces, first, distances = [], 0, 0
        for index in self.sets:
            found = index.search(rows.x)
            cost = rows.weight * index.squared_to(rows.x, found.label)
            key, drawn = first + found.label, rows.weight
            if self.shares is not None:
                drawn = drawn * (hash_share(rows.hashes) <= self.shares[key])
            pieces.append(self.merge([Costs(key, rows.count, rows.weight, cost, drawn)]))
            first, distances = first + len(index.centers), distances + found.distances
        return Costs.concat(pieces), distances

    @staticmethod
    def merge(pieces: list[Costs]) -> Costs:
        key, *columns = vars(Costs.concat(pieces)).values()
        size, weight, cost, drawn = (sum_by(key, column) for column in columns)
        key = np.flatnonzero(size)
        return Costs(key, size[key].astype(np.int64), weight[key], cost[key], drawn[key])

    def by_set(self, result: Costs) -> list[tuple[Ints, float]]:
        """Each set's cluster sizes, and its cost."""
        ends = np.cumsum([len(index.centers) for index in self.sets])
        sizes, costs = (
            np.split(sum_by(result.key, values, ends[-1]), ends[:-1])
            for values in (result.size, result.cost)
        )
        return [(s.astype(np.int64), float(c.sum())) for s, c in zip(sizes, costs, strict=True)]
