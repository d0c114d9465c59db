"""What a loop hands back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.blocks import Assessment, Measurement
from bwkm_spark.core.fitting.data import Data
from bwkm_spark.core.fitting.history import History
from bwkm_spark.core.kmeans import Context, Index
from bwkm_spark.core.result import Fit, Profile
from bwkm_spark.core.rows import Points
from bwkm_spark.core.settings import Settings

_PREVIEW_ROWS, _PREVIEW_VALUES = 3000, 1 << 20
# So many features nearly always settle the order.
_LEADING = 4


def final_order(centers: Floats) -> Ints:
    """Sort centres lexicographically. A pass must know the order, as ties go to the lowest id."""
    order: Ints = np.lexsort(centers.T[:_LEADING][::-1])
    leading = centers[order, :_LEADING]
    is_decided = (leading[1:] != leading[:-1]).any(axis=1).all()
    return order if is_decided else np.lexsort(centers.T[::-1])


def ordered(centers: Floats, settings: Settings) -> Floats:
    return centers[final_order(centers)] if settings.initial_centers is None else centers


@dataclass(frozen=True)
class Outcome:
    """The best centres of a route and their exact figures, in the data's space."""

    index: Index
    cost: float
    sizes: Ints
    is_fixed_point: bool
    error_bound: float
    blocks: int
    moments: tuple[Any, Any]  # the rows' mean and standard deviation
    reason: str

    @classmethod
    def of(cls, best: Measurement, found: Assessment, reason: str, context: Context) -> "Outcome":
        exact = Index(best.centers), best.cost, best.sizes, best.lloyd_step(context)[1]
        return cls(*exact, found.error_bound, len(found.label), best.blocks.moments(), reason)

    def as_fit(self, route: str, data: Data, history: History, max_iter: int) -> Fit:
        space, sample = data.space, data.sample.points
        rows = sample[
            np.arange(min(_PREVIEW_ROWS, _PREVIEW_VALUES // sample.row_values or 1, len(sample)))
        ]
        preview = Points(space.unmap(rows.x), rows.weight, rows.count)
        mean, std = map(space.unmap, self.moments)
        return Fit(
            route=route,
            space=space,
            centers=self.index.centers,
            probes=self.index.probes,
            cost=space.cost_factor * self.cost,
            sizes=self.sizes,
            stop_reason=self.reason,
            is_fixed_point=self.is_fixed_point,
            error_bound=space.cost_factor * self.error_bound,
            blocks=self.blocks,
            rounds=min(len(history.rounds), max_iter),
            passes=data.source.passes,
            distances=history.context.distances,
            skipped=data.snapshot.skipped,
            history=history.closed(self.cost),
            profile=Profile(mean, std, preview),
            sample=data.every_row or sample,
        )
