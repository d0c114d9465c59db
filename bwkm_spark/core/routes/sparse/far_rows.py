"""Adding far rows to the sample, so that a group too small to be sampled can get a centre."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, run_starts
from bwkm_spark.core.fitting import Data
from bwkm_spark.core.kmeans import Context, Index
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.passes import TrainingSet, hash_share
from bwkm_spark.core.rows import Points


@dataclass(frozen=True)
class Drawn:
    """Distinct rows, each with the chance that it had to be drawn."""

    rows: Points
    share: Floats

    @classmethod
    def of(cls, data: Data) -> "Drawn":
        return cls(data.sample.points, np.full(len(data.sample.points), data.sample.rate))

    @property
    def points(self) -> Points:
        """The rows, weighted to stand for all rows."""
        return replace(self.rows, weight=self.rows.weight / self.share)

    def with_far_rows(self, data: Data, index: Index, typical: float, context: Context) -> "Drawn":
        """Draw again, with chances that grow with a row's squared distance to its centre."""
        share = np.full(len(index.centers), data.sample.rate)
        job = FarRowsPass(index, TrainingSet(share, typical, by_distance=True))
        (far,) = data.shuffle(job, None)
        rows = Points.concat([self.rows, far.where(~np.isin(far.hashes, self.rows.hashes))])
        share, distances = job.shares(rows)
        context.distances += distances
        share[: len(self.share)] = np.maximum(share[: len(self.share)], self.share)
        return Drawn(rows, share)


def _distinct(pieces: Iterable[Points]) -> Points:
    """Add up equal rows, and sort them by hash."""
    rows = Points.concat(list(pieces))
    rows = rows[np.argsort(rows.hashes)]
    if not len(rows):
        return rows
    first = run_starts(rows.hashes)
    weight, count = (np.add.reduceat(values, first) for values in (rows.weight, rows.count))
    return replace(rows[first], weight=weight, count=count)


def _finished(pieces: Iterable[Points]) -> Points:
    rows = _distinct(pieces)
    return replace(rows, weight=rounded(rows.weight))


@dataclass(frozen=True)
class FarRowsPass:
    """The pass that fetches the rows of a training set that are not in the sample."""

    title: ClassVar[str] = "far rows"
    groups: ClassVar[int] = 1
    index: Index
    training: TrainingSet

    @property
    def result_bytes(self) -> int:
        return self.index.centers.nbytes

    @property
    def finish(self) -> Callable[[Iterable[Points]], Points]:
        return _finished

    def setup_messages(self) -> list[tuple[int, Points]]:
        nothing = Points.of(self.index.centers[:0])
        return [(0, replace(nothing, known_hashes=np.zeros(0, np.int64)))]

    def shares(self, rows: Points) -> tuple[Floats, int]:
        found = self.index.search(rows.x)
        squared = self.index.squared_to(rows.x, found.label)
        return self.training.shares(found.label, squared), found.distances

    def scatter(self, rows: Points) -> tuple[list[tuple[int, Points]], int]:
        share, distances = self.shares(rows)
        rank = hash_share(rows.hashes)
        is_new = (self.training.share[0] < rank) & (rank <= share) & (rows.weight > 0)
        return [(0, _distinct([rows.where(is_new)]))], distances
