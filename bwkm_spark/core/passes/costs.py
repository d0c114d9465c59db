"""The pass that measures given centres."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, sum_by
from bwkm_spark.core.keyed import Keyed
from bwkm_spark.core.kmeans import nearest, squared_to
from bwkm_spark.core.rows import Points


@dataclass(frozen=True)
class Costs(Keyed):
    size: Ints  # (m,) rows
    cost: Floats  # (m,)


@dataclass(frozen=True)
class Measure:
    """The size and cost of every cluster of several sets of centres, keyed end to end."""

    title: ClassVar[str] = "costs"
    sets: tuple[Floats, ...]

    def reduce(self, rows: Points) -> tuple[Costs, int]:
        pieces, first = [], 0
        for centers in self.sets:
            label = nearest(rows.x, centers).label
            cost = rows.weight * squared_to(rows.x, centers, label)
            pieces.append(self.merge([Costs(first + label, rows.count, cost)]))
            first += len(centers)
        return Costs.concat(pieces), len(rows) * first

    @staticmethod
    def merge(pieces: list[Costs]) -> Costs:
        joined = Costs.concat(pieces)
        size = sum_by(joined.key, joined.size).astype(np.int64)
        key = np.flatnonzero(size)
        return Costs(key, size[key], sum_by(joined.key, joined.cost)[key])

    def by_set(self, result: Costs) -> list[tuple[Ints, float]]:
        """Each set's cluster sizes, and its cost."""
        ends = np.cumsum([len(centers) for centers in self.sets])
        sizes, costs = (
            np.split(sum_by(result.key, values, ends[-1]), ends[:-1])
            for values in (result.size, result.cost)
        )
        return [(s.astype(np.int64), float(c.sum())) for s, c in zip(sizes, costs, strict=True)]
