"""The search over local optima: add centres where the cost is, and drop the least useful.

The idea is that of Fritzke's breathing k-means (arXiv 2006.15666). The loop is here. Each layout of
rows brings its own steps, as a `Breather`.
"""

import math
from dataclasses import dataclass
from typing import Protocol, TypeVar

from bwkm_spark.core.kmeans.context import Context

B = TypeVar("B", bound="Breather")


class Breather(Protocol):
    """Rows in clusters. One that changes in place returns itself, and so keeps every breath."""

    @property
    def cost(self) -> float: ...

    def grown(self: B, count: int) -> B:
        """Add up to `count` centres where the cost is, and take a few steps."""

    def shrunk(self: B, k: int) -> B:
        """Drop the least useful centres until k remain."""

    def rested(self: B) -> B:
        """Take any steps that are due between two breaths."""
        return self


@dataclass(frozen=True, kw_only=True)
class Breathing:
    """How deep the breaths are, and when they end."""

    depth: int  # the centres that a breath adds
    narrows: bool = False  # it adds fewer after each failure
    min_gain: float  # a breath fails unless it gains this share of the cost
    patience: int = 1  # the search ends after so many failures
    least: int = 1  # failures count from this breath on
    most: float = math.inf
    max_distances: float = math.inf

    def run(self, best: B, k: int, context: Context) -> B:
        """Breathe for as long as that pays, and return the best k clusters found."""
        breaths = failures = 0
        while k > 1 and best.cost > 0 and failures < self.patience and breaths < self.most:
            if context.spent() or context.distances > self.max_distances:
                break
            best = best.rested() if breaths else best
            before = best.cost
            count = (
                round(self.depth ** (1 - failures / self.patience)) if self.narrows else self.depth
            )
            trial = best.grown(count).shrunk(k)
            breaths += 1
            failures += breaths >= self.least and trial.cost > before * (1 - self.min_gain)
            best = trial if trial.cost < before else best
        return best
