"""What the training rows missed: far rows, hidden groups and rows of great weight."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio
from bwkm_spark.core.fitting.data import Data
from bwkm_spark.core.kmeans import Context, Found, Index
from bwkm_spark.core.passes import (
    BUCKETS,
    ClusterTotals,
    SumsPass,
    TrainingSet,
    doublings,
    hash_share,
)
from bwkm_spark.core.rows import AnyPoints, Points

# It stands for a squared distance of 0, where one must be divided by.
TINY = 1e-200
# A cluster is in doubt if its weight is above its training rows' by this factor.
_WEIGHT_FACTOR = 1.5
# So it is if its cost per weight is above theirs, or one bucket's above the usual one's, by this.
_COST_FACTOR = 1.15
# Chance alone explains the cost of so many training rows on top.
_NOISE_ROWS = 32
# A doubtful cluster's other rows are added up in so many shells, which double in radius.
_SHELLS = 64
# About so many of those hold any rows, which sizes the pass.
_USUAL_SHELLS = 8
# A bucket that pulls on its centre less than so many training rows do is ordinary.
_ORDINARY_ROWS = 4
# Far rows call for another pass if they cost this many times relTol.
_LEAST_FAR_COST = 3
# Clusters in doubt call for one if their excess is this many times relTol.
_LEAST_DOUBTFUL_COST = 5


def misses_far_rows(exact: ClusterTotals, rel_tol: float, allowance: float = 0.0) -> bool:
    """Whether far rows cost so much more than predicted that rows should train by distance."""
    return bool(exact.missed.sum() - allowance > _LEAST_FAR_COST * rel_tol * exact.cost.sum())


@dataclass(frozen=True)
class CostEstimate:
    """What the training rows say of each cluster, scaled up to all rows."""

    index: Index
    training: TrainingSet
    weight: Floats  # (k,)
    cost: Floats  # (k,)
    rows: float  # that trained

    @property
    def typical(self) -> float:
        """The mean squared distance."""
        return max(float(self.cost.sum() / self.weight.sum()), TINY)

    @property
    def row_cost(self) -> float:
        """The cost that one training row stands for."""
        return self.typical * float(self.weight.sum()) / max(self.rows, 1)

    def doubtful(self, exact: ClusterTotals, rel_tol: float, most_buckets: int) -> Ints:
        """Find the clusters that cost or weigh more than predicted, if that pays for a pass.

        Gives the worst, as many as that pass has buckets for.
        """
        weight, cost = self.weight[exact.key], self.cost[exact.key]
        extra_cost = exact.cost - _COST_FACTOR * ratio(cost, weight) * exact.weight
        # A centre also wins training rows from other regions, and those are no surprise.
        extra_weight = exact.weight - _WEIGHT_FACTOR * np.maximum(weight, exact.trained)
        in_bucket = exact.buckets.max(axis=1) - _COST_FACTOR * np.median(exact.buckets, axis=1)
        excess = np.max([extra_cost, extra_weight * self.typical, in_bucket], 0) / self.row_cost
        in_doubt = np.flatnonzero((excess > _NOISE_ROWS) & (self.training.share[exact.key] < 1))
        share = excess[in_doubt] / max(self.rows, 1)  # of the whole cost
        is_a_cluster = share.max(initial=0) > 1 / len(self.index)
        if not (is_a_cluster or share.sum() > _LEAST_DOUBTFUL_COST * rel_tol):
            return in_doubt[:0]
        room = max(most_buckets // (_USUAL_SHELLS * BUCKETS), 1)
        return exact.key[in_doubt[np.argsort(-share, kind="stable")[:room]]]

    def missed_rows(
        self, data: Data, ids: Ints, known: AnyPoints, context: Context
    ) -> AnyPoints | None:
        """Find the rows that training missed in these clusters, in one pass; or None.

        They are the means of the buckets that stand out, and replace those `known` there.
        """
        if not len(ids):
            return None
        share = np.ones(len(self.index))
        share[ids] = self.training.share[ids]
        training = replace(self.training, share=share)
        tasks, measure = data.source.tasks, data.space.measure
        job = BucketsPass(self.index, tasks, measure, trained=training, typical=self.typical)
        buckets = ClusterTotals.concat(data.shuffle(job, None)).without_noise()
        label = buckets.key // job.keys_per_cluster
        means = Points(buckets.means(self.index.origins(label)), buckets.weight, buckets.size)
        pull = means.weight * self.index.squared_to(context.as_centers(means.x), label)
        means = means.where(pull > _ORDINARY_ROWS * self.row_cost)
        elsewhere = known.where(~np.isin(self.index.search(known.x).label, ids))
        return Points.concat([elsewhere, means]) if len(means) else None


@dataclass(frozen=True, kw_only=True)
class BucketsPass(SumsPass):
    """The pass that adds up the rows that did not train, by cluster, distance and hash."""

    title: ClassVar[str] = "rows in doubt"
    keys_per_cluster: ClassVar[int] = _SHELLS * BUCKETS
    trained: TrainingSet  # with a share of 1 for each cluster that is not in doubt
    typical: float  # squared distance

    def keyed(self, rows: AnyPoints, found: Found) -> tuple[AnyPoints, Found, Ints]:
        is_kept = (hash_share(rows.hashes) > self.trained.shares(found)) & (rows.weight > 0)
        rows = rows.where(is_kept)
        found = replace(found, label=found.label[is_kept], x=rows.x)
        shell = np.minimum(doublings(found.squared, self.typical) // 2, _SHELLS - 1)
        key = (found.label * _SHELLS + shell.astype(np.int64)) * BUCKETS + rows.hashes % BUCKETS
        return rows, found, key
