"""The driver's side of a round. An id that the clusters lack has no centre yet."""

import time
from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core.arrays import Floats, sum_by
from bwkm_spark.core.blocks import Assessment
from bwkm_spark.core.fitting import Data, Extent, RoundResult
from bwkm_spark.core.kmeans import Context, DenseIndex, Index
from bwkm_spark.core.log import logger
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.regions import Exchange, RefineEffort, allot
from bwkm_spark.core.routes.regions.grouping import balanced_regions, with_probes
from bwkm_spark.core.routes.regions.plan import TrainingPlan
from bwkm_spark.core.routes.regions.refiner import Clusters, Refiner
from bwkm_spark.core.routes.regions.trading import find_trade, merged
from bwkm_spark.core.routes.regions.training import TrainingPass
from bwkm_spark.core.rows import DensePoints
from bwkm_spark.core.settings import Settings


@dataclass(frozen=True, kw_only=True)
class RegionsRound(RoundResult):
    """A round of training. At a fixed point, each centre already was the mean of its rows."""

    before: Index
    cost_before: float  # on the training set, like the cost
    clusters: Clusters
    extent: Extent
    trade: Exchange

    def traded(self) -> tuple[Clusters, Floats]:
        """The clusters for the next round, and a centre near which each spare id should go."""
        takers = np.searchsorted(self.clusters.key, self.trade.splits.key)
        return merged(self.clusters, self.trade.merges), self.clusters.centers[takers]


def arranged(clusters: Clusters, settings: Settings) -> Clusters:
    """Put the clusters in their final order, which decides ties."""
    if settings.initial_centers is not None:
        return clusters[np.argsort(clusters.key)]
    return replace(clusters[rows_of(clusters.centers).order()], key=np.arange(len(clusters)))


def train(
    data: Data,
    old: Clusters,
    wanted: Floats,
    missed_rows: DensePoints,
    plan: TrainingPlan,
    effort: RefineEffort,
    context: Context,
) -> RegionsRound:
    """Run a round. A spare id goes to the region of each `wanted` point, and the rest by cost."""
    settings, training = plan.settings, plan.training_set(old.rows)
    load = old.rows * training.share
    region = balanced_regions(old.centers, load + 1, plan.region_count(load.sum()), context)
    # A region knows centres by position, and the spare ids come after those.
    ids = np.r_[old.key, np.setdiff1d(np.arange(settings.k), old.key)]
    room = np.maximum(load - 1, 0).astype(np.int64)
    extra = allot(old.cost, room, settings.k - len(old) - len(wanted), plan.features)
    extra += np.bincount(DenseIndex(old.centers).search(wanted).label, minlength=len(old))
    more = sum_by(region, extra).astype(int)
    spare = tuple(np.split(len(old) + np.arange(more.sum()), np.cumsum(more)[:-1]))
    refiner = Refiner(
        effort,
        keeps_idle=context.keeps_idle,
        center_type=plan.center_type,
        spherical=context.spherical,
        max_distances=(context.max_distances - context.distances) / len(spare),
        max_seconds=context.deadline - time.monotonic(),
    )
    index = with_probes(old.centers, settings.num_probes, context)
    seed = int(context.rng.integers(2**62))
    logger.info("training on about %s rows, in %d region(s)", f"{load.sum():,.0f}", len(spare))
    job = TrainingPass(
        index=index,
        expected=old.cost,
        region=region,
        training=training,
        spare=spare,
        missed_rows=missed_rows,
        dtype=plan.transit_type,
        seed=seed,
        finish=refiner,
    )
    results = data.shuffle(job, 1 if training.by_distance else plan.share)

    context.distances += sum(result.distances for result in results)
    new = Clusters.concat([result.clusters for result in results])
    new = replace(new, key=ids[new.key])[np.argsort(ids[new.key])]
    before = sum(result.cost_before for result in results)
    extent = Extent(float(new.weight.sum()), new.centers, 2 * max(r.radius for r in results))
    trade = find_trade(results)
    splits = replace(trade.splits, key=ids[trade.splits.key])
    cost = float(new.cost.sum())
    return RegionsRound(
        centers=new.centers,
        cost=cost,
        is_exact=False,
        is_fixed_point=all(result.was_at_rest for result in results),
        assessment=Assessment.of_clusters(len(new), cost),
        before=index,
        cost_before=before,
        clusters=new,
        extent=extent,
        trade=Exchange(trade.merges.renamed(ids), splits, trade.gain),
    )
