"""The pass that measures given centres."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, sum_by
from bwkm_spark.core.kmeans import Index
from bwkm_spark.core.pass_result import FLOAT, INT, Layout, PassResult, rounded
from bwkm_spark.core.passes.audit import hash_share
from bwkm_spark.core.passes.training_set import TrainingSet
from bwkm_spark.core.rows import Points, Space


@dataclass(frozen=True)
class ClusterCosts(PassResult):
    size: Ints  # (m,) rows
    weight: Floats  # (m,)
    cost: Floats  # (m,)
    foreseen: Floats  # (m,) the weight that the training rows stand for
    missed: Floats  # (m,) the cost of the far rows, less what far training rows stand for

    def without_noise(self) -> "ClusterCosts":
        return replace(self, weight=rounded(self.weight), foreseen=rounded(self.foreseen))


@dataclass(frozen=True)
class CostPass:
    """The size and cost of every cluster of several sets of centres, keyed end to end."""

    title: ClassVar[str] = "costs"
    sets: tuple[Index, ...]
    training: TrainingSet | None = None  # of a single set; unset, all rows trained

    def layout(self, space: Space) -> Layout[ClusterCosts]:
        return Layout.of(
            ClusterCosts, size=INT, weight=FLOAT, cost=FLOAT, foreseen=FLOAT, missed=FLOAT
        )

    def reduce(self, rows: Points) -> tuple[ClusterCosts, int]:
        pieces, first, distances = [], 0, 0
        for index in self.sets:
            found = index.search(rows.x)
            squared = index.squared_to(rows.x, found.label)
            cost = rows.weight * squared
            foreseen, missed = rows.weight, np.zeros(len(rows))
            if self.training:
                share = self.training.shares(found.label, squared)
                stands_for = (hash_share(rows.hashes) <= share) / share
                foreseen = rows.weight * stands_for
                missed = cost * (1 - stands_for) * self.training.is_far(squared)
            each = ClusterCosts(
                first + found.label, rows.count, rows.weight, cost, foreseen, missed
            )
            pieces.append(self.merge([each]))
            first, distances = first + len(index.centers), distances + found.distances
        return ClusterCosts.concat(pieces), distances

    @staticmethod
    def merge(pieces: list[ClusterCosts]) -> ClusterCosts:
        parts = ClusterCosts.concat(pieces)
        key = np.flatnonzero(np.bincount(parts.key))
        columns = parts.size, parts.weight, parts.cost, parts.foreseen, parts.missed
        size, *sums = (sum_by(parts.key, column)[key] for column in columns)
        return ClusterCosts(key, size.astype(np.int64), *sums)

    def by_set(self, result: ClusterCosts) -> list[tuple[Ints, float]]:
        """Split the result into each set's cluster sizes and cost."""
        ends = np.cumsum([len(index.centers) for index in self.sets])
        sizes, costs = (
            np.split(sum_by(result.key, values, ends[-1]), ends[:-1])
            for values in (result.size, result.cost)
        )
        return [(s.astype(np.int64), float(c.sum())) for s, c in zip(sizes, costs, strict=True)]
