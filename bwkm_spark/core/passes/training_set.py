"""Which rows train, and so how many rows each of them stands for."""

from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask

# A row is far if its squared distance to its centre is this many times the typical one.
_FAR = 4


@dataclass(frozen=True)
class TrainingSet:
    """A row trains if its hash is within its share of all hashes."""

    share: Floats  # (k,) by cluster
    typical: float  # squared distance of a row to its centre
    by_distance: bool  # a row's share grows with its squared distance: importance sampling

    def shares(self, label: Ints, squared: Floats | None) -> Floats:
        """Compute each row's chance to train. `squared` is needed only by distance."""
        if not self.by_distance:
            return self.share[label]
        assert squared is not None
        with np.errstate(over="ignore"):
            times = np.maximum(squared / self.typical, 1)
        # Powers of 2 keep the last bits of a distance from deciding.
        shares: Floats = np.minimum(self.share[label] * 2 ** np.floor(np.log2(times)), 1)
        return shares

    def is_far(self, squared: Floats) -> Mask:
        return squared > _FAR * self.typical
