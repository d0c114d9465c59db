"""The one loop of the default strategy: it keeps the best centres, records history and stops."""

import math
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from bwkm_spark.core.blocks import Assessment, Blocks, displacement_threshold
from bwkm_spark.core.fitting.history import History
from bwkm_spark.core.kmeans import Context
from bwkm_spark.core.matrix import M, rows_of, shifts, stacked
from bwkm_spark.core.rows import Space
from bwkm_spark.core.settings import Settings

# Costs that differ by less than this share differ by the rounding of their sums.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Extent:
    """The total weight of the rows, and a bound on where they lie.

    Each row lies in the box around the corners, or within `beyond` / 2 of it.
    """

    weight: float
    corners: Any  # (m, d) in the form of the centres
    beyond: float = 0.0

    @classmethod
    def of(cls, blocks: Blocks) -> "Extent":
        return cls(blocks.weight.sum(), np.array([blocks.low.min(axis=0), blocks.high.max(axis=0)]))


@dataclass(frozen=True)
class StopRule:
    """The optional stopping criteria, which `paper` shares. Each is named by its param."""

    settings: Settings
    space: Space
    context: Context

    def requested(
        self, extent: Extent, error_bound: float, before: M | None, after: M
    ) -> str | None:
        """Name the first criterion that holds, for centres that move from `before` to `after`."""
        settings, factor = self.settings, self.space.measure.cost_factor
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
        if settings.tol and self.space.measure.distance(np.square([moved]))[0] <= settings.tol:
            return "tol"
        if settings.error_tol is None:
            return None
        # The proof needs a box that holds the centres too.
        diagonal = rows_of(stacked([before, after, extent.corners])).diameter() + extent.beyond
        threshold = displacement_threshold(settings.error_tol / factor, extent.weight, diagonal)
        return "errorTol" if moved <= threshold else None


@dataclass(frozen=True, kw_only=True)
class RoundResult:
    """The centres of one round, and what it found out about them. A route adds its own fields."""

    centers: Any  # (k, d) dense or sparse
    cost: float
    is_exact: bool  # the cost is that of all rows, and no estimate
    is_fixed_point: bool
    assessment: Assessment

    def gain_over(self, other: "RoundResult | None") -> float:
        return math.inf if other is None else other.cost - self.cost

    def beats(self, best: "RoundResult | None") -> bool:
        """Whether to keep this round. A proven fixed point also wins a tie up to rounding."""
        return self.gain_over(best) >= (-ROUNDING * self.cost if self.is_fixed_point else 0)


@dataclass(frozen=True, kw_only=True)
class Review:
    """What the stopping criteria need to know after a round."""

    extent: Extent
    before: Any  # `tol` and `errorTol` apply to the move from these centres
    after: Any  # to these
    converged: str | None  # the route's own reason to stop, if it has one


T = TypeVar("T", bound=RoundResult)


class Route(Protocol[T]):
    """One way to improve centres, round by round."""

    def run_round(self) -> T:
        """Run a pass over the data."""

    def review(self, latest: T, earlier: T | None) -> Review:
        """Judge the latest round against the best one before it."""

    def advance(self, latest: T, best: T) -> None:
        """Prepare the next round."""


def run_rounds(route: Route[T], stop: StopRule, history: History) -> tuple[T, str]:
    """Run rounds until a criterion holds. Returns the best round, and the criterion's name."""
    max_iter = stop.settings.max_iter
    best: T | None = None
    while True:
        earlier, latest = best, route.run_round()
        best = latest if earlier is None or latest.beats(earlier) else earlier
        cost = latest.cost if latest.is_exact else None
        history.record(latest.centers, latest.assessment, cost, accepted=best is latest)
        review, bound = route.review(latest, earlier), best.assessment.error_bound
        reason = (
            (None if max_iter else "maxIter")
            or stop.requested(review.extent, bound, review.before, review.after)
            or review.converged
            or ("maxIter" if len(history.rounds) >= max_iter else None)
        )
        if reason:
            return best, reason
        route.advance(latest, best)
