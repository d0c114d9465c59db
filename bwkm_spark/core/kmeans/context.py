"""What every step on the driver shares: randomness, geometry and the budgets."""

import math
import time
from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.matrix import M, rows_of


@dataclass
class Context:
    """The random generator, the geometry and the budgets of a fit.

    `distances` counts each pair of points whose distance was computed.
    """

    rng: np.random.Generator
    spherical: bool = False
    prune: bool = True
    max_distances: float = math.inf
    deadline: float = math.inf
    distances: int = 0
    keeps_idle: bool = False  # a centre with no rows stays where it is, as its id has a meaning

    def spent(self) -> str | None:
        """The name of the budget that has run out, if one has."""
        if self.distances >= self.max_distances:
            return "maxDistances"
        if time.monotonic() >= self.deadline:
            return "maxSeconds"
        return None

    def as_centers(self, x: M) -> M:
        """Turn points or means into centres: on the sphere, their directions."""
        return rows_of(x).unit() if self.spherical else x
