"""The input as a route sees it: a sample, and passes over the same rows."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import as_float32_if_exact
from bwkm_spark.core.errors import InputError, NoValidRows
from bwkm_spark.core.features import ColumnSteps, OneHot, Weigh
from bwkm_spark.core.kmeans import Context
from bwkm_spark.core.limits import MIN_EXTENT
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.pass_result import K
from bwkm_spark.core.passes import (
    ByLeaf,
    Draw,
    MemorySource,
    NonZerosPass,
    Pass,
    R,
    Sample,
    ShufflePass,
    Source,
    draw_sample,
)
from bwkm_spark.core.rows import AnyPoints, merged

# So many sampled rows show how many bits the values have.
_TELLING_ROWS = 1000


class Data:
    """The input as a route sees it: a sample, and passes over the same rows.

    Creating it draws the sample, which is in `space` and has no row without weight.
    """

    def __init__(self, source: Source, size: int, seed: int, context: Context) -> None:
        self.source, self._context = source, context
        self._drawn, self.snapshot = draw_sample(source, size, seed)
        self.space = source.space
        self._check()

    @property
    def is_float32(self) -> bool:
        """Whether the sampled values are all float32, whatever type they came in."""
        return bool(as_float32_if_exact(self._drawn.points.x[:_TELLING_ROWS]).dtype == np.float32)

    @property
    def every_row(self) -> AnyPoints | None:
        """The valid ones, even without weight, if the sample holds them all."""
        return self._valid if self.sample.complete else None

    @property
    def imputed(self) -> int:
        """The missing cells that a fit has filled."""
        return stats.missing if (stats := self.source.column_stats) else 0

    def widen(self) -> None:
        """Convert the sample to float64, which blocks need."""
        self._drawn = replace(self._drawn, points=self._drawn.points.widened())
        self._valid = self._valid.widened()
        self.sample = replace(self.sample, points=self._valid.where(self._valid.weight > 0))

    def set_steps(self, steps: ColumnSteps) -> None:
        """Take other column steps, in the sample and in all later passes."""
        self.space = replace(self.space, steps=steps)
        for name in ("sample", "_valid"):
            vars(self).pop(name, None)

    def telling_points(self) -> Any:
        """Make points of the first few sampled rows that have weight, with no column's weight."""
        rows, steps = self._drawn.points, self.space.steps.without(Weigh)
        return steps.apply(rows.x[np.flatnonzero(rows.weight > 0)[:_TELLING_ROWS]])

    @cached_property
    def sample(self) -> Sample:
        return replace(self._drawn, points=self._valid.where(self._valid.weight > 0))

    @cached_property
    def _valid(self) -> AnyPoints:
        points = self._drawn.points
        mapped = replace(points, x=self.space.steps.apply(points.x))
        # Rows that differ can become equal when they are mapped.
        keys = self._coded(points.x) if self._has_codes else mapped.x
        return mapped if keys is points.x else merged(mapped, keys)

    @property
    def _has_codes(self) -> bool:
        """Whether codes tell points apart, as their 0/1 features would at many times the price."""
        return bool(self.space.steps.categories) and not self.space.cosine

    def _coded(self, x: Any) -> Any:
        return self.space.steps.without(OneHot, Weigh).apply(x)

    def run(self, job: Pass[K]) -> K:
        """Run one pass over all rows: over the sample, if that holds them all."""
        if self.sample.complete:
            result, counters = MemorySource(self._valid).run(job, self.space.of_points())
        else:
            result, counters = self.source.run(job, self.space, self.snapshot.draw)
            self.snapshot.check(counters)
        self._context.distances += counters.distances
        return result

    def shuffle(self, job: ShufflePass[R], share: float | None) -> list[R]:
        """Run a shuffle pass over at least that share of the distinct rows; with None, over all."""
        draw = self.snapshot.draw
        if not draw or (self.sample.rate == 1 if share else self.sample.complete):
            rows = self.sample.points if share else self._valid
            results, counters = MemorySource(rows).shuffle(job, self.space.of_points(), None, None)
        else:
            share = share or 1
            # A little more than asked for covers the rounding of a hash to a share.
            wanted = max(Draw.at(draw.seed, share * (1 + 1e-9)).threshold, draw.threshold)
            within = Draw(draw.seed, wanted) if share < 1 else None
            results, counters = self.source.shuffle(job, self.space, draw, within)
            self.snapshot.check(counters, is_whole=not within)
        self._context.distances += counters.distances
        return results

    def _check(self) -> None:
        rows, points = self.snapshot.rows, self._drawn.points
        points = points.where(points.weight > 0)
        if not rows:
            raise InputError("The input has no rows. Check its path and its filters.")
        if not len(points):
            job: Pass[Any] = ByLeaf() if self.space.dense_features else NonZerosPass()
            self.run(job)  # raises if an invalid row is the cause
            if self.snapshot.skipped == rows:
                raise NoValidRows(rows)
            raise InputError(
                f"All weights in column {self.space.weight_column!r} are zero. "
                "Give at least one row a positive weight."
            )
        x = self._coded(points.x) if self._has_codes else self.sample.points.x
        if 0 < (extent := rows_of(x).diameter()) < MIN_EXTENT:
            raise InputError(
                f"The rows differ by at most {extent:g}. Below {MIN_EXTENT:g}, squared "
                "distances can vanish. Multiply the features by a constant."
            )
