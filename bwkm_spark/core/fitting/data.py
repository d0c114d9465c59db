"""The input as a strategy sees it: a sample, and passes over the same rows."""

from dataclasses import replace

import numpy as np

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.keyed import K
from bwkm_spark.core.kmeans import Context
from bwkm_spark.core.limits import MIN_EXTENT
from bwkm_spark.core.passes import ByLeaf, Pass, Source, draw_sample, run_on
from bwkm_spark.core.rows import Space, distinct


class Data:
    """Creating it draws the sample, which is in `space` and has no row without weight."""

    def __init__(self, source: Source, size: int, seed: int, context: Context) -> None:
        self.source, self._seed, self._context = source, seed, context
        self._drawn, self.snapshot = draw_sample(source, size, seed)
        self.scale_by(None)
        self._check()

    def scale_by(self, scale: Floats | None) -> None:
        self.space = replace(self.source.space, scale=scale)
        points = self._drawn.points
        mapped = replace(points, x=self.space.map(points.x))
        # Rows that differ can become equal when they are mapped.
        self._valid = points if mapped.x is points.x else distinct(mapped, self._seed)
        self.sample = replace(self._drawn, points=self._valid.where(self._valid.weight > 0))

    def run(self, job: Pass[K]) -> K:
        """One pass over all rows: over the sample, if that holds them all."""
        if self.sample.complete:
            result, ledger = run_on(self._valid, job, Space(self.space.features))
        else:
            result, ledger = self.source.run(job, self.space, self.snapshot.draw)
            self.snapshot.check(ledger)
        self._context.distances += ledger.distances
        return result

    def _check(self) -> None:
        rows, points = self.snapshot.rows, self.sample.points
        if not rows:
            raise InputError("The input has no rows. Check its path and its filters.")
        if not len(points):
            self.run(ByLeaf())  # raises if an invalid row is the cause
            if self.snapshot.skipped == rows:
                raise InputError(
                    f"All {rows:,} rows are invalid, so none is left to fit. "
                    'Fit with handleInvalid="error" to see the column and an example.'
                )
            raise InputError(
                f"All weights in column {self.space.weight_column!r} are zero. "
                "Give at least one row a positive weight."
            )
        if 0 < (extent := np.ptp(points.x, axis=0).max()) < MIN_EXTENT:
            raise InputError(
                f"The rows differ by at most {extent:g}. Below {MIN_EXTENT:g}, squared "
                "distances can vanish. Multiply the features by a constant."
            )
