"""The state of one fit that both strategies share: data, budgets, history and stopping."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bwkm_spark.core import limits
from bwkm_spark.core.arrays import Floats, Ints, row_norms
from bwkm_spark.core.blocks import Blocks
from bwkm_spark.core.boundary import Assessment, Measurement, displacement_threshold
from bwkm_spark.core.context import Context
from bwkm_spark.core.errors import InputError, changed_input
from bwkm_spark.core.points import Points, distinct
from bwkm_spark.core.result import Fit, Profile, Round
from bwkm_spark.core.sampling import draw_sample
from bwkm_spark.core.scan import Plan, Scan, scan_points
from bwkm_spark.core.settings import Settings
from bwkm_spark.core.source import Source
from bwkm_spark.core.space import Space

logger = logging.getLogger("bwkm_spark")

Observer = Callable[[Round, Floats], None]

_PREVIEW_ROWS = 3000
_PREVIEW_VALUES = 1 << 20


class Run:
    """Creating it draws the sample. `observer` sees each round and its centres."""

    def __init__(self, source: Source, settings: Settings, observer: Observer | None = None):
        self.source, self.settings, self._observer = source, settings, observer
        self.space = source.space
        self.history: list[Round] = []
        self._round_started = time.monotonic()
        self._checksum: int | None = None
        limits.check_size(settings.k, self.space.features)
        self.context = Context(
            np.random.default_rng(settings.seed % 2**64),
            spherical=self.space.cosine,
            prune=settings.prune,
            max_distances=settings.max_distances or math.inf,
            deadline=self._round_started + (settings.max_seconds or math.inf),
        )
        self.rows = source.count()
        size = limits.sample_size(settings.k, self.space.features, settings.sample_size)
        sample = draw_sample(source, self.rows, size, settings.seed)
        self.complete, self.sample_rate = sample.complete, sample.rate
        self._draw, self._digest = sample.draw, sample.digest
        self.skipped = self.rows - int(sample.points.count.sum()) if self.complete else 0
        self._valid = self._map(sample.points)
        self.sample = self._valid.where(self._valid.weight > 0)
        self._check_sample()
        if settings.standardize:
            deviation = self._profile(self.scan(Plan(self.space)).parts).deviation
            self.space = replace(self.space, scale=np.where(deviation > 0, deviation, 1.0))
            self._valid = self._map(sample.points)
            self.sample = self._valid.where(self._valid.weight > 0)

    def _map(self, points: Points) -> Points:
        mapped = replace(points, x=self.space.map(points.x))
        # Rows that differ can become equal when they are mapped.
        return points if mapped.x is points.x else distinct(mapped, self.settings.seed)

    def _check_sample(self) -> None:
        if not self.rows:
            raise InputError("The input has no rows. Check its path and its filters.")
        if not len(self.sample):
            self.scan(Plan(self.space))  # raises if an invalid row is the cause
            if self.skipped == self.rows:
                raise InputError(
                    f"All {self.rows:,} rows are invalid, so none is left to fit. "
                    'Fit with handleInvalid="error" to see the column and an example.'
                )
            raise InputError(
                f"All weights in column {self.space.weight_column!r} are zero. "
                "Give at least one row a positive weight."
            )
        extent = np.ptp(self.sample.x, axis=0).max()
        if 0 < extent < limits.MIN_EXTENT:
            raise InputError(
                f"The rows differ by at most {extent:g}. Below {limits.MIN_EXTENT:g}, squared "
                "distances can vanish. Multiply the features by a constant."
            )

    def scan(self, plan: Plan) -> Scan:
        """One pass over all rows: over the sample, if that holds them all."""
        if self.complete:
            scan = scan_points(replace(plan, space=Space(self.space.features)), self._valid)
        else:
            scan = self.source.scan(replace(plan, draw=self._draw))
            self._check_ledger(scan)
        self.context.distances += scan.ledger.distances
        return scan

    def _check_ledger(self, scan: Scan) -> None:
        ledger = scan.ledger
        if ledger.problem:
            raise InputError(ledger.problem)
        if ledger.rows != self.rows:
            raise changed_input(f"it had {self.rows:,} rows, and then {ledger.rows:,}")
        if not ledger.audit.drawn.matches(self._digest):
            raise changed_input("its values differ from those that were sampled")
        if self._checksum not in (None, ledger.audit.checksum):
            raise changed_input("its values differ from one pass to the next")
        self._checksum, self.skipped = ledger.audit.checksum, ledger.skipped

    def ordered(self, centers: Floats) -> Floats:
        """Centres in their final order, which a pass must know, as ties go to the lowest id."""
        if self.settings.initial_centers is not None:
            return centers
        order: Ints = np.lexsort(centers.T[::-1])
        return centers[order]

    def record(
        self, centers: Floats, assessment: Assessment, cost: float | None, accepted: bool = True
    ) -> None:
        """Close a round."""
        now, factor = time.monotonic(), self.space.cost_factor
        entry = Round(
            round=len(self.history) + 1,
            blocks=len(assessment.label),
            boundary_blocks=len(assessment.boundary),
            weighted_error=factor * assessment.weighted_error,
            error_bound=factor * assessment.error_bound,
            cost=None if cost is None else factor * cost,
            accepted=accepted,
            distances=self.context.distances - sum(past.distances for past in self.history),
            seconds=now - self._round_started,
        )
        self._round_started = now
        self.history.append(entry)
        logger.info(
            "round %d: %s %.6g, %d blocks, %d on the boundary, %.1f s%s",
            entry.round,
            *(("weighted error", entry.weighted_error) if cost is None else ("cost", entry.cost)),
            entry.blocks,
            entry.boundary_blocks,
            entry.seconds,
            "" if accepted else " (not kept)",
            extra={"bwkm_round": entry.round},
        )
        if self._observer:
            self._observer(entry, centers)

    def requested_stop(
        self, blocks: Blocks, assessment: Assessment, before: Floats | None, after: Floats
    ) -> str | None:
        """The first of the optional stopping criteria that holds, by its param's name."""
        settings, factor = self.settings, self.space.cost_factor
        if spent := self.context.spent():
            return spent
        bound = settings.max_error_bound
        if bound is not None and factor * assessment.error_bound <= bound:
            return "maxErrorBound"
        if before is None or before.shape != after.shape:
            return None
        displacement = math.sqrt(row_norms(after - before).max())
        # As in pyspark.ml, a cosine tolerance is a cosine distance.
        if settings.tol and self.space.distance(np.square([displacement]))[0] <= settings.tol:
            return "tol"
        if settings.error_tol is not None:
            # The proof needs a box that holds the centres too.
            corners = np.concatenate([before, after, blocks.low, blocks.high])
            diagonal = float(np.linalg.norm(np.ptp(corners, axis=0)))
            weight = float(blocks.weight.sum())
            if displacement <= displacement_threshold(
                settings.error_tol / factor, weight, diagonal
            ):
                return "errorTol"
        return None

    def finish(self, best: Measurement, assessment: Assessment, reason: str) -> Fit:
        factor = self.space.cost_factor
        # What was spent after the last round closed belongs to that round.
        *earlier, last = self.history
        last = replace(
            last,
            cost=factor * best.cost if last.cost is None else last.cost,
            distances=self.context.distances - sum(past.distances for past in earlier),
            seconds=last.seconds + time.monotonic() - self._round_started,
        )
        return Fit(
            space=self.space,
            centers=best.centers,
            cost=factor * best.cost,
            sizes=best.sizes,
            stop_reason=reason,
            is_fixed_point=best.lloyd_step(self.context)[1],
            error_bound=factor * assessment.error_bound,
            blocks=len(assessment.label),
            rounds=min(len(self.history), self.settings.max_iter),
            passes=self.source.passes,
            distances=self.context.distances,
            skipped=self.skipped,
            history=(*earlier, last),
            profile=self._profile(best.blocks),
        )

    def _profile(self, blocks: Blocks) -> Profile:
        whole = blocks.regroup(np.zeros(len(blocks), np.int64))
        preview = self.sample[: min(_PREVIEW_ROWS, _PREVIEW_VALUES // self.space.features)]
        return Profile(
            self.space.unmap(whole.mean[0]),
            self.space.unmap(np.sqrt(whole.scatter[0] / whole.weight[0])),
            Points(self.space.unmap(preview.x), preview.weight.copy(), preview.count.copy()),
        )
