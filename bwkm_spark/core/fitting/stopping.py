"""The optional stopping criteria. Each is named by its param."""

from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.blocks import Blocks, displacement_threshold
from bwkm_spark.core.kmeans import Context
from bwkm_spark.core.rows import Space
from bwkm_spark.core.settings import Settings
from bwkm_spark.core.sparse import Matrix, Sparse, shifts


@dataclass(frozen=True)
class Extent:
    """The total weight of the rows, and a bound on where they lie.

    All rows together: each lies in the box around the corners, or within `beyond` / 2 of it.
    """

    weight: float
    corners: Floats  # (m, d)
    beyond: float = 0.0

    @classmethod
    def of(cls, blocks: Blocks) -> "Extent":
        return cls(blocks.weight.sum(), np.array([blocks.low.min(axis=0), blocks.high.max(axis=0)]))


@dataclass(frozen=True)
class StopRule:
    settings: Settings
    space: Space
    context: Context

    def requested(
        self, extent: Extent, error_bound: float, before: Matrix | None, after: Matrix
    ) -> str | None:
        """Name the first criterion that holds, for centres that move from `before` to `after`."""
        settings, factor = self.settings, self.space.cost_factor
        if spent := self.context.spent():
            return spent
        bound = settings.max_error_bound
        if bound is not None and factor * error_bound <= bound:
            return "maxErrorBound"
        is_asked = settings.tol or settings.error_tol is not None
        if not is_asked or before is None or before.shape != after.shape:
            return None
        moved = float(shifts(before, after).max())
        # As in pyspark.ml, a cosine tolerance is a cosine distance.
        if settings.tol and self.space.distance(np.square([moved]))[0] <= settings.tol:
            return "tol"
        if settings.error_tol is None:
            return None
        # The proof needs a box that holds the centres too, as a sparse extent already does.
        corners = np.concatenate(
            [c for c in (before, after, extent.corners) if not isinstance(c, Sparse)]
        )
        diagonal = float(np.linalg.norm(np.ptp(corners, axis=0))) + extent.beyond
        threshold = displacement_threshold(settings.error_tol / factor, extent.weight, diagonal)
        return "errorTol" if moved <= threshold else None
