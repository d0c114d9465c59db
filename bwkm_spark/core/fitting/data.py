"""The input as a strategy sees it: a sample, and passes over the same rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import narrowed
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.keyed import K
from bwkm_spark.core.kmeans import Context
from bwkm_spark.core.limits import MIN_EXTENT
from bwkm_spark.core.passes import (
    ByColumn,
    ByLeaf,
    Draw,
    Pass,
    R,
    Regrouping,
    Sample,
    Source,
    draw_sample,
    regroup_on,
    run_on,
)
from bwkm_spark.core.rows import Points, SparseSpace, merged
from bwkm_spark.core.sparse import Matrix, Sparse

_TELLING_ROWS = 1000


class Data:
    """Creating it draws the sample, which is in `space` and has no row without weight."""

    sample: Sample
    _valid: Points

    def __init__(self, source: Source, size: int, seed: int, context: Context) -> None:
        self.source, self._context = source, context
        self._drawn, self.snapshot = draw_sample(source, size, seed)
        self.scale_by(None)
        self._check()

    @property
    def is_narrow(self) -> bool:
        """Whether the sampled values are all float32, whatever type they came in."""
        return bool(narrowed(self._drawn.points.x[:_TELLING_ROWS]).dtype == np.float32)

    @property
    def every_row(self) -> Points | None:
        """The valid ones, even without weight, if the sample holds them all."""
        return self._valid if self.sample.complete else None

    def widen(self) -> None:
        """For the strategies whose blocks need float64."""
        self._drawn = replace(self._drawn, points=self._drawn.points.widened())
        self._valid = self._valid.widened()
        self.sample = replace(self.sample, points=self._valid.where(self._valid.weight > 0))

    def scale_by(self, scale: Any) -> None:
        self.space = replace(self.source.space, scale=scale)
        points = self._drawn.points
        mapped = replace(points, x=self.space.map(points.x))
        # Rows that differ can become equal when they are mapped.
        self._valid = points if mapped.x is points.x else merged(mapped)
        self.sample = replace(self._drawn, points=self._valid.where(self._valid.weight > 0))

    def run(self, job: Pass[K]) -> K:
        """One pass over all rows: over the sample, if that holds them all."""
        if self.sample.complete:
            result, ledger = run_on(self._valid, job, self.space.mapped())
        else:
            result, ledger = self.source.run(job, self.space, self.snapshot.draw)
            self.snapshot.check(ledger)
        self._context.distances += ledger.distances
        return result

    def regroup(self, job: Regrouping[R], share: float | None) -> list[R]:
        """Over at least that share of the distinct rows with weight; or, with none, over all."""
        draw = self.snapshot.draw
        if not draw or (self.sample.rate == 1 if share else self.sample.complete):
            rows = self.sample.points if share else self._valid
            results, ledger = regroup_on(rows, job, self.space.mapped())
        else:
            share = share or 1
            # A little more than asked for covers the rounding of a hash to a share.
            wanted = max(Draw.at(draw.seed, share * (1 + 1e-9)).threshold, draw.threshold)
            within = Draw(draw.seed, wanted) if share < 1 else None
            results, ledger = self.source.regroup(job, self.space, draw, within)
            self.snapshot.check(ledger, is_whole=not within)
        self._context.distances += ledger.distances
        return results

    def _check(self) -> None:
        rows, points = self.snapshot.rows, self.sample.points
        is_sparse = isinstance(self.space, SparseSpace)
        if not rows:
            raise InputError("The input has no rows. Check its path and its filters.")
        if not len(points):
            self.run(ByColumn() if is_sparse else ByLeaf())  # type: ignore[misc]  # raises if an invalid row is the cause
            if self.snapshot.skipped == rows:
                raise InputError(
                    f"All {rows:,} rows are invalid, so none is left to fit. "
                    'Fit with handleInvalid="error" to see the column and an example.'
                )
            raise InputError(
                f"All weights in column {self.space.weight_column!r} are zero. "
                "Give at least one row a positive weight."
            )
        if 0 < (extent := _extent(points.x)) < MIN_EXTENT:
            raise InputError(
                f"The rows differ by at most {extent:g}. Below {MIN_EXTENT:g}, squared "
                "distances can vanish. Multiply the features by a constant."
            )


def _extent(x: Matrix) -> float:
    """For sparse rows, a quick bound from above."""
    return float(x.peaks().max() if isinstance(x, Sparse) else np.ptp(x, axis=0).max())
