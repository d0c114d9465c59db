"""Many small models side by side, so that the rows of all their groups are scored at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, groups_of, sequential_norms, tiles
from bwkm_spark.core.features import MISSING_VALUE, ColumnSteps, Fill, Log, Scale, Sphere, Weigh
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.rows import Space


@dataclass(frozen=True)
class Stack:
    """The steps' figures and the centres of m models of the same columns.

    It computes what each model's own steps and index do, to the last bit.
    """

    first: ColumnSteps  # those that all take before any that a fit learns
    means: Floats | None  # (m, numbers)
    divisors: Floats | None  # (m, numbers)
    starts: Ints  # (m, categorical + 1) each column's first feature, and then the features
    factors: Floats  # the root of each column's weight
    is_cosine: bool
    k: Ints  # (m,)
    offsets: Ints  # (m,) at which each model's centres begin
    centers: Floats  # all their values

    @classmethod
    def of(cls, spaces: Sequence[Space], centers: Sequence[Floats]) -> "Stack":
        steps = spaces[0].steps
        fills = [fill.means for space in spaces if (fill := space.steps.find(Fill))]
        scales = [own.divisors for space in spaces if (own := space.steps.find(Scale))]
        numbers = steps.features if not steps.categories else steps.numbers
        widths = [[numbers, *(own.features for own in s.steps.categories)] for s in spaces]
        starts, weigh = np.cumsum(widths, axis=1), steps.find(Weigh)
        factors = weigh.factors if weigh else np.ones(steps.features)
        early = tuple(step for step in steps.steps if isinstance(step, (Log, Sphere)))
        return cls(
            first=ColumnSteps(steps.numbers, None, early),
            means=np.array(fills) if fills else None,
            divisors=np.array(scales) if scales else None,
            starts=starts,
            factors=factors[np.r_[:numbers, starts[0, :-1]]],
            is_cosine=spaces[0].cosine,
            k=np.array([*map(len, centers)]),
            offsets=np.cumsum([0, *(own.size for own in centers[:-1])]),
            centers=np.concatenate([own.ravel() for own in centers]),
        )

    def squared(self, model: Ints, x: Floats, codes: Ints) -> Floats:
        """Compute each row's squared distances to its model's centres; past those, infinity."""
        x = self.first.apply(x.astype(np.float64, copy=False))
        x = x if self.means is None else np.where(x == MISSING_VALUE, self.means[model], x)
        x = x if self.divisors is None else x / self.divisors[model]
        squared = np.full((len(x), self.k.max()), np.inf)
        for features, rows in groups_of(self.starts[model, -1]):
            windows = np.lib.stride_tricks.sliding_window_view(self.centers, features)
            for tile in tiles(len(rows), features):
                at = rows[tile]
                own, points = model[at], self._points(model[at], x[at], codes[at], features)
                for i in range(self.k[own].max()):
                    centers = windows[self.offsets[own] + features * np.minimum(i, self.k[own] - 1)]
                    centers -= points
                    squared[at, i] = np.where(i < self.k[own], sequential_norms(centers), np.inf)
        return squared

    def _points(self, model: Ints, x: Floats, codes: Ints, features: int) -> Floats:
        numbers, points = x.shape[1], np.zeros((len(x), features))
        points[:, :numbers] = x * self.factors[:numbers]
        hot = self.starts[model, :-1] + codes - 1
        points[np.arange(len(x))[:, None], hot] = self.factors[numbers:]
        return rows_of(points).directions() if self.is_cosine else points
