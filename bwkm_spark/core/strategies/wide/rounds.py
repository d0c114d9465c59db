"""The driver's side of a round. An id that the clusters lack has no centre yet."""

import logging
import time
from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core.arrays import Ints, sum_by
from bwkm_spark.core.fitting import Data, Extent, final_order
from bwkm_spark.core.kmeans import Context, Index
from bwkm_spark.core.regions import Effort, allot
from bwkm_spark.core.rows import Points
from bwkm_spark.core.settings import Settings
from bwkm_spark.core.strategies.wide.grouping import balanced_regions, with_probes
from bwkm_spark.core.strategies.wide.refiner import Clusters, Refined, Refiner
from bwkm_spark.core.strategies.wide.scheme import Scheme
from bwkm_spark.core.strategies.wide.training import Train

logger = logging.getLogger("bwkm_spark")

# A region gives or takes at most this share of its centres in a round.
_TRADED = 0.3


@dataclass(frozen=True)
class Trained:
    before: Index
    clusters: Clusters
    gain: float  # as a share of the cost on the training set
    extent: Extent
    was_at_rest: bool  # on all rows, each centre already was the mean of its own
    surplus: Ints  # the ids that would do more in another region, and
    promise: float  # the share of the cost that moving them should gain

    def without_surplus(self) -> Clusters:
        return self.clusters[np.flatnonzero(~np.isin(self.clusters.key, self.surplus))]


def arranged(clusters: Clusters, settings: Settings) -> Clusters:
    """In their final order, which decides ties."""
    if settings.initial_centers is not None:
        return clusters[np.argsort(clusters.key)]
    return replace(clusters[final_order(clusters.centers)], key=np.arange(len(clusters)))


def train(
    data: Data, old: Clusters, strays: Points, scheme: Scheme, effort: Effort, context: Context
) -> Trained:
    settings, shares = scheme.settings, scheme.shares(old.rows)
    load = old.rows * shares
    region = balanced_regions(old.centers, load + 1, scheme.region_count(load.sum()), context)
    # A region knows centres by position, and the spare ids come after those.
    ids = np.r_[old.key, np.setdiff1d(np.arange(settings.k), old.key)]
    room = np.maximum(load - 1, 0).astype(np.int64)
    more = sum_by(region, allot(old.cost, room, settings.k - len(old), scheme.features)).astype(int)
    spare = tuple(np.split(len(old) + np.arange(more.sum()), np.cumsum(more)[:-1]))
    refiner = Refiner(
        effort,
        keeps_idle=settings.initial_centers is not None and scheme.share < 1,
        center_type=scheme.center_type,
        spherical=context.spherical,
        max_distances=(context.max_distances - context.distances) / len(spare),
        max_seconds=context.deadline - time.monotonic(),
    )
    index, seed = (
        with_probes(old.centers, settings.num_probes, context),
        context.rng.integers(2**62),
    )
    logger.info("training on about %s rows, in %d region(s)", f"{load.sum():,.0f}", len(spare))
    job = Train(
        index, old.cost, region, shares, spare, strays, scheme.transit_type, int(seed), refiner
    )
    results = data.regroup(job, scheme.share)

    context.distances += sum(result.distances for result in results)
    new = Clusters.concat([result.clusters for result in results])
    new = replace(new, key=ids[new.key])[np.argsort(ids[new.key])]
    before = sum(result.cost_before for result in results)
    extent = Extent(float(new.weight.sum()), new.centers, 2 * max(r.radius for r in results))
    gain = float(1 - new.cost.sum() / before) if before else 0.0
    surplus, promised = _trade(results)
    was_at_rest, promise = all(r.was_at_rest for r in results), promised / (before or 1)
    return Trained(index, new, gain, extent, was_at_rest, ids[surplus], promise)


def _trade(results: list[Refined]) -> tuple[Ints, float]:
    """Even out what a centre is worth in each region, whose cost falls as a power of their number.

    Gives the ids that the regions of low worth would miss least, and the gain to expect.
    """
    results = [r for r in results if r.worth > 0 and r.clusters.cost.any()]
    if len(results) < 2:
        return np.zeros(0, np.int64), 0.0
    held, worth, cost = np.array([(len(r.loss), r.worth, r.clusters.cost.sum()) for r in results]).T
    usual = np.exp(np.average(np.log(worth), weights=held))
    growth = (worth / usual) ** (1 / (1 + worth * held / cost)) - 1
    change = np.trunc(held * np.clip(growth, -_TRADED, _TRADED)).astype(int)
    surplus = [
        r.clusters.key[np.argsort(r.loss, kind="stable")[: max(-more, 0)]]
        for r, more in zip(results, change, strict=True)
    ]
    return np.concatenate(surplus), float((worth - usual) @ change / 2) * bool((change < 0).any())
