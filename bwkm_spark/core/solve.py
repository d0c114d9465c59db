"""The fast strategy's work on the driver: from weighted points to good centres."""

from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.context import Context
from bwkm_spark.core.cutting import Partition, grow
from bwkm_spark.core.limits import block_capacity
from bwkm_spark.core.lloyd import Clustering, lloyd
from bwkm_spark.core.points import Points
from bwkm_spark.core.run import Run
from bwkm_spark.core.search import search
from bwkm_spark.core.seeding import forgy, greedy_trials, kmeans_plus_plus
from bwkm_spark.core.settings import Settings

_SEARCH_BLOCKS = 4096
_PATIENCE = 12


@dataclass(frozen=True)
class Solver:
    """Searches on a few thousand representatives, and finishes on the points themselves."""

    partition: Partition
    settings: Settings
    context: Context
    step_tol: float

    @classmethod
    def on(cls, points: Points, run: Run, blocks: int = _SEARCH_BLOCKS) -> "Solver":
        settings = run.settings
        # Seeding takes k x blocks distances, so at large k each centre gets fewer blocks.
        wanted = max(blocks, min(16 * settings.k, 12_000 + 4 * settings.k))
        leaves = max(min(wanted, block_capacity(points.x.shape[1])), settings.k)
        return cls(grow(points, leaves), settings, run.context, step_tolerance(run))

    def representatives(self) -> Points:
        blocks = self.partition.blocks
        return blocks.representatives() if len(blocks) > self.settings.k else self.partition.points

    def seed(self, k: int, start: Floats | None = None) -> Floats:
        points = self.representatives()
        if self.settings.forgy and start is None:
            return forgy(points, k, self.context)
        return kmeans_plus_plus(points, k, self.context, greedy_trials(k), start)

    def solve(self, k: int, start: Floats | None = None, patience: int = _PATIENCE) -> Clustering:
        """The best of n_init searches. The first begins from `start`, if there is one."""
        points, representatives = self.partition.points, self.representatives()
        if len(points) <= k:
            return Clustering(points.x, np.arange(len(points)), np.zeros(len(points)), 0.0, 0.0)
        found = []
        for attempt in range(self.settings.n_init):
            seeds = self.seed(k, None if attempt else start)
            rough = search(representatives, seeds, self.context, patience)
            found.append(lloyd(points, rough.centers, self.context, self.step_tol))
            found = [min(found, key=lambda clustering: clustering.cost)]
            if self.context.spent():
                break
        return found[0]


def step_tolerance(run: Run) -> float:
    """The gain under which Lloyd on the sample stops.

    Steps this small do not add up to relTol. On a sample that is small for k they stop
    sooner, as they would only be fitting its noise.
    """
    noise = 0 if run.complete else 0.1 * run.settings.k / len(run.sample)
    return float(np.clip(noise, run.settings.rel_tol / 50, run.settings.rel_tol / 4))


def given_centers(points: Points, centers: Floats, context: Context) -> Floats:
    """The user's centres, with each repeat replaced by a fresh seed."""
    first = np.sort(np.unique(centers + 0.0, axis=0, return_index=True)[1])
    fresh = kmeans_plus_plus(points, len(centers), context, start=centers[first])[len(first) :]
    centers = centers.copy()
    centers[np.setdiff1d(np.arange(len(centers)), first)[: len(fresh)]] = fresh
    return centers
