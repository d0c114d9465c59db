"""The centres from round to round, and what the driver decides about each."""

import logging
import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask, sum_by
from bwkm_spark.core.fitting import Data, Extent, final_order
from bwkm_spark.core.kmeans import Context, Index, as_centers
from bwkm_spark.core.limits import BLOCK_CENTER_VALUES
from bwkm_spark.core.passes import Costs
from bwkm_spark.core.rows import Points
from bwkm_spark.core.settings import Settings
from bwkm_spark.core.strategies.wide import sizing, start
from bwkm_spark.core.strategies.wide.grouping import balanced_regions, with_probes
from bwkm_spark.core.strategies.wide.moves import allot
from bwkm_spark.core.strategies.wide.refining import Effort
from bwkm_spark.core.strategies.wide.training import Clusters, Refined, Refiner, Train

logger = logging.getLogger("bwkm_spark")

# A round gains about a twentieth of what the one before did. On the driver, another is run while
# the last gained relTol; on the executors, where it costs a scan and a shuffle, this many times it.
_WORTH_A_ROUND = 100
# The start takes at most so many sampled rows for each centre. With half of that, it has found
# what a breath would.
_START_ROWS, _START_AT_LEAST = 512, 100_000
_START = Effort(1, 1e-3, 4)
# Exact mode trains as usual until a round gains less than this, and then takes Lloyd's steps.
_POLISH_BELOW, _POLISH = 0.01, Effort(0, 0.0, 300)
# Centres go as float32 if the rows are, unless these lie this many spreads from 0.
_NARROW_OFFSET = 1000


@dataclass(frozen=True)
class Measured:
    index: Index
    costs: Costs
    is_at_rest: bool

    @property
    def cost(self) -> float:
        return float(self.costs.cost.sum())

    @property
    def sizes(self) -> Ints:
        return sum_by(self.costs.key, self.costs.size, len(self.index.centers)).astype(np.int64)


@dataclass(frozen=True)
class Done:
    before: Floats
    after: Floats
    extent: Extent
    reason_to_settle: str | None


class Trainer:
    def __init__(self, data: Data, settings: Settings, context: Context) -> None:
        self._data, self._settings, self._context = data, settings, context
        points, k, d = data.sample.points, settings.k, data.space.features
        self._exact, self._on_driver = not settings.rel_tol, data.sample.rate == 1
        rows = len(points) / data.sample.rate
        self._share = 1.0 if self._exact or self._on_driver else sizing.training_share(k, d, rows)
        self._narrow = k * d > BLOCK_CENTER_VALUES and not self._exact and data.is_narrow
        self._narrow &= np.abs(points.x[:1000]).max() < _NARROW_OFFSET * np.ptp(points.x[:1000])
        self._strays, self._gain, self.is_at_rest = Points.none(d), math.inf, False
        self._index: Index | None = None
        self._spare = np.zeros(0, np.int64)
        if len(points) > k or settings.initial_centers is not None:
            self.clusters = self._started(points[: max(_START_ROWS * k, _START_AT_LEAST)], rows)
        self._is_routine = (
            min(len(points), _START_ROWS * k) >= _START_ROWS * k // 2 and not self._on_driver
        )

    def _started(self, points: Points, rows: float) -> Clusters:
        settings, context = self._settings, self._context
        if (given := settings.initial_centers) is not None:
            first = start.described(given, points, context)
            self._spare = np.flatnonzero(start.repeats(given))
            first = first[np.setdiff1d(first.key, self._spare)]
        else:
            logger.info("seeding %s centres on %s rows", f"{settings.k:,}", f"{len(points):,}")
            effort = _START if settings.max_iter else None
            tries = (
                start.solve(points, settings.k, effort, settings.forgy, context)
                for _ in range(settings.n_init)
            )
            first = min(tries, key=lambda clusters: float(clusters.cost.sum()))
            first = replace(first, centers=first.centers.astype(self._dtype, copy=False))
        times = rows / len(points)
        scaled = first.rows * times * self._share, first.weight * times, first.cost * times
        return Clusters(first.key, first.centers, *scaled)

    @property
    def _dtype(self) -> Any:
        return np.float32 if self._narrow else np.float64

    def shortcut(self) -> str | None:
        """For no rounds, or no more distinct rows than centres. Gives the reason to stop."""
        points, settings = self._data.sample.points, self._settings
        if settings.initial_centers is not None or len(points) > settings.k:
            return None if settings.max_iter else "maxIter"
        centers = as_centers(points.x.astype(np.float64), self._context)
        self.clusters = Clusters(np.arange(len(points)), centers, *np.ones((3, len(points))))
        self.is_at_rest = True
        return "fixedPoint"

    def _arranged(self) -> Index:
        """Put the clusters in their final order, which decides ties, and index them."""
        if self._settings.initial_centers is None:
            self.clusters = self.clusters[final_order(self.clusters.centers)]
            self.clusters = replace(self.clusters, key=np.arange(len(self.clusters)))
            self._spare = np.arange(len(self.clusters), self._settings.k)
        return with_probes(self.clusters.centers, self._settings.num_probes, self._context)

    def round(self) -> Done:
        self._index = index = self._arranged()
        old, job = self.clusters, self._job(index)
        logger.info(
            "training on about %s rows, in %d region(s)", f"{old.rows.sum():,.0f}", job.groups
        )
        results = self._data.regroup(job, self._share)
        self._context.distances += sum(result.distances for result in results)
        new = Clusters.concat([result.clusters for result in results])
        new = new[np.argsort(new.key)]
        ids = np.r_[old.key, self._spare]  # a region knows centres by position
        self._spare = np.delete(ids, new.key)
        self.clusters = replace(new, key=ids[new.key])
        if (np.diff(self.clusters.key) < 0).any():
            self.clusters = self.clusters[np.argsort(self.clusters.key)]
        return self._judged(old, results)

    def _job(self, index: Index) -> Train:
        settings, context, old = self._settings, self._context, self.clusters
        k, d = old.centers.shape
        # A cluster that alone would overfill a region trains on fewer of its rows.
        thinning = np.minimum(sizing.REGION_VALUES / d / np.maximum(old.rows, 1), 1)
        count = sizing.region_count(k, d, float(old.rows @ thinning), self._exact)
        count = -(-k // 4096) if self._on_driver else count
        region = balanced_regions(old.centers, old.rows * thinning + 1, count, context)
        self.shares = self._share * thinning
        more = allot(old.cost, np.maximum(old.rows - 1, 0).astype(np.int64), len(self._spare), d)
        spare = np.split(
            k + np.arange(more.sum()), np.cumsum(sum_by(region, more).astype(int))[:-1]
        )
        regions = len(spare)
        refiner = Refiner(
            self._effort(),
            routine=self._is_routine and not len(self._strays),
            keeps_idle=settings.initial_centers is not None and self._share < 1,
            center_type=self._dtype,
            spherical=context.spherical,
            max_distances=(context.max_distances - context.distances) / regions,
            max_seconds=context.deadline - time.monotonic(),
        )
        known, dtype = replace(old, centers=old.centers[:, :0]), sizing.transit_type(d, self._exact)
        dtype = "float32" if self._on_driver and not self._exact else dtype
        seed = int(context.rng.integers(2**62))
        return Train(
            index, known, region, self.shares, tuple(spare), self._strays, dtype, seed, refiner
        )

    def _effort(self) -> Effort:
        if self._exact and self._gain < _POLISH_BELOW:
            return _POLISH
        effort = sizing.effort(self._settings.k, self._settings.rel_tol or Settings.rel_tol)
        return effort if self._settings.initial_centers is None else replace(effort, breaths=0)

    def _judged(self, old: Clusters, results: list[Refined]) -> Done:
        new, before = self.clusters, sum(result.cost_before for result in results)
        gain = 1 - new.cost.sum() / before if before else 0.0
        self._gain, self.is_at_rest = min(self._gain, gain), all(r.was_at_rest for r in results)
        worth = self._settings.rel_tol * (1 if self._on_driver else _WORTH_A_ROUND)
        is_short = len(self._spare) > 0 and len(new) != len(old)
        reason = "relTol" if gain < worth and not (is_short or self._exact) else None
        radius = max(result.radius for result in results)
        extent = Extent(float(new.weight.sum()), new.centers, 2 * radius)
        return Done(old.centers, new.centers, extent, "fixedPoint" if self.is_at_rest else reason)

    def final_index(self) -> Index:
        """Of k distinct centres, if there are that many distinct rows."""
        if self.is_at_rest and self._index:
            return self._index
        clusters, settings = self.clusters, self._settings
        if (repeated := start.repeats(clusters.centers)).any():
            self._spare = np.r_[self._spare, clusters.key[repeated]]
            clusters = clusters[np.flatnonzero(~repeated)]
        if short := settings.k - len(clusters):
            more = start.fresh_centers(
                clusters.centers, self._data.sample.points, short, self._context
            )
            if settings.initial_centers is not None:  # with too few rows, a given centre stays
                more = np.concatenate([more, settings.initial_centers[self._spare[len(more) :]]])
            ids = np.setdiff1d(np.arange(settings.k), clusters.key)[: len(more)]
            clusters = Clusters.concat([clusters, Clusters(ids, more, *np.zeros((3, len(more))))])
            clusters, self._spare = clusters[np.argsort(clusters.key)], self._spare[:0]
        self.clusters = clusters
        index = self._arranged()
        sent = np.minimum(
            sizing.REGION_VALUES / index.centers.shape[1] / np.maximum(self.clusters.rows, 1), 1
        )
        self.shares = self._share * sent
        return index

    def release_idle(self, idle: Mask) -> bool:
        """A pass has shown that these given centres own no row, so they are to be placed anew."""
        if self._settings.initial_centers is None or not idle.any():
            return False
        self._spare = np.r_[self._spare, self.clusters.key[idle]]
        self.clusters = self.clusters[np.flatnonzero(~idle)]
        return True

    def learn(self, strays: Points, index: Index, ids: Ints) -> None:
        """These replace the strays that were known in those clusters."""
        is_elsewhere = ~np.isin(index.search(self._strays.x).label, ids)
        self._strays = Points.concat([self._strays.where(is_elsewhere), strays])
