"""One round on the executors: rows go to the region of their nearest centre, which is refined.

A row's centre is exact, and a region sorts its rows by centre and hash. So its result does not
depend on which task sent which row, or when.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, groups_of
from bwkm_spark.core.kmeans import Index
from bwkm_spark.core.passes import TrainingSet, hash_share
from bwkm_spark.core.routes.regions.refiner import QuantizedRows, Refiner, RegionTask
from bwkm_spark.core.rows import DensePoints


@dataclass(frozen=True)
class TrainingPass:
    """The round as a source runs it. It knows each centre by its position in the index."""

    title: ClassVar[str] = "training"
    index: Index
    expected: Floats  # (k,) costs
    region: Ints  # (k,)
    training: TrainingSet
    spare: tuple[Ints, ...]  # by region
    missed_rows: DensePoints
    dtype: str
    seed: int
    finish: Refiner

    @property
    def groups(self) -> int:
        return len(self.spare)

    def setup_messages(self) -> Iterator[tuple[int, RegionTask]]:
        label = self.index.search(self.missed_rows.x).label
        missed_rows = QuantizedRows.of(
            self.missed_rows, label, np.ones(len(label)), self.index.centers, self.dtype
        )
        for region, ids in groups_of(self.region):
            task = RegionTask(
                ids=ids,
                centers=self.index.centers[ids],
                expected=self.expected[ids],
                is_whole=bool((self.training.share[ids] == 1).all()),
                spare=self.spare[region],
                missed_rows=missed_rows.where(self.region[label] == region),
                seed=self.seed + region,
            )
            yield region, task

    def scatter(self, rows: DensePoints) -> tuple[list[tuple[int, QuantizedRows]], int]:
        training, centers = self.training, self.index.centers
        most = 1 if training.by_distance else training.share.max()
        rows = rows.where((rows.weight > 0) & (hash_share(rows.hashes) <= most))
        found = self.index.search(rows.x)
        share = training.shares(found)
        sent = hash_share(rows.hashes) <= share
        packed = QuantizedRows.of(
            rows.where(sent), found.label[sent], share[sent], centers, self.dtype
        )
        if not np.diff(np.sort(packed.hash)).all():
            packed = packed.distinct()
        messages = [(region, packed[at]) for region, at in groups_of(self.region[packed.key])]
        return messages, found.distances
