"""The search on the driver: from weighted points to good centres."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core import kmeans
from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.blocks import BlockPartition, grow
from bwkm_spark.core.fitting import ordered
from bwkm_spark.core.kmeans import Clustering, Context, DenseIndex, Index, breed, lloyd, search
from bwkm_spark.core.limits import block_capacity
from bwkm_spark.core.passes import Sample
from bwkm_spark.core.regions import Region, exchange_centers
from bwkm_spark.core.rows import DensePoints
from bwkm_spark.core.settings import Settings

# The search runs on so many representatives, which makes a step take about a millisecond.
_SEARCH_BLOCKS = 4096
# It ends after so many failed breaths.
_PATIENCE = 12
# Bred centres leave less to find.
_PATIENCE_IF_BRED = 4
# In a sweep, each search begins from the previous k's centres, so fewer representatives do.
_SWEEP_BLOCKS = 1536
# So do fewer breaths.
_SWEEP_PATIENCE = 4
# Breeding steps many sets of centres, so it runs on a coarser tree, within these sizes.
_BREEDING_BLOCKS = (1024, 1536)
# That tree has so many blocks for each centre.
_BLOCKS_PER_CENTER = 56
# So many bred sets are compared on the finer representatives.
_FINALISTS = 4
# Lloyd stops at this gain there, which is enough to rank them.
_FINALIST_TOL = 2e-4
# With more centres, optima differ little in cost, and there is no breeding.
_BRED_CENTERS = 64
# With more values in the centres, breeding would take long.
_BRED_VALUES = 4096


@dataclass(frozen=True)
class BlockSolver:
    """Searches on a few thousand representatives, and finishes on the points themselves."""

    partition: BlockPartition
    settings: Settings
    context: Context
    step_tol: float
    breeds: bool = False

    @classmethod
    def on(cls, sample: Sample, settings: Settings, context: Context) -> "BlockSolver":
        partition = search_tree(sample.points, settings.k)
        k, features = settings.k, sample.points.x.shape[1]
        breeds = 1 < k <= _BRED_CENTERS and k * features <= _BRED_VALUES
        return cls(partition, settings, context, step_tolerance(sample, settings), breeds)

    def regrown(self, points: DensePoints) -> "BlockSolver":
        return replace(self, partition=search_tree(points, self.settings.k))

    def first_proposal(self) -> Clustering:
        points, k, context = self.partition.points, self.settings.k, self.context
        given = self.settings.initial_centers
        given = None if given is None else kmeans.given_centers(points, given, context)
        if not self.settings.max_iter:
            centers = self.seed(k) if given is None else given
            found = DenseIndex(centers).search(points.x, context)
            return Clustering(centers, found.label, found.squared, 0.0, 0.0)
        if given is None:
            return self.exchanged(self.solve(k))
        return lloyd(points, given, context, self.step_tol)

    def representatives(self) -> DensePoints:
        blocks = self.partition.blocks
        return blocks.representatives() if len(blocks) > self.settings.k else self.partition.points

    def seed(self, k: int, start: Floats | None = None) -> Floats:
        points = self.representatives()
        if self.settings.forgy and start is None:
            return kmeans.forgy(points, k, self.context)
        return kmeans.kmeans_plus_plus(points, k, self.context, kmeans.greedy_trials(k), start)

    def solve(self, k: int, start: Floats | None = None, patience: int = _PATIENCE) -> Clustering:
        """Run n_init searches and keep the best. The first begins from `start`, if given."""
        points, representatives = self.partition.points, self.representatives()
        if len(points) <= k:
            return Clustering(points.x, np.arange(len(points)), np.zeros(len(points)), 0.0, 0.0)
        found = []
        for attempt in range(self.settings.n_init):
            seeds = self.seed(k, None if attempt else start)
            if self.breeds and len(seeds) == k and (bred := self._bred(seeds)):
                rough = search(representatives, bred.centers, self.context, _PATIENCE_IF_BRED)
            else:
                rough = search(representatives, seeds, self.context, patience)
            found.append(lloyd(points, rough.centers, self.context, self.step_tol))
            found = [min(found, key=lambda clustering: clustering.cost)]
            if self.context.spent():
                break
        return found[0]

    def exchanged(self, found: Clustering) -> Clustering:
        """Give centres to the small groups that the representatives hide, if there are any."""
        points, context = self.partition.points, self.context
        if len(found.centers) < 2 or not found.cost or context.spent():
            return found
        label, origin = found.label.copy(), np.zeros(points.x.shape[1])
        region = Region(points.x, points.weight, label, origin, found.centers.copy(), context)
        if not exchange_centers(region):
            return found
        better = lloyd(points, region.centers, context, self.step_tol)
        return min(found, better, key=lambda clustering: clustering.cost)

    def _bred(self, seeds: Floats) -> Clustering | None:
        """Breed a few sets of centres on a coarser tree, and let the representatives choose."""
        blocks, coarse = self.partition.blocks, (fine := self.representatives())
        wanted = int(np.clip(_BLOCKS_PER_CENTER * len(seeds), *_BREEDING_BLOCKS))
        if len(blocks) > wanted:
            leaf = self.partition.tree.pruned(wanted).route(blocks.mean)
            coarse = blocks.regroup(leaf).representatives()
        starts = breed(coarse, seeds, self.context, _FINALISTS)
        found = [lloyd(fine, start, self.context, _FINALIST_TOL) for start in starts]
        return min(found, key=lambda clustering: clustering.cost, default=None)


def solve_each(
    ks: list[int], points: DensePoints, sample: Sample, settings: Settings, context: Context
) -> Iterator[tuple[int, Index]]:
    """Solve the smaller k of a sweep, on the largest one's calibrated points."""
    if not ks:
        return
    step_tol = max(step_tolerance(sample, settings), settings.rel_tol / 8)
    solver = BlockSolver(
        search_tree(points, settings.k, _SWEEP_BLOCKS), settings, context, step_tol
    )
    centers = None
    for k in ks:
        centers = solver.solve(k, centers, _SWEEP_PATIENCE).centers
        yield k, DenseIndex(ordered(centers, settings))


def search_tree(points: DensePoints, k: int, blocks: int = _SEARCH_BLOCKS) -> BlockPartition:
    # Seeding takes k x blocks distances, so at large k each centre gets fewer blocks.
    wanted = max(blocks, min(16 * k, 12_000 + 4 * k))
    return grow(points, max(min(wanted, block_capacity(points.x.shape[1])), k))


def step_tolerance(sample: Sample, settings: Settings) -> float:
    """The gain under which Lloyd on the sample stops.

    Steps this small do not add up to relTol. On a sample that is small for k they stop
    sooner, as they would only be fitting its noise.
    """
    noise = 0 if sample.complete else 0.1 * settings.k / len(sample.points)
    return float(np.clip(noise, settings.rel_tol / 50, settings.rel_tol / 4))
