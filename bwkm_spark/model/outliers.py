"""Outlier scores: a row's distance, over that of a usual row."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask
from bwkm_spark.core.kmeans import index_of
from bwkm_spark.core.matrix import Matrix
from bwkm_spark.core.rows import COSINE, Measure

# A cluster is tiny if it has at most this share of the mean cluster's weight.
_TINY_OF_MEAN = 0.1
# It must also have at most this share of all weight, which matters where k is small.
_TINY_OF_ALL = 0.02


def are_tiny(weights: Floats) -> Mask:
    """Say which clusters are tiny."""
    return np.asarray(weights <= min(_TINY_OF_MEAN * weights.mean(), _TINY_OF_ALL * weights.sum()))


@dataclass(frozen=True)
class OutlierScales:
    """What each cluster's rows are measured against.

    A gross outlier may win a cluster of its own. So, as in CBLOF (He, Xu and Deng, 2003), the rows
    of a tiny cluster are measured against the nearest large one: their squared distance is that to
    their own centre, plus that from there to the large one's.
    """

    spreads: Floats  # (k,) the root mean square distance in the cluster, or in that large one
    offsets: Floats  # (k,) the distance to that large one's centre; 0 for a large cluster
    cosine: bool  # 1 - cosine is half a squared distance already

    @classmethod
    def of(
        cls, centers: Matrix, measure: Measure, spreads: Floats, weights: Floats | None
    ) -> "OutlierScales":
        """Find the tiny clusters. A model of format 3 lacks `weights`, and so has none."""
        spreads, offsets = spreads.copy(), np.zeros(len(spreads))
        if weights is not None:
            is_tiny = are_tiny(weights)
            tiny, large = np.flatnonzero(is_tiny), np.flatnonzero(~is_tiny)
            if len(tiny):
                found = index_of(centers[large], None, measure.is_spherical).search(centers[tiny])
                spreads[tiny] = spreads[large[found.label]]
                offsets[tiny] = measure.distance(found.squared)
        return cls(spreads, offsets, measure == COSINE)

    @classmethod
    def joined(cls, models: Sequence["OutlierScales"]) -> "OutlierScales":
        """Put the clusters of several models one after another."""
        spreads, offsets = zip(*((own.spreads, own.offsets) for own in models), strict=True)
        return cls(np.concatenate(spreads), np.concatenate(offsets), models[0].cosine)

    def scores(self, label: Ints, distance: Floats) -> Floats:
        """Score rows. Against a cluster with no spread, a score is 0 or infinite."""
        offset = self.offsets[label]
        far = distance + offset if self.cosine else np.hypot(distance, offset)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(far == 0, 0.0, far / self.spreads[label])
