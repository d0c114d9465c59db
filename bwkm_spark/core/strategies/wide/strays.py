"""What the training set missed: far rows, hidden groups and rows of great weight."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, row_norms
from bwkm_spark.core.blocks import Blocks, merge, summarize
from bwkm_spark.core.kmeans import Index, squared_to
from bwkm_spark.core.limits import block_capacity
from bwkm_spark.core.passes import Costs
from bwkm_spark.core.rows import Points
from bwkm_spark.core.strategies.wide.training import Clusters, hash_share

# A cluster is in doubt if its weight, or its cost per weight, is above its training rows' by these
# factors, and by the worth of so many training rows on top.
_WEIGHT_FACTOR, _COST_FACTOR, _NOISE_ROWS = 1.5, 1.15, 32
# Its other rows are then added up by shell and by hash. A far or heavy row outweighs its bucket.
_SHELLS, _BUCKETS = 64, 16
_USUAL_SHELLS = 8
# A bucket that pulls on its centre less than so many training rows do is ordinary.
_STRAY_ROWS = 4


def doubtful(trained: Clusters, exact: Costs) -> Ints:
    """The ids of the worst clusters in doubt, as many as one pass can look into."""
    row_cost, row_weight = (v.sum() / trained.rows.sum() for v in (trained.cost, trained.weight))
    expected = trained[exact.key]
    due = _COST_FACTOR * ratio(expected.cost, expected.weight) * exact.weight
    excess = np.maximum(
        (exact.cost - due) / max(row_cost, 1e-300),
        (exact.weight - _WEIGHT_FACTOR * expected.weight) / row_weight,
    )
    room = max(block_capacity(trained.centers.shape[1]) // (_USUAL_SHELLS * _BUCKETS), 1)
    worst = np.argsort(-excess, kind="stable")[:room]
    ids: Ints = exact.key[worst[excess[worst] > _NOISE_ROWS]]
    return ids


@dataclass(frozen=True)
class Untrained:
    """The pass over the rows of those clusters that did not train."""

    title: ClassVar[str] = "rows in doubt"
    index: Index
    share: Floats  # (k,) of each cluster's rows that trained; 1 if it is not in doubt
    typical: float  # squared distance

    def reduce(self, rows: Points) -> tuple[Blocks, int]:
        found = self.index.search(rows.x)
        kept = (hash_share(rows.hashes) > self.share[found.label]) & (rows.weight > 0)
        rows, label = rows.where(kept).widened(), found.label[kept]
        with np.errstate(over="ignore"):
            times = np.maximum(squared_to(rows.x, self.index.centers, label) / self.typical, 1)
        shell = np.minimum(np.log2(times) // 2, _SHELLS - 1).astype(np.int64)
        key = (label * _SHELLS + shell) * _BUCKETS + rows.hashes % _BUCKETS
        return summarize(rows, key), found.distances

    @staticmethod
    def merge(pieces: list[Blocks]) -> Blocks:
        return merge(pieces)

    def strays(self, buckets: Blocks, trained: Clusters) -> Points:
        """The buckets that matter, as points to train on."""
        centers = self.index.centers[buckets.key // (_SHELLS * _BUCKETS)]
        pull = buckets.weight * row_norms(buckets.mean_from(centers))
        found = buckets[
            np.flatnonzero(pull > _STRAY_ROWS * trained.cost.sum() / trained.rows.sum())
        ]
        return found.representatives()
