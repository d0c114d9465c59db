"""Limits on the weight of each cluster, and what they ask of sizes and penalties."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bwkm_spark.core.arrays import Floats

# Sums of weights that differ by less than this share of the total differ by rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class SizeLimits:
    """The least and the most weight of each cluster. Some sizes within them add up to the total.

    An assignment by penalties is the cheapest within the limits if the clusters whose penalty is
    above some level are full, and those below it are at their least.
    """

    low: Floats  # (k,)
    high: Floats  # (k,)
    total: float
    heaviest: float = math.inf  # no row counts for more than this

    @classmethod
    def of(cls, k: int, low: float, high: float, total: float) -> "SizeLimits":
        return cls(np.full(k, float(low)), np.full(k, float(high)), total)

    @cached_property
    def full(self) -> Floats:
        """The most that each cluster can have, given that the others have their least."""
        return np.asarray(np.minimum(self.high, self.low + (self.total - self.low.sum())))

    @cached_property
    def room(self) -> Floats:
        """How far below `full` each cluster can stay."""
        return self._without_rounding(
            np.minimum(self.full - self.low, self.full.sum() - self.total)
        )

    def counted(self, weight: Floats) -> Floats:
        """Give the weight that each row counts for."""
        return np.minimum(weight, self.heaviest)

    def excess(self, sizes: Floats) -> Floats:
        """Compute how far each size is over its limits, or under them if negative."""
        return self._without_rounding(sizes - np.clip(sizes, self.low, self.high))

    def violation(self, sizes: Floats) -> tuple[float, float]:
        """Rank sizes by the share of weight outside the limits, and then by how evenly it lies."""
        excess = np.abs(self.excess(sizes)) / self.total
        return round(float(excess.sum()), 13), round(float(np.sqrt(excess @ excess)), 13)

    def level(self, penalties: Floats) -> float:
        """Find the penalty of a cluster on which no limit presses."""
        order = np.argsort(-penalties)
        room = np.cumsum((self.high - self.low)[order])
        place = np.searchsorted(room, self.total - self.low.sum()) if room[-1] else len(room) // 2
        return float(penalties[order[min(place, len(order) - 1)]])

    def residual(self, sizes: Floats, penalties: Floats) -> Floats:
        """Compute how far each size is from the one that its penalty calls for."""
        level = self.level(penalties)
        low = np.where(penalties > level, self.high, self.low)
        high = np.where(penalties < level, self.low, self.high)
        return self._without_rounding(sizes - np.minimum(np.maximum(sizes, low), high))

    def duality_gap(self, sizes: Floats, penalties: Floats) -> float:
        """Compute how far an assignment's cost is above the bound that its penalties prove."""
        return -float(self.residual(sizes, penalties) @ (penalties - self.level(penalties)))

    def narrowed(self, by_low: Floats, by_high: Floats) -> "SizeLimits | None":
        """Raise and lower the limits by so much; or give None, if no sizes would meet them."""
        low, high = self.low + by_low, self.high - by_high
        low, high = np.minimum(low, self.high), np.maximum(high, self.low)
        is_feasible = (low <= high).all() and low.sum() <= self.total <= high.sum()
        return replace(self, low=low, high=high) if is_feasible else None

    def around(self, weight: Floats) -> "SizeLimits":
        """Relax the limits around rows of these weights, of which some may overfill a cluster.

        Each such row is to have a cluster of its own, and the other clusters share the rest.
        """
        k, low, high = len(self.low), self.low[0], self.high[0]
        if weight.max() <= high:
            return self
        heavy = np.sort(weight)[::-1][: k - 1]
        shares = (self.total - np.r_[0, np.cumsum(heavy)]) / (k - np.arange(len(heavy) + 1))
        share = float(shares[np.count_nonzero(heavy > shares[:-1])])
        if share <= low:
            is_whole = not (low % 1 or high % 1)
            low, high = (math.floor(share), math.ceil(share)) if is_whole else (share, share)
        total = self.total - float(np.maximum(weight - high, 0).sum())
        return replace(SizeLimits.of(k, low, high, total), heaviest=high)

    def _without_rounding(self, difference: Floats) -> Floats:
        return np.where(np.abs(difference) > _ROUNDING * self.total, difference, 0.0)
