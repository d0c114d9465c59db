"""What the training set missed: far rows, hidden groups and rows of great weight."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, row_norms
from bwkm_spark.core.blocks import Blocks, merge, summarize
from bwkm_spark.core.fitting import Data
from bwkm_spark.core.kmeans import Context, Index, squared_to
from bwkm_spark.core.limits import block_capacity
from bwkm_spark.core.pass_result import Layout
from bwkm_spark.core.passes import ClusterCosts, TrainingSet, hash_share
from bwkm_spark.core.routes.regions.plan import TrainingPlan
from bwkm_spark.core.routes.regions.refiner import Clusters
from bwkm_spark.core.rows import Points, Space

# A cluster is in doubt if its weight, or its cost per weight, is above its training rows' by these
# factors, and by the worth of so many training rows on top.
_WEIGHT_FACTOR, _COST_FACTOR, _NOISE_ROWS = 1.5, 1.15, 32
# Its other rows are then added up by shell and by hash. A far or heavy row outweighs its bucket.
_SHELLS, _BUCKETS = 64, 16
_USUAL_SHELLS = 8
# A bucket that pulls on its centre less than so many training rows do is ordinary.
_ORDINARY_ROWS = 4
_TINY = 1e-200
# The typical squared distance is the mean over so many sampled rows.
_TYPICAL_ROWS = 2048


def training_set(
    data: Data, trained: Clusters, index: Index, plan: TrainingPlan, context: Context
) -> TrainingSet | None:
    """The rule that picks these clusters' training rows, unless it picks all."""
    training = plan.training_set(trained.rows)
    if training.share.min() == 1:
        return None
    if training.by_distance:
        return training
    x = data.sample.points.x[:_TYPICAL_ROWS]
    found = index.search(x)
    context.distances += found.distances
    return replace(training, typical=max(float(index.squared_to(x, found.label).mean()), _TINY))


def find_missed_rows(
    data: Data,
    trained: Clusters,
    known: Points,
    index: Index,
    exact: ClusterCosts,
    plan: TrainingPlan,
) -> tuple[Clusters, Points] | None:
    """Find the clusters and extra rows for another round, if training has missed any rows."""
    shares, typical = plan.shares(trained.rows), trained.cost.sum() / trained.weight.sum()
    row_weight = trained.weight.sum() / max(trained.rows @ shares, 1)  # of one training row
    ids, excess = _doubtful(trained, exact, typical * row_weight, row_weight, shares)
    missed_rows = Points.none(plan.features)
    if not plan.is_worth_a_look(excess * row_weight / trained.weight.sum()):
        ids = ids[:0]
    if len(ids):
        in_doubt = np.where(np.isin(trained.key, ids), shares, 1)
        training = replace(plan.training_set(trained.rows), share=in_doubt)
        job = MissedRowsPass(index, training, max(typical, _TINY))
        buckets = data.run(job)
        centers = index.centers[buckets.key // (_SHELLS * _BUCKETS)]
        pull = buckets.weight * row_norms(buckets.mean_from(centers))
        stands_out = pull > _ORDINARY_ROWS * typical * row_weight
        missed_rows = buckets[np.flatnonzero(stands_out)].representatives()
    # A given centre stays while it has no training row, until a pass shows that it has none at all.
    has_idle = plan.settings.initial_centers is not None and len(exact) < len(trained)
    if not (len(missed_rows) or has_idle):
        return None
    elsewhere = known.where(~np.isin(index.search(known.x).label, ids))
    return trained[exact.key] if has_idle else trained, Points.concat([elsewhere, missed_rows])


def _doubtful(
    trained: Clusters, exact: ClusterCosts, row_cost: float, row_weight: float, shares: Floats
) -> tuple[Ints, Floats]:
    """The ids of the worst clusters in doubt, as many as one pass can look into; and for all in
    doubt, their excess in training rows."""
    expected = trained[exact.key]
    due = _COST_FACTOR * ratio(expected.cost, expected.weight) * exact.weight
    # A centre also wins training rows from other regions, and those are no surprise.
    foreseen = np.maximum(expected.weight, exact.foreseen)
    excess = np.maximum(
        (exact.cost - due) / max(row_cost, _TINY),
        (exact.weight - _WEIGHT_FACTOR * foreseen) / row_weight,
    )
    excess[shares[exact.key] >= 1] = 0
    room = max(block_capacity(trained.centers.shape[1]) // (_USUAL_SHELLS * _BUCKETS), 1)
    worst = np.argsort(-excess, kind="stable")[:room]
    return exact.key[worst[excess[worst] > _NOISE_ROWS]], excess[excess > _NOISE_ROWS]


@dataclass(frozen=True)
class MissedRowsPass:
    """The pass over the rows of those clusters that did not train."""

    title: ClassVar[str] = "rows in doubt"
    index: Index
    training: TrainingSet  # with a share of 1 for each cluster that is not in doubt
    typical: float  # squared distance

    def layout(self, space: Space) -> Layout[Blocks]:
        return Blocks.layout(space.features)

    def reduce(self, rows: Points) -> tuple[Blocks, int]:
        found = self.index.search(rows.x)
        squared = squared_to(rows.x, self.index.centers, found.label)
        share = self.training.shares(found.label, squared)
        kept = (hash_share(rows.hashes) > share) & (rows.weight > 0)
        rows, label = rows.where(kept).widened(), found.label[kept]
        with np.errstate(over="ignore"):
            times = np.maximum(squared[kept] / self.typical, 1)
        shell = np.minimum(np.log2(times) // 2, _SHELLS - 1).astype(np.int64)
        key = (label * _SHELLS + shell) * _BUCKETS + rows.hashes % _BUCKETS
        return summarize(rows, key), found.distances

    @staticmethod
    def merge(pieces: list[Blocks]) -> Blocks:
        return merge(pieces)
