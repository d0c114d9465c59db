"""Which rows train, and so how many rows each of them stands for."""

from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Mask
from bwkm_spark.core.kmeans import Found

# A row is far if its squared distance to its centre is this many times the typical one.
_FAR = 4


def doublings(squared: Floats, typical: float) -> Floats:
    """Count how many times the typical squared distance can double, and stay within each one."""
    with np.errstate(over="ignore"):
        times: Floats = np.floor(np.log2(np.maximum(squared / typical, 1)))
    return times


@dataclass(frozen=True)
class TrainingSet:
    """A row trains if its hash is within its share of all hashes."""

    share: Floats  # (k,) by cluster
    typical: float  # squared distance of a row to its centre
    by_distance: bool  # a row's share grows with its squared distance: importance sampling

    def shares(self, found: Found) -> Floats:
        """Compute each row's chance to train."""
        if not self.by_distance:
            return self.share[found.label]
        # Powers of 2 keep the last bits of a distance from deciding.
        times = 2 ** doublings(found.squared, self.typical)
        return np.minimum(self.share[found.label] * times, 1)

    def is_far(self, squared: Floats) -> Mask:
        return squared > _FAR * self.typical
