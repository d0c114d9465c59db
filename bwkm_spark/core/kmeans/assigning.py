"""From rows as the user has them to clusters."""

from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.kmeans.index import Index
from bwkm_spark.core.rows import Points, Space


@dataclass(frozen=True)
class Assigner:
    space: Space
    index: Index

    def assign(self, x: Floats, with_distance: bool = False) -> tuple[Ints, Floats]:
        """Find each row's cluster, or -1 if it is skipped; and its distance, or 0 if not wanted."""
        rows = Points.of(self.space.held(x))
        valid = self.space.valid(rows)
        x = self.space.map(rows.where(valid).x)
        label, distance = np.full(len(rows), -1), np.zeros(len(rows))
        label[valid] = self.index.search(x).label
        if with_distance:
            distance[valid] = self.space.distance(self.index.squared_to(x, label[valid]))
        return label, distance
