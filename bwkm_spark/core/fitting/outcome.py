"""What a loop hands back."""

from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.blocks import Assessment, Measurement
from bwkm_spark.core.fitting.data import Data
from bwkm_spark.core.fitting.history import History
from bwkm_spark.core.result import Fit, Profile
from bwkm_spark.core.rows import Points
from bwkm_spark.core.settings import Settings

_PREVIEW_ROWS, _PREVIEW_VALUES = 3000, 1 << 20


def ordered(centers: Floats, settings: Settings) -> Floats:
    """Centres in their final order, which a pass must know, as ties go to the lowest id."""
    return centers[np.lexsort(centers.T[::-1])] if settings.initial_centers is None else centers


@dataclass(frozen=True)
class Outcome:
    best: Measurement
    assessment: Assessment
    reason: str

    def as_fit(self, data: Data, history: History, max_iter: int) -> Fit:
        space, best = data.space, self.best
        rows = data.sample.points[: min(_PREVIEW_ROWS, _PREVIEW_VALUES // space.features)]
        preview = Points(space.unmap(rows.x), rows.weight.copy(), rows.count.copy())
        mean, deviation = map(space.unmap, best.blocks.moments())
        return Fit(
            space=space,
            centers=best.centers,
            cost=space.cost_factor * best.cost,
            sizes=best.sizes,
            stop_reason=self.reason,
            is_fixed_point=best.lloyd_step(history.context)[1],
            error_bound=space.cost_factor * self.assessment.error_bound,
            blocks=len(self.assessment.label),
            rounds=min(len(history.rounds), max_iter),
            passes=data.source.passes,
            distances=history.context.distances,
            skipped=data.snapshot.skipped,
            history=history.closed(best.cost),
            profile=Profile(mean, deviation, preview),
        )
